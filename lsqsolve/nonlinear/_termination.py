"""When a fit is over. Every test is free of the units of r, and of those of each variable.

A short step proves nothing by itself: the region may have shrunk, the scaling may be out of date,
or the subproblem may have been solved roughly. So a fit goes through up to three stages, each of
which poses its own subproblem and judges the result. Progress that rounding cannot explain leads
back to the first.

    Routine ──▶ Verification ──▶ ModestChange
"""

from math import sqrt

from attrs import define, evolve

from lsqsolve.nonlinear._entries import count, dot_v, exceeds, larger, only, reciprocal
from lsqsolve.nonlinear._evaluation import Evaluation
from lsqsolve.nonlinear._options import NlsOptions
from lsqsolve.nonlinear._region import POOR, REGIONS, Region, TrialReport, TrustRegion
from lsqsolve.nonlinear._scaling import Scaling
from lsqsolve.nonlinear._subproblem import Step
from lsqsolve.protocol import ConvergenceTest, Reason
from lsqsolve.spaces._base import Vector, VVector
from lsqsolve.spaces._box import Box

MODEST = 0.1  # a change by this share of a quantity

_NEGLIGIBLE_START = 1e-4  # an x0 with less effect on r than this says nothing of x's size
_BOLD_START = 100.0  # MINPACK's factor for the first radius
_ORTHOGONAL = 0.05  # a cosine
_MOST_NOISE = 0.01  # a greater share of ‖r‖² is never put down to noise


@define(eq=False, repr=False, kw_only=True)
class Magnitudes:
    """What the path so far says of the sizes of things."""

    eps: float  # of x or of r, whichever is coarser
    largest: VVector  # the greatest size that each variable has had
    x0: VVector | None = None
    has_settled: bool = False  # whether the last step cut r so much that the next would be tiny

    def note_move(self, last: Evaluation, new: Evaluation) -> None:
        vectors, cut = new.vectors, new.r_norm / last.r_norm
        self.largest = larger(vectors, self.largest, new.x)
        self.has_settled = cut < MODEST and not count(
            vectors, exceeds(vectors, cut * (new.x - last.x), sqrt(self.eps) * self.largest)
        )


class Situation:
    """A view of the fit at one point, and the measures by which its steps are judged."""

    def __init__(
        self,
        point: Evaluation,
        scaling: Scaling,
        magnitudes: Magnitudes,
        options: NlsOptions,
        box: Box | None,
    ) -> None:
        self.point, self.scaling, self.options, self.box = point, scaling, options, box
        self.vectors, self.slope = point.vectors, self.on_free(point.slope)
        self.eps, self.largest, self.x0 = magnitudes.eps, magnitudes.largest, magnitudes.x0

    def on_free(self, v: VVector) -> VVector:
        """v, with 0 for the variables that the gradient presses against a bound."""
        return v if self.box is None else v * self.box.free(self.point.x, self.point.slope)

    def turned_inwards(self, d: VVector, t: float) -> VVector:
        """d, reversed where x + td would leave the box, and 0 where x − td would too."""
        if (box := self.box) is None:
            return d
        ahead, behind = (box.project(x) == x for x in (self.point.x + t * d, self.point.x - t * d))
        return self.vectors.xp.where(ahead, d, only(self.vectors, behind, -d))

    def cut(self, x: VVector) -> VVector:
        """A step's end, brought into the box. It comes to a bound of 0 only by degrees.

        At a factor or a width of 0 other variables have no effect, and the fit would be trapped.
        """
        assert self.box is not None
        inside, here = self.box.project(x), self.point.x
        is_far = exceeds(self.vectors, here, 0.5 * MODEST * self.largest)
        is_far &= self.vectors.xp.abs(self.scaling.columns * here) > MODEST * self.point.r_norm
        return self.vectors.xp.where(is_far & (inside == 0.0) & (x != 0.0), MODEST * here, inside)

    @property
    def finest_share(self) -> float:
        """The default xtol. The exponent leaves a fifth of the digits to rounding."""
        return float(self.eps**0.8)

    def effect(self) -> float:
        return self.scaling.effect(self.point.x)

    def noise(self, trial: Evaluation | None = None) -> float:
        """The share of ‖r‖² by which rounding can change it, in the entries that a trial moved."""
        vectors, point = self.vectors, self.point
        share, effect = 1.0, self.effect()
        if trial and (moved := vectors.u_norm(only(vectors, trial.r != point.r, point.r))):
            share = moved / point.r_norm
            effect = self.scaling.effect(only(vectors, trial.x != point.x, point.x))
        return min(2.0 * self.eps * share * (share + effect / point.r_norm), _MOST_NOISE)

    def hides(self, reduction: float) -> bool:
        return reduction <= _MOST_NOISE and reduction <= self.noise()

    def negligible(self, step: Step) -> Reason | None:
        """Why the step is not worth taking, if it is not."""
        options, s, xtol, ftol = self.options, step.x - self.point.x, 0.0, 0.0
        if options.ctest is ConvergenceTest.SOLVER:
            xtol = self.finest_share if options.xtol is None else options.xtol
            ftol = self.eps**1.5 if options.ftol is None else options.ftol
        if not count(self.vectors, exceeds(self.vectors, s, xtol * self.point.x)):
            return Reason.SMALL_STEP
        if step.predicted_reduction > ftol:
            return None
        # By default, a variable with a faint effect is not given up for the sake of the others.
        is_early = options.ftol is None and self.is_unsettled(step)
        return None if is_early else Reason.SMALL_DECREASE

    def unsettled(self, s: VVector) -> Vector:
        """Flags for the variables that a step changes in the first half of their digits."""
        return exceeds(self.vectors, s, sqrt(self.eps) * self.largest)

    def is_unsettled(self, step: Step) -> bool:
        return bool(count(self.vectors, self.unsettled(step.x - self.point.x)))

    def residual_vanishes(self, step: Step) -> bool:
        """Whether the rounding of x would account for r, and the step bears that out."""
        s, bound = step.x - self.point.x, self.eps ** (1 / 3) * self.largest
        is_rounding = self.point.r_norm <= 2.0 * self.eps * self.effect()
        return is_rounding and not count(self.vectors, exceeds(self.vectors, s, bound))

    def is_slight(self, step: Step) -> bool:
        return step.is_accurate and step.predicted_reduction <= self.eps ** (1 / 3)

    def has_run_away(self) -> bool:
        """Whether a variable has grown until its effect underflowed, which proves no minimum."""
        xp, x, scaling = self.vectors.xp, self.point.x, self.scaling
        has_faded = (scaling.columns == 0.0) & (scaling.longest_ever != 0.0)
        is_at_largest = (xp.abs(x) == xp.abs(self.largest)) & (x != 0.0)
        is_held = count(self.vectors, self.slope != self.point.slope)  # a zero factor, perhaps
        return not is_held and bool(count(self.vectors, has_faded & is_at_largest))

    def has_touched_down(self, trial: Evaluation, report: TrialReport) -> bool:
        """Whether a step has put x on a bound so near that rounding hides the gain."""
        is_level = -report.actual_reduction <= self.noise(trial)
        return self.freed_by(trial) < 0 and is_level and self.hides(abs(report.predicted_reduction))

    def reduction_at(self, trial: Evaluation) -> float:
        """Noise is no reason to leave a bound, or x could touch down and lift off for ever."""
        actual = self.point.reduction_at(trial)
        return 0.0 if self.freed_by(trial) > 0 and 0.0 < actual <= self.noise(trial) else actual

    def freed_by(self, trial: Evaluation) -> int:
        """How many more variables are off their bounds there than here."""
        if (box := self.box) is None:
            return 0
        there, here = (count(self.vectors, box.active(p.x) == 0) for p in (trial, self.point))
        return there - here

    def along(self, step: Step, s: VVector, factor: float) -> Step:
        """Another step, which predicts this multiple of its first-order reduction."""
        first_order = -2.0 * dot_v(self.vectors, self.slope, s) / self.point.r_norm
        return evolve(step, x=self.point.x + s, predicted_reduction=factor * first_order)


@define(eq=False, repr=False, kw_only=True)
class TerminationStage:
    """A judgement is a Reason to end, the next stage, or else a step to try or `self`."""

    # The last rejected step since progress was made: its length, and the rise in ‖r‖².
    failed_length: float = 0.0
    failed_rise: float = 0.0

    def pose(self, at: Situation, scale: VVector, region: Region | None) -> tuple[VVector, Region]:
        """D⁻¹ and the region for a subproblem, given the usual ones."""
        raise NotImplementedError

    def judge_step(self, at: Situation, step: Step) -> "Step | Judgement":
        raise NotImplementedError

    def judge_trial(self, at: Situation, trial: Evaluation, report: TrialReport) -> "Judgement":
        predicted, actual = abs(report.predicted_reduction), report.actual_reduction
        noise = _MOST_NOISE if actual > _MOST_NOISE else at.noise(trial)
        if actual > noise:
            self.failed_length *= actual < self.failed_rise
            return self if isinstance(self, Routine) else Routine()
        is_hidden = max(predicted, -actual) <= noise and abs(report.ratio - 1.0) >= POOR
        has_vanished = not report.length > at.eps**1.5 * report.r_norm
        is_stalled = is_hidden or has_vanished or self._meets_jump(report)
        return self._after_stall(actual) if is_stalled else self

    def _meets_jump(self, report: TrialReport) -> bool:
        """Whether r jumps just beyond x, by much more than is left to gain on this side.

        The output of an adaptive integrator does. Were r smooth, a rise that the model has missed
        would fall to a quarter when the step is halved.
        """
        rise, is_shorter = -report.actual_reduction, report.length <= 0.5 * self.failed_length
        if not 0.0 < rise < 1.0:
            return False
        persists = is_shorter and rise >= 0.5 * self.failed_rise
        self.failed_length, self.failed_rise = report.length, rise
        return persists and report.predicted_reduction <= min(MODEST * rise, _MOST_NOISE)

    def _after_stall(self, actual_reduction: float) -> "Judgement":
        raise NotImplementedError


Judgement = TerminationStage | Reason


@define(eq=False, repr=False, kw_only=True)
class Routine(TerminationStage):
    """Takes cheap steps, until one is negligible or is lost in the noise."""

    def pose(self, at: Situation, scale: VVector, region: Region | None) -> tuple[VVector, Region]:
        """The first region is as large as x, unless x is too near 0 to suggest a size."""
        if region is not None:
            return scale, region
        vectors, point = at.vectors, at.point
        length = vectors.v_norm(point.x * reciprocal(vectors, scale))
        if length < _NEGLIGIBLE_START * point.r_norm:
            length = _BOLD_START * point.r_norm / (vectors.v_norm(scale * at.slope) or 1.0)
        kind = REGIONS[at.options.method]
        return scale, kind.allowing(at.options.first_step * length, point.r_norm)

    def judge_step(self, at: Situation, step: Step) -> Step | Judgement:
        is_hidden = at.hides(step.predicted_reduction) and not at.is_unsettled(step)
        is_over = (
            is_hidden or at.negligible(step) or (step.is_held_back and at.residual_vanishes(step))
        )
        return Verification() if is_over else step

    def _after_stall(self, actual_reduction: float) -> Judgement:
        return Verification()


@define(eq=False, repr=False, kw_only=True)
class Verification(TerminationStage):
    """Solves accurately, scaled by the present columns, in a region as large as x.

    If that step is negligible too, the fit has converged. If not, it is tried, and shortened.
    """

    full_reduction: float | None = None  # what the first step at this x predicts, if it is accurate
    is_near: bool = False  # whether x is so near a solution that noise alone could stall the fit

    def pose(self, at: Situation, scale: VVector, region: Region | None) -> tuple[VVector, Region]:
        self.full_reduction = None
        radius = max(at.effect(), at.point.r_norm)
        return reciprocal(at.vectors, at.scaling.columns), TrustRegion(radius)

    def judge_step(self, at: Situation, step: Step) -> Step | Judgement:
        if self.full_reduction is None:
            self.full_reduction, self.is_near = 1.0, False
            if not step.is_accurate:
                return step
            if at.residual_vanishes(step):
                return Reason.ZERO_RESIDUAL
            if at.is_slight(step) and at.has_run_away():
                return Reason.NO_PROGRESS
            if reason := at.negligible(step):
                return reason
            self.full_reduction = step.predicted_reduction
            self.is_near = at.is_slight(step) or step.length <= sqrt(at.eps) * at.effect()
        if not at.hides(self.full_reduction):
            return step
        # Rounding in large residuals hides any gain in faint ones, unless the large ones stay
        # exactly as they are. So only the variables that still have some way to go are moved.
        s, self.is_near = step.x - at.point.x, True
        if not count(at.vectors, is_unsettled := at.unsettled(s)):
            return Reason.STATIONARY_AT_PRECISION
        return at.along(step, only(at.vectors, is_unsettled, s), 0.5)

    def _after_stall(self, actual_reduction: float) -> Judgement:
        if actual_reduction > 0.0:
            return self
        is_hidden = (self.full_reduction or 0.0) <= min(-actual_reduction, _MOST_NOISE)
        return Reason.STATIONARY_AT_PRECISION if self.is_near or is_hidden else ModestChange()


@define(eq=False, repr=False, kw_only=True)
class ModestChange(TerminationStage):
    """Looks at the best modest change of x, since the Gauss–Newton step is long but fails.

    So it is at a minimum where J is singular. There a modest change predicts next to nothing, and
    makes r longer. On a plateau it does nothing at all.
    """

    def pose(self, at: Situation, scale: VVector, region: Region | None) -> tuple[VVector, Region]:
        x, r_norm = at.point.x, at.point.r_norm
        return at.scaling.sizes(x, r_norm) / r_norm, TrustRegion(MODEST * r_norm)

    def judge_step(self, at: Situation, step: Step) -> Step | Judgement:
        if not at.is_slight(step):
            return Reason.NO_PROGRESS
        # A column that is not orthogonal to r must have all but vanished. Then only those
        # variables change, and downhill, lest the others hide that it does nothing.
        vectors = at.vectors
        is_suspect = exceeds(vectors, at.slope, _ORTHOGONAL * at.scaling.columns)
        if not count(vectors, is_suspect):
            return step
        s = -MODEST * at.largest * (at.slope * reciprocal(vectors, at.slope))
        return at.along(step, only(vectors, is_suspect, s), 1.0)

    def judge_trial(self, at: Situation, trial: Evaluation, report: TrialReport) -> Judgement:
        if report.actual_reduction > 0.0:
            return Routine() if report.actual_reduction > at.noise() else self
        # A bound may leave no room for a modest change, and then any true rise must do.
        is_cut = at.freed_by(trial) < 0
        least = at.noise(trial) if is_cut else max(report.predicted_reduction, at.noise())
        rises = -report.actual_reduction > least
        return Reason.STATIONARY_AT_PRECISION if rises else Reason.NO_PROGRESS
