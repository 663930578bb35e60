"""How far rounding could change a gradient."""

from math import inf, sqrt
from typing import NamedTuple

from lsqsolve.autodiff._splits import SolvedSystem, tight
from lsqsolve.spaces._base import Vector


class Found(NamedTuple):
    """The vectors of `_derivative`. One that cannot be told from zero is None."""

    x: Vector
    x_bar: Vector
    y_bar: Vector
    c: Vector
    q: Vector
    z: Vector
    e: Vector
    rho: Vector
    w: Vector
    h: Vector


def doubt(T: SolvedSystem, found: Found, *, a_norm: float, damp: float, of_slope: bool) -> float:
    """The relative change that a δT as small as the default tolerance makes, to first order.

    With `of_slope`, that of ⟨z, y⟩ counts too. It is the slope by λ, and is the most sensitive.
    """
    x, x_bar, y_bar, c, q, z, e, rho, w, h = map(T.norm, found)  # the lengths, from here on
    lower, m = T.system.lower, T.system.weighted.shape[0]
    upper_q = T.norm(found.q[:m]) if lower else q
    if not (x and z and upper_q):
        return 0.0
    delta, rounding = tight(T.vectors.eps) * a_norm, T.vectors.eps * a_norm
    size = x_bar * x + y_bar * c / a_norm  # of ⟨x̄, x⟩, also where b is nearly all residual
    doubts = [delta * q / y_bar, delta * (rho * z + w * e) / size]
    if damp and of_slope:
        # δT joins the two null spaces. As z leaves e out, only the rounding of T itself counts,
        # which is spread over its rows.
        doubts.append(rounding / sqrt(m) * (e / damp / damp / z) * (h / damp / damp / x))
    if lower and of_slope:
        # Here z takes in e/d², beside which the part that makes up ⟨z, y⟩ may be small. That
        # matters as far as the upper block of ρ outweighs the lower, by holding an h.
        excess, upper_rho = T.norm(found.q[m:]) / upper_q, T.norm(found.rho[:m])
        doubts.append(
            rounding * upper_rho * (upper_rho / (rho or 1.0)) * z / size * excess * excess
        )
    if lower and e:  # if L acts on e, the solves have taken the damping for none
        both = T.system.scaled(found.e), found.x
        on_e, on_x = (T.norm(lower.matvec(v)) / T.norm(v) for v in both)
        doubts.append(on_e / on_x if on_x else on_e and inf)
    return max(doubts)
