"""The secular equation: the multiplier λ that agrees with the length of x(λ) = (AᵀA + λI)⁻¹Aᵀb.

λ is carried as damp = √λ, which is in range whenever A is. The slope of ‖x‖ is carried as
`reach`, where d ln‖x‖/dλ = −1/reach². It lies between the extreme singular values of [A; damp·I].

1/‖x(λ)‖ is concave and nearly linear. Each step replaces it by its
tangent and solves the resulting equation exactly. After at most one step λ is to the left of the
root, and from there it rises to it monotonically and quadratically.
"""

from collections.abc import Callable
from math import exp, inf, log, log1p, sqrt
from typing import Protocol, TypeVar

from attrs import define

Report = Callable[[int, float, float], None]  # the step, damp and ‖x‖

_LARGEST_EXPONENT = 709.0


def _exp(z: float) -> float:
    return exp(z) if z < _LARGEST_EXPONENT else inf


@define(eq=False, repr=False)
class Ball:
    """The rule of a trust region: ‖x‖ = radius, or else λ = 0 and x is inside."""

    radius: float

    @property
    def bound(self) -> float:
        return self.radius

    @property
    def direct_damp(self) -> float | None:
        """The damping with which a single pass can begin, if there is one."""
        return 0.0

    def next_damp(self, x_norm: float, damp: float, reach: float) -> float:
        shift = (damp / reach) ** 2 + (x_norm - self.radius) / self.radius
        return reach * sqrt(shift) if shift > 0.0 else 0.0

    def damp_at(self, x_norm: float, damp: float, slack: float) -> float:
        """The damping that belongs to an x of this length which was computed with `damp`."""
        return damp if x_norm >= self.radius * (1.0 - slack) else 0.0

    def decrease(self, fit: float, damped: float) -> float:
        """1 − ‖r‖ for a unit b, given fit² = 1 − ‖r̄‖² and damped = damp·‖x‖."""
        drop = fit * fit + damped * damped
        return drop / (1.0 + sqrt(max(0.0, 1.0 - drop)))


@define(eq=False, repr=False)
class Penalty:
    """The rule of regularisation: λ = sigma·‖x‖ᵖ⁻². Logarithms keep the powers in range."""

    sigma: float
    p: float

    @property
    def bound(self) -> float:
        return inf

    @property
    def direct_damp(self) -> float | None:
        return sqrt(self.sigma) if self.p == 2.0 else None

    def next_damp(self, x_norm: float, damp: float, reach: float) -> float:
        q = self.p - 2.0
        if q == 0.0 or x_norm == 0.0:
            return self.damp_at(x_norm, damp, 0.0)
        # With λ = reach²·eᶻ the tangent is ‖x‖ = x_norm/(gap + eᶻ), and the equation is
        # z + q·ln(gap + eᶻ) = target. That is convex, so Newton's method cannot fail.
        ratio = damp / reach
        log_gap = log1p(-ratio * ratio) if ratio < 1.0 else -inf
        target = log(self.sigma) + q * log(x_norm) - 2.0 * log(reach)
        z = 2.0 * log(ratio) if ratio else min(target / (1.0 + q), target - q * log_gap)
        for _ in range(60):
            log_sum = (z if z > log_gap else log_gap) + log1p(exp(-abs(z - log_gap)))
            step = (z + q * log_sum - target) / (1.0 + q * exp(z - log_sum))
            z -= step
            if abs(step) < 1e-8:
                break
        return _exp(0.5 * z + log(reach))

    def damp_at(self, x_norm: float, damp: float, slack: float) -> float:
        if self.p == 2.0:
            return sqrt(self.sigma)
        return _exp(0.5 * (log(self.sigma) + (self.p - 2.0) * log(x_norm))) if x_norm else 0.0

    def decrease(self, fit: float, damped: float) -> float:
        """How far the objective is below its value at x = 0, for a unit b."""
        return 0.5 * fit * fit + (0.5 - 1.0 / self.p) * damped * damped


Rule = Ball | Penalty


class _Trial(Protocol):
    x_norm: float
    reach: float


_T = TypeVar("_T", bound=_Trial)


def solve_secular(
    rule: Rule,
    evaluate: Callable[[float], _T],
    damp: float,
    accuracy: float,
    steps: int,
    smallest: float,
    report: Report | None = None,
) -> tuple[_T, float | None, int]:
    """Take up to `steps` steps from `damp`, until the next would move ‖x‖ by less than `accuracy`.

    Return the last trial; the damping that the next step leads to, or None if the steps ran out;
    and the steps taken. Where x is too large to measure, the damping rises to `smallest` or more.
    """
    for step in range(steps + 1):
        trial = evaluate(damp)
        x_norm, reach = trial.x_norm, trial.reach
        if report is not None:
            report(step, damp, x_norm)
        if not (x_norm < inf and 0.0 < reach < inf):
            damp = max(1e4 * damp, smallest)
            continue
        reach = reach if reach > damp else damp
        new = rule.next_damp(x_norm, damp, reach)
        change = abs(new - damp) / reach * ((new + damp) / reach)
        if change <= accuracy and (new > 0.0 or damp == 0.0):
            return trial, new, step
        damp = new
    return trial, None, steps
