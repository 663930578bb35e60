"""What every solver makes sure of when the caller gives no tolerance.

A small backward error says little of x if A is ill-conditioned. So the default also asks that
‖g‖/σ², which bounds the error in x, be a small part of ‖x‖. Here σ is the least singular value of
[A; damp·I]. The damping is a bound on it. Otherwise all that is known is the least one that the
process has seen, and the process finds the large ones first. So σ is taken to be well below that.

A still smaller one may be all that is left of the gradient by then. If so, the gradient cannot fall
further before the process has seen it. So x is confirmed by one more digit of the backward error.
"""

from math import hypot, sqrt

from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.krylov._iterate import Iterate
from lsqsolve.krylov._point import Point, other_leg
from lsqsolve.methods._precision import NOISE_MARGIN, fits_within
from lsqsolve.spaces._dtypes import is_below_double

PROMISED_ERROR = 1e-2  # in x, relative to its length
_AIM = PROMISED_ERROR / 10.0
_UNSEEN = 10.0  # how far σ may lie below those seen. With 3, some regressions ended wrong.


def tolerance(given: float | None, eps: float) -> float:
    """The default is √eps in double precision. In single that is far too loose, so it is 8·eps."""
    if given is not None:
        return given
    return 8.0 * eps if is_below_double(eps) else sqrt(eps)


def wanted_gradient(x_norm: float, least_singular_value: float) -> float:
    """The gradient that leaves x accurate."""
    return _AIM * least_singular_value * (least_singular_value * x_norm)


def seems_accurate(grad_norm: float, rbar_norm: float, x_norm: float, seen: float) -> bool:
    """Whether x is accurate, unless a σ lies far below those seen. ‖r‖/σ bounds the error too."""
    least = seen / _UNSEEN
    return min(grad_norm, least * rbar_norm) < wanted_gradient(x_norm, least)


def is_accurate(it: Iterate, process: GolubKahan, *, known: float, seen: float) -> bool:
    """Whether x is accurate, or as accurate as rounding allows.

    `known` is a lower bound on σ, or zero, and `seen` is the least σ that has shown itself.
    """
    is_past_the_end = process.k >= min(process.shape)  # in exact arithmetic
    margin = NOISE_MARGIN if is_past_the_end else 1.0
    if it.least_grad <= margin * process.rounding * it.rbar:
        return True
    if fits_within(it, margin * it.vectors.eps):
        return True
    x_norm = it.x_norm / it.rhs_norm
    if it.least_grad <= wanted_gradient(x_norm, known):
        return True
    if not seems_accurate(it.least_grad, it.rbar, x_norm, seen):
        return False
    error = min(it.least_grad / it.a_norm / it.rbar, it.rbar / (1.0 + it.a_norm * x_norm))
    # Past the end, a sudden gain comes from finding a large singular value again: no proof.
    is_a_copy = is_past_the_end and other_leg(1.0, 1.0 / it.w_norm) < 0.1
    if is_a_copy or not is_being_confirmed(it):
        it.unconfirmed_error, it.unconfirmed_d_norm = error, it.d_norm
    return error <= 0.1 * it.unconfirmed_error


def is_being_confirmed(it: Iterate) -> bool:
    """Whether x has seemed accurate, and the σ taken then still lies below all that are seen."""
    return it.d_norm < _UNSEEN * it.unconfirmed_d_norm


def likely_error(point: Point, rounding: float, *, has_seen_all: bool, is_spanned: bool) -> float:
    """The relative error that rounding has probably left in x, as far as the bidiagonal shows.

    It is the usual bound of first order, with two factors that were fitted to 1,800 solves. Before
    n iterations, σ is half of what has been seen. And where an orthogonal basis has spanned the
    whole space, x is 16 times better than the bound's first term.
    """
    if not point.a_cond:
        return 0.0
    seen = point.a_norm / point.a_cond
    least = max(point.damp, seen if has_seen_all else seen / 2.0)
    if is_spanned:
        return rounding / least / 16.0
    size = hypot(point.x_norm, point.rbar_norm / point.a_norm)  # so that x = 0 can be right
    return rounding / least * (1.0 + point.rbar_norm / size / least)
