"""The secular equation, which ties the multiplier λ to x(λ) = (AᵀA + λI)⁻¹Aᵀb.

λ is carried as damp = √λ, which is in range whenever A is. The slope of ‖x‖ is carried as s,
where d ln‖x‖/dλ = −1/s². That is a mean of the singular values of [A; damp·I], weighted by x. The
slope of the residual follows from it: d‖r‖²/dλ = 2λ‖x‖²/s².
"""

from collections.abc import Callable
from math import inf
from typing import TypeVar

from attrs import define

from lsqsolve.krylov._point import Point

Report = Callable[[int, float, float], None]  # the step, damp and ‖x‖

_ACCURACY = 1e-10  # in ‖x‖. The secular correction removes the rest.


@define(eq=False, repr=False, kw_only=True)
class Trial:
    """x(λ) at one λ, in the caller's units."""

    damp: float
    x_norm: float
    r_norm: float
    mean_singular_value: float


class Rule:
    """One equation for λ. A subclass gives the methods, and whichever defaults do not suit it."""

    direct_damp: float | None = None  # with which a single pass of LSQR can begin, if there is one
    # That pass gives way to a search where ‖x‖ rises to `bound`, or ‖r‖ falls to `residual_bound`.
    bound: float = inf
    residual_bound: float = -inf
    stops_at_bound: bool = False  # whether to deliver that point instead, with no search
    itmax_on_bound: int | None = None  # the most iterations that the search may take

    def next_damp(self, trial: Trial) -> float:
        """Take a Newton step."""
        raise NotImplementedError

    def has_settled(self, trial: Trial, next_damp: float) -> bool:
        """Whether that step is too small to matter."""
        damp, mean = trial.damp, max(trial.mean_singular_value, trial.damp)
        change = abs(next_damp - damp) / mean * ((next_damp + damp) / mean)
        return change <= _ACCURACY and (next_damp > 0.0 or damp == 0.0)

    def damp_at(self, trial: Trial, slack: float) -> float:
        """The damping that belongs to this x, whose norms have a relative error of `slack`."""
        raise NotImplementedError

    def admits(self, point: Point) -> bool:
        """False if a solution at this multiplier would not be feasible."""
        return True

    def error_of_equation(self, point: Point, a_error: float, sigma_bar: float) -> float:
        """How far x may be off because this equation is met only up to an error in A."""
        return 0.0

    def gain(self, trial: Trial, fit: float, b_norm: float) -> float:
        """What fraction_opt is a fraction of. fit² is 1 − ‖r̄‖²/‖b‖²."""
        raise NotImplementedError

    def multiplier(self, point: Point) -> float:
        return point.damp * point.damp

    def objective(self, point: Point) -> float:
        raise NotImplementedError


_T = TypeVar("_T", bound=Trial)


def solve_secular(
    rule: Rule,
    evaluate: Callable[[float], _T],
    damp: float,
    *,
    steps: int,
    smallest: float = 0.0,
    report: Report | None = None,
) -> tuple[_T, float | None, int]:
    """Take up to `steps` steps from `damp`, until it has settled.

    Return the last trial; the damping that the next step leads to, or None if the steps ran out;
    and the steps taken. Where x is too large to measure, the damping rises to `smallest` or more.
    """
    for step in range(steps + 1):
        trial = evaluate(damp)
        if report is not None:
            report(step, damp, trial.x_norm)
        if not (trial.x_norm < inf and 0.0 < trial.mean_singular_value < inf):
            damp = max(1e4 * damp, smallest)
            continue
        new = rule.next_damp(trial)
        if rule.has_settled(trial, new):
            return trial, new, step
        damp = new
    return trial, None, steps
