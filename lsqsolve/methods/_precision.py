"""The end of the Krylov space, as far as the products can show it.

Their errors turn the null space of A into tiny singular values. A solve that goes on after it has
converged finds them at last, and x then grows huge. So once the gradient or the residual is at the
level of those errors, a step along a singular value far below those already seen is refused.

The null space holds up the gradient until it has been found. So while the gradient keeps falling,
the singular values that the process meets are true ones, and count as seen.
"""

from math import hypot

from lsqsolve.krylov._column import Column
from lsqsolve.krylov._iterate import Iterate

_HOPELESS = 2.0**26  # a condition number at which x has no digits to lose
NOISE_MARGIN = 8.0  # a norm falls to this many times a product's error before x fits that error


def is_well_damped(damp: float, a_norm: float, product_error: float) -> bool:
    """Whether the damping keeps the steps along such singular values below √product_error."""
    return bool(damp > product_error**0.25 * a_norm)


def fits_within(it: Iterate, error: float) -> bool:
    """Whether Ax = b holds but for this relative error in A and in b."""
    return it.rbar <= error * (1.0 + it.a_norm * (it.x_norm / it.rhs_norm))


def watch_for_rounding(it: Iterate, product_error: float) -> None:
    """Call this wherever a solve goes on although it may have converged."""
    has_stalled = it.converged_d_norm and it.least_grad >= 0.5 * it.converged_grad
    if has_stalled or it.a_cond > _HOPELESS:
        return
    noise = NOISE_MARGIN * product_error
    is_noise = it.least_grad <= noise * it.a_norm * it.rbar or fits_within(it, noise)
    if is_noise and not is_well_damped(it.qr.damp, it.a_norm, product_error):
        it.converged_d_norm, it.converged_grad = it.d_norm, it.least_grad


def follows_rounding(it: Iterate, column: Column, product_error: float) -> bool:
    """Whether the next column of D, which is w/ρ, would dwarf D as it was at convergence.

    A true singular value may do that too. It differs from the null space in that it stands above
    the errors, and that a step along it reduces the gradient.
    """
    rho = hypot(it.qr.rho_bar, it.qr.damp, column.beta)
    if it.w_norm <= 4.0 * it.converged_d_norm * rho:
        return False
    noise = NOISE_MARGIN * product_error
    if rho <= noise * it.a_norm * it.w_norm or fits_within(it, noise):
        return True
    next_over_least_grad = column.alpha / rho * (column.beta / rho) * it.w_norm
    if next_over_least_grad < 1.0:
        it.converged_d_norm = 0.0
    return bool(it.converged_d_norm)
