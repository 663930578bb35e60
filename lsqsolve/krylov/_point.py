"""What is known about an x."""

from math import hypot, inf, sqrt

from attrs import define


@define(eq=False, repr=False, kw_only=True)
class Point:
    """The norms at one x, in the caller's units. The multiplier is damp²."""

    r_norm: float
    x_norm: float
    grad_norm: float
    damp: float
    a_norm: float = 0.0
    a_cond: float = 0.0
    mean_singular_value: float = inf  # as in the secular equation, where that is known
    grad_bound: float = inf  # the gradient that bounds the error, over a_norm to keep it in range

    @property
    def rbar_norm(self) -> float:
        return hypot(self.r_norm, self.damp * self.x_norm)


def other_leg(hypotenuse: float, leg: float) -> float:
    """√(hypotenuse² − leg²) without the squares, and zero where rounding makes it negative."""
    return 0.0 if leg >= hypotenuse else sqrt(hypotenuse - leg) * sqrt(hypotenuse + leg)
