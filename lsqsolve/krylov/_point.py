"""What is known about an x."""

from math import sqrt

from attrs import define


@define(eq=False, repr=False)
class Point:
    """The norms at one x, in the caller's units. The multiplier is damp²."""

    r_norm: float
    x_norm: float
    grad_norm: float
    damp: float
    a_norm: float
    a_cond: float


def other_leg(hypotenuse: float, leg: float) -> float:
    """√(hypotenuse² − leg²) without the squares, and zero where rounding makes it negative."""
    return 0.0 if leg >= hypotenuse else sqrt(hypotenuse - leg) * sqrt(hypotenuse + leg)
