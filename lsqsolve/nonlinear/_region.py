"""The two ways to keep a step where the linear model r + Js can be trusted.

Lengths are scaled, and so in the units of r. Each subproblem is posed for r/‖r‖.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Unpack

from attrs import define

from lsqsolve.solvers._keywords import LsrtKeywords
from lsqsolve.solvers._lsrt import LSRT
from lsqsolve.solvers._lstr import LSTR
from lsqsolve.spaces._base import Vector

POOR, GOOD = 0.25, 0.75  # ratios of the actual decrease to the predicted_reduction one

_WIDEST = 1e25  # relative to ‖r‖, which keeps a subproblem within the range of single precision


class TrialReport(NamedTuple):
    """How a step turned out. Decreases are shares of ‖r‖²."""

    length: float
    r_norm: float
    predicted_reduction: float
    actual: float

    @property
    def ratio(self) -> float:
        return self.actual / self.predicted_reduction if self.predicted_reduction > 0.0 else 0.0


def _relative(length: float, r_norm: float, power: int = 1) -> float:
    return min(max(length / r_norm, _WIDEST**-power), _WIDEST**power)


class Region(ABC):
    @classmethod
    @abstractmethod
    def allowing(cls, length: float, r_norm: float) -> "Region":
        """A new region, which allows steps of about this length."""

    @abstractmethod
    def solver(
        self, b: Vector, n: int, r_norm: float, **options: Unpack[LsrtKeywords]
    ) -> LSTR | LSRT: ...

    @abstractmethod
    def parameter(self, r_norm: float) -> float:
        """What the solver's ``restart`` takes."""

    @abstractmethod
    def update(self, report: TrialReport) -> None: ...


@define(eq=False, repr=False)
class TrustRegion(Region):
    """Minimise ‖r + Js‖ subject to ‖Ds‖ ≤ radius."""

    radius: float

    @classmethod
    def allowing(cls, length: float, r_norm: float) -> "TrustRegion":
        return cls(length)

    def solver(self, b: Vector, n: int, r_norm: float, **options: Unpack[LsrtKeywords]) -> LSTR:
        return LSTR(b, n, radius=self.parameter(r_norm), **options)

    def parameter(self, r_norm: float) -> float:
        return _relative(self.radius, r_norm)

    def update(self, report: TrialReport) -> None:
        if report.ratio < POOR:
            self.radius = report.length * (0.5 if report.ratio > 0.0 else 0.25)
        elif report.ratio > GOOD:
            self.radius = max(self.radius, 2.0 * report.length)


@define(eq=False, repr=False)
class CubicPenalty(Region):
    """Minimise ½‖r + Js‖² + ‖Ds‖³/(3·inverse_weight). The usual weight σ is 1/inverse_weight."""

    inverse_weight: float

    @classmethod
    def allowing(cls, length: float, r_norm: float) -> "CubicPenalty":
        """The penalty by which a step of this length costs about all that could be gained."""
        return cls(r_norm * _relative(length, r_norm) ** 3)

    def solver(self, b: Vector, n: int, r_norm: float, **options: Unpack[LsrtKeywords]) -> LSRT:
        return LSRT(b, n, sigma=self.parameter(r_norm), p=3.0, **options)

    def parameter(self, r_norm: float) -> float:
        return 1.0 / _relative(self.inverse_weight, r_norm, 3)

    def update(self, report: TrialReport) -> None:
        if report.ratio < POOR:
            # A penalty that the step never felt must rise at once to one that shortens it.
            felt = self.allowing(report.length, report.r_norm).inverse_weight / (
                report.predicted_reduction or 1.0
            )
            self.inverse_weight = min(self.inverse_weight, felt) / (
                2.0 if report.ratio > 0.0 else 16.0
            )
        elif report.ratio > GOOD:
            self.inverse_weight = 4.0 * self.inverse_weight


REGIONS: dict[str, type[Region]] = {"trust-region": TrustRegion, "cubic": CubicPenalty}
