"""What the working precision allows.

Rounding turns the null space of A into tiny singular values. A solve that is made to go on after
it has converged finds them at last, and x then grows huge. So once the gradient is at the level of
rounding, a step along a singular value far below those already seen is refused.
"""

from math import hypot, sqrt

from lsqsolve.krylov._column import Column
from lsqsolve.krylov._iterate import Iterate
from lsqsolve.spaces._dtypes import is_below_double

_HOPELESS = 2.0**26  # a condition number at which x has no digits to lose


def tolerance(given: float | None, eps: float) -> float:
    """The default is √eps in double precision. In single that is far too loose, so it is 8·eps."""
    if given is not None:
        return given
    return 8.0 * eps if is_below_double(eps) else sqrt(eps)


def is_well_damped(damp: float, a_norm: float, eps: float) -> bool:
    """Whether the damping keeps the steps along such singular values below √eps."""
    return bool(damp > eps**0.25 * a_norm)


def fits_at_precision(it: Iterate, margin: float) -> bool:
    return it.rbar <= margin * it.vectors.eps * (1.0 + it.a_norm * (it.x_norm / it.rhs_norm))


def is_near(it: Iterate, least_singular_value: float, rounding: float) -> bool:
    """Whether x is within half a percent, or as near as rounding allows.

    A small backward error says little of that if the condition number is large.
    """
    if it.least_grad <= rounding * it.rbar or fits_at_precision(it, 1.0):
        return True
    error = it.least_grad / least_singular_value / least_singular_value
    return error <= 5e-3 * (it.x_norm / it.rhs_norm)


def watch_for_rounding(it: Iterate) -> None:
    """Call this wherever a solve goes on although it may have converged."""
    eps = it.vectors.eps
    if it.converged_d_norm or is_well_damped(it.qr.damp, it.a_norm, eps) or it.a_cond > _HOPELESS:
        return
    if it.least_grad <= 8.0 * eps * it.a_norm * it.rbar or fits_at_precision(it, 8.0):
        it.converged_d_norm = it.d_norm


def follows_rounding(it: Iterate, column: Column) -> bool:
    """Whether the next column of D, which is w/ρ, would dwarf D as it was at convergence."""
    rho = hypot(it.qr.rho_bar, it.qr.damp, column.beta)
    return it.w_norm > 4.0 * it.converged_d_norm * rho
