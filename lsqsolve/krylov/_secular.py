"""The secular equation, which ties the multiplier λ to x(λ) = (AᵀA + λI)⁻¹Aᵀb.

λ is carried as damp = √λ, which is in range whenever A is. The slope of ‖x‖ is carried as `reach`,
where d ln‖x‖/dλ = −1/reach². It lies between the extreme singular values of [A; damp·I]. The
slope of the residual follows from it: d‖r‖²/dλ = 2λ‖x‖²/reach².
"""

from collections.abc import Callable
from math import inf
from typing import Protocol, TypeVar

from lsqsolve.krylov._point import Point

Report = Callable[[int, float, float], None]  # the step, damp and ‖x‖


class Trial(Protocol):
    """x(λ) at one λ."""

    damp: float
    x_norm: float
    reach: float


class Rule:
    """One equation for λ. A subclass gives the methods, and whichever defaults do not suit it."""

    __slots__ = ()

    @property
    def direct_damp(self) -> float | None:
        """The damping with which a single pass of LSQR can begin, if there is one."""
        return None

    @property
    def bound(self) -> float:
        """The greatest ‖x‖ allowed. That single pass gives way to a search where it gets there."""
        return inf

    @property
    def stops_at_bound(self) -> bool:
        """Whether to deliver the point where it gets there, with no search."""
        return False

    @property
    def itmax_on_bound(self) -> int | None:
        """The most iterations that such a search may take."""
        return None

    def next_damp(self, trial: Trial) -> float:
        """Take a Newton step."""
        raise NotImplementedError

    def damp_at(self, x_norm: float, damp: float, slack: float) -> float:
        """The damping that belongs to an x of this length, which was computed with `damp`."""
        raise NotImplementedError

    def decrease(self, fit: float, damped: float) -> float:
        """The gain over x = 0 for a unit b, given fit² = 1 − ‖r̄‖² and damped = damp·‖x‖."""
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
    accuracy: float,
    steps: int,
    smallest: float = 0.0,
    report: Report | None = None,
) -> tuple[_T, float | None, int]:
    """Take up to `steps` steps from `damp`, until the next would move ‖x‖ by less than `accuracy`.

    Return the last trial; the damping that the next step leads to, or None if the steps ran out;
    and the steps taken. Where x is too large to measure, the damping rises to `smallest` or more.
    """
    for step in range(steps + 1):
        trial = evaluate(damp)
        if report is not None:
            report(step, damp, trial.x_norm)
        if not (trial.x_norm < inf and 0.0 < trial.reach < inf):
            damp = max(1e4 * damp, smallest)
            continue
        reach = max(trial.reach, damp)
        new = rule.next_damp(trial)
        change = abs(new - damp) / reach * ((new + damp) / reach)
        if change <= accuracy and (new > 0.0 or damp == 0.0):
            return trial, new, step
        damp = new
    return trial, None, steps
