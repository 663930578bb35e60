"""When a fit is over. Every test is free of the units of r, and of those of each variable.

A short step proves nothing by itself: the region may have shrunk, the scaling may be out of date,
or the subproblem may have been solved roughly. So a fit goes through up to three levels of stage,
and returns to the first whenever it makes progress that rounding cannot explain.

ROUTINE   takes cheap steps, until one is negligible or several have failed within the noise.
VERIFY    solves accurately, scaled by the present columns, in a region as large as x. If that
          step is negligible too, the fit has converged. If not, it is tried, and shortened.
LAST      comes when those steps fail as well. Where J is singular at a minimum, the Gauss–Newton
          step stays long, so this level looks at the best modest change of x. At a minimum that
          promises next to nothing, and makes r longer. On a plateau it does nothing at all.
"""

from enum import Enum, auto
from math import sqrt

from attrs import define

from lsqsolve.nonlinear._entries import all_within, count, dot_v, larger, reciprocal
from lsqsolve.nonlinear._evaluation import Evaluation
from lsqsolve.nonlinear._options import NlsOptions
from lsqsolve.nonlinear._region import POOR, TrialReport
from lsqsolve.nonlinear._scaling import Scaling
from lsqsolve.nonlinear._subproblem import Step
from lsqsolve.protocol import ConvergenceTest, Reason
from lsqsolve.spaces._base import Vectors, VVector

MODEST_CHANGE = 0.1  # of each variable's size

_FAILURES = 3  # within the noise, which make a stall
_STEADY = 4  # steps of one kind in a row, which show a trend
_ORTHOGONAL = 0.05  # a cosine
_MOST_NOISE = 0.01  # a greater share of ‖r‖² is never put down to rounding


class TerminationStage(Enum):
    ROUTINE = auto()
    VERIFY = auto()
    LAST = auto()


@define(eq=False, repr=False, kw_only=True)
class Stopping:
    vectors: Vectors
    eps: float  # of x or of r, whichever is coarser
    largest: VVector  # the greatest size that each variable has had
    stage: TerminationStage = TerminationStage.ROUTINE
    failures: int = 0
    has_stalled: bool = False
    vanishing_steps: int = 0  # below the rounding of an earlier x, as when x tends to 0
    halving_steps: int = 0  # short ones that cut ‖r‖ steadily, as at a zero where J is singular
    has_settled: bool = False  # whether the last step cut r so much that the next would be tiny
    is_near: bool = False  # whether VERIFY found x so near a solution that noise could stall it

    def tolerances(self, options: NlsOptions) -> tuple[float, float]:
        """xtol and ftol."""
        if options.ctest is not ConvergenceTest.SOLVER:
            return 0.0, 0.0
        xtol = self.eps**0.8 if options.xtol is None else options.xtol
        return xtol, self.eps**1.5 if options.ftol is None else options.ftol

    def noise(self, point: Evaluation, scaling: Scaling) -> float:
        """The share of ‖r‖² by which rounding r and x can change it."""
        return min(2.0 * self.eps * (1.0 + scaling.effect(point.x) / point.r_norm), _MOST_NOISE)

    def residual_vanishes(
        self, point: Evaluation, scaling: Scaling, options: NlsOptions, *, solves_are_costly: bool
    ) -> bool:
        """Whether a negligible change of x would account for r, and the steps bear that out."""
        share = min(self.tolerances(options)[0], self.eps**0.8)
        effect = scaling.effect(point.x)
        if self.halving_steps >= _STEADY and point.r_norm <= self.eps ** (1 / 3) * effect:
            effect = scaling.effect(self.largest)  # x may be tending to 0, and effect with it
        elif not (self.has_settled and solves_are_costly):  # another solve is to confirm it
            share = 0.0 if self.stage is TerminationStage.ROUTINE else 2.0 * self.eps
        return point.r_norm <= share * effect

    def negligible(self, step: Step, point: Evaluation, options: NlsOptions) -> Reason | None:
        """Why the step is not worth taking, if it is not."""
        xtol, ftol = self.tolerances(options)
        floor = self.eps if self.vanishing_steps >= _STEADY else 0.0
        if self._is_within(step, xtol * point.x, floor):
            return Reason.SMALL_STEP
        return Reason.SMALL_DECREASE if step.predicted_reduction <= ftol else None

    def _is_within(self, step: Step, bound: VVector, share_of_largest: float) -> bool:
        bound = larger(self.vectors, bound, share_of_largest * self.largest)
        return all_within(self.vectors, step.s, bound)

    def verify(
        self, step: Step, point: Evaluation, scaling: Scaling, options: NlsOptions
    ) -> Reason | None:
        """Judge the first step of VERIFY."""
        self.is_near = False
        if not step.is_accurate:
            return None
        if self.is_slight(step) and self._has_run_away(point, scaling):
            return Reason.NO_PROGRESS
        self.is_near = self.is_slight(step) or self._noise_could_hide(step, point, scaling)
        if reason := self.negligible(step, point, options):
            return reason
        is_lost = self.has_stalled and step.predicted_reduction <= self.noise(point, scaling)
        return Reason.STATIONARY_AT_PRECISION if is_lost else None

    def _noise_could_hide(self, step: Step, point: Evaluation, scaling: Scaling) -> bool:
        vectors, effect = self.vectors, scaling.effect(point.x)
        unit = reciprocal(vectors, scaling.columns)
        if self.noise(point, scaling) == _MOST_NOISE:  # r is all but rounding. Is the gradient?
            gradient = vectors.v_norm(unit * point.slope) * point.r_norm
            if gradient <= self.eps * effect * sqrt(count(vectors, unit != 0.0)):
                return True
        # A residual with more noise than rounding, such as a simulation's, stalls this near.
        return self._is_within(step, sqrt(self.eps) * effect * unit, self.eps**0.8)

    def _has_run_away(self, point: Evaluation, scaling: Scaling) -> bool:
        """Whether a variable has grown until its effect underflowed, which proves no minimum."""
        xp = self.vectors.xp
        is_at_largest = xp.abs(point.x) == xp.abs(self.largest)
        return bool(count(self.vectors, scaling.lost() & is_at_largest & (point.x != 0.0)))

    def is_slight(self, step: Step) -> bool:
        return step.is_accurate and step.predicted_reduction <= self.eps ** (1 / 3)

    def narrowed(self, step: Step, point: Evaluation, scaling: Scaling) -> Step:
        """The step that LAST tries.

        If some columns are not orthogonal to r, they have all but vanished. Then it is a modest
        change of those variables alone, downhill, that must make r longer.
        """
        vectors, xp = self.vectors, self.vectors.xp
        is_suspect = xp.abs(point.slope) > _ORTHOGONAL * xp.abs(scaling.columns)
        if not count(vectors, is_suspect):
            return step
        s = -MODEST_CHANGE * self.largest * (point.slope * reciprocal(vectors, point.slope))
        s = xp.where(is_suspect, s, xp.zeros_like(s))
        return step._replace(
            s=s, predicted_reduction=-2.0 * dot_v(vectors, point.slope, s) / point.r_norm
        )

    @staticmethod
    def last_word(report: TrialReport, noise: float) -> Reason:
        """Judge the step of LAST, which promised little and has failed."""
        rises = -report.actual > max(report.predicted_reduction, noise)
        return Reason.STATIONARY_AT_PRECISION if rises else Reason.NO_PROGRESS

    def note_move(self, step: Step, point: Evaluation, report: TrialReport) -> None:
        """Take note of an accepted step to this point."""
        vanishes = self._is_within(step, self.eps**0.8 * point.x, self.eps)
        self.vanishing_steps = self.vanishing_steps + 1 if vanishes else 0
        self.largest = larger(self.vectors, self.largest, point.x)
        cut = point.r_norm / report.r_norm
        halves = 0.1 < cut < 0.5 and all_within(self.vectors, step.s, self.eps**0.25 * self.largest)
        self.halving_steps = self.halving_steps + 1 if halves else 0
        self.has_settled = cut < 0.1 and all_within(
            self.vectors, cut * step.s, sqrt(self.eps) * self.largest
        )

    def note_trial(self, report: TrialReport, noise: float) -> None:
        """Raise or lower the level of care."""
        if report.actual > noise:
            self.relax()
        elif abs(report.ratio - 1.0) < POOR:  # the noise is less than was feared
            self.failures = 0
        elif report.predicted_reduction <= noise:
            self.failures += 1
            if self.failures == _FAILURES:
                self.has_stalled = True
                self.escalate()

    def escalate(self) -> None:
        self.stage, self.failures = (
            TerminationStage.VERIFY
            if self.stage is TerminationStage.ROUTINE
            else TerminationStage.LAST,
            0,
        )

    def relax(self) -> None:
        self.stage, self.failures, self.has_stalled = TerminationStage.ROUTINE, 0, False
