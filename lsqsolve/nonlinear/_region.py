"""The two ways to keep a step where the linear model r + Js can be trusted.

Lengths are scaled, and so in the units of r. Each subproblem is posed for r/‖r‖.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from attrs import define

from lsqsolve import LSRT, LSTR
from lsqsolve.krylov._secular import Rule
from lsqsolve.methods.rules._ball import Ball
from lsqsolve.methods.rules._penalty import Penalty

POOR, GOOD = 0.25, 0.75  # the customary ratios of the actual reduction to the predicted one

_WIDEST = 1e25  # relative to ‖r‖, which keeps a subproblem within the range of single precision


class TrialReport(NamedTuple):
    """How a step turned out. Reductions are shares of ‖r‖²."""

    length: float
    r_norm: float
    predicted_reduction: float
    actual_reduction: float

    @property
    def ratio(self) -> float:
        predicted = self.predicted_reduction
        return self.actual_reduction / predicted if predicted > 0.0 else 0.0


def _relative(length: float, r_norm: float, power: int = 1) -> float:
    return min(max(length / r_norm, _WIDEST**-power), _WIDEST**power)


class Region(ABC):
    @classmethod
    @abstractmethod
    def allowing(cls, length: float, r_norm: float) -> "Region":
        """A new region, which allows steps of about this length."""

    @abstractmethod
    def parameter(self, r_norm: float) -> float:
        """The radius or the weight of the subproblem."""

    @abstractmethod
    def solver(self, b: Any, n: int, r_norm: float, **options: Any) -> LSTR | LSRT: ...

    @abstractmethod
    def rule(self, r_norm: float) -> Rule:
        """The equation for the subproblem's multiplier."""

    @abstractmethod
    def update(self, report: TrialReport) -> None: ...


@define(eq=False, repr=False)
class TrustRegion(Region):
    """Minimise ‖r + Js‖ subject to ‖Ds‖ ≤ radius."""

    radius: float

    @classmethod
    def allowing(cls, length: float, r_norm: float) -> "TrustRegion":
        return cls(length)

    def parameter(self, r_norm: float) -> float:
        return _relative(self.radius, r_norm)

    def solver(self, b: Any, n: int, r_norm: float, **options: Any) -> LSTR:
        return LSTR(b, n, radius=self.parameter(r_norm), **options)

    def rule(self, r_norm: float) -> Rule:
        return Ball(self.parameter(r_norm))

    def update(self, report: TrialReport) -> None:
        if report.ratio < POOR:
            self.radius = report.length * (0.5 if report.ratio > 0.0 else 0.25)
        elif report.ratio > GOOD:
            self.radius = max(self.radius, 2.0 * report.length)


@define(eq=False, repr=False)
class CubicPenalty(Region):
    """Minimise ½‖r + Js‖² + σ‖Ds‖³/3. The inverse of the weight σ is a length."""

    inverse_weight: float

    @classmethod
    def allowing(cls, length: float, r_norm: float) -> "CubicPenalty":
        """The penalty by which a step of this length costs about all that could be gained."""
        return cls(r_norm * _relative(length, r_norm) ** 3)

    def parameter(self, r_norm: float) -> float:
        return 1.0 / _relative(self.inverse_weight, r_norm, 3)

    def solver(self, b: Any, n: int, r_norm: float, **options: Any) -> LSRT:
        return LSRT(b, n, sigma=self.parameter(r_norm), p=3.0, **options)

    def rule(self, r_norm: float) -> Rule:
        return Penalty(self.parameter(r_norm), 3.0)

    def update(self, report: TrialReport) -> None:
        if report.ratio < POOR:
            # A weight too small to have shortened the step first rises to one that would have.
            matching = self.allowing(report.length, report.r_norm).inverse_weight
            matching /= abs(report.predicted_reduction) or 1.0
            shrinkage = 2.0 if report.ratio > 0.0 else 16.0
            self.inverse_weight = min(self.inverse_weight, matching) / shrinkage
        elif report.ratio > GOOD:
            self.inverse_weight *= 4.0


REGIONS: dict[str, type[Region]] = {"trust-region": TrustRegion, "cubic": CubicPenalty}
