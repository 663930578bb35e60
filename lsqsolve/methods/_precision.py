"""What the working precision allows."""

from math import sqrt

from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.krylov._iterate import Iterate


def tolerance(given: float | None, eps: float) -> float:
    """The default is √eps in double precision. In single that is far too loose, so it is 8·eps."""
    if given is not None:
        return given
    return sqrt(eps) if eps < 1e-10 else 8.0 * eps


def only_rounding_is_left(it: Iterate, process: GolubKahan) -> bool:
    """Whether x has converged as far as it can, and further iterations could spoil it.

    Rounding turns the null space of A into tiny singular values. The process finds them at last,
    and x then grows huge. The signs are a breakdown, or a gradient that has begun to rise again.
    """
    eps = process.vectors.eps
    level = 8.0 * eps * it.a_norm * it.rbar
    if it.qr.damp > sqrt(eps) * process.largest:  # which keeps such steps short
        return False
    if it.a_cond * sqrt(eps) > 1.0:  # then x has no digits to lose
        return False
    if it.least_grad > level:
        return process.beta <= process.rounding and it.rbar <= 8.0 * eps * it.a_cond
    breakdown = min(process.alpha, process.beta) <= sqrt(eps) * process.largest
    return breakdown or it.qr.grad > 4.0 * level
