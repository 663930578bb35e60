"""The Gauss–Newton iteration, as a machine that says what it needs and takes the answers.

    START ─▶ JACOBIAN ─▶ GRADIENT ─▶ REVIEW ─▶ (LIMIT) ─▶ (SURVEY) ─▶ SOLVE ─▶ (PROJECT) ─▶ TRIAL

A trial that is accepted leads back to JACOBIAN, and one that is rejected to SOLVE. PROJECT may lead
through FACE to SOLVE as well. The termination stage says when to end, by (NUDGE) and (CHECK).

`request` changes nothing, so a halt or a checkpoint may come between any two answers.
"""

from collections.abc import Callable
from enum import Enum, auto
from math import isfinite, nan
from typing import Any, cast

import numpy as np
from attrs import define, field

from lsqsolve.nonlinear import _degeneracy as degeneracy
from lsqsolve.nonlinear._check import JacobianCheck, check_slope
from lsqsolve.nonlinear._columns import ColumnNormEstimator, DenseJacobian, Effort
from lsqsolve.nonlinear._entries import count, larger, only
from lsqsolve.nonlinear._evaluation import Evaluation
from lsqsolve.nonlinear._loss import under_loss
from lsqsolve.nonlinear._options import NlsOptions
from lsqsolve.nonlinear._region import GOOD, REGIONS, Region, TrialReport
from lsqsolve.nonlinear._scaling import Scaling
from lsqsolve.nonlinear._subproblem import Face, Step, Subproblem
from lsqsolve.nonlinear._termination import (
    Judgement,
    Magnitudes,
    Routine,
    Situation,
    TerminationStage,
)
from lsqsolve.protocol import Action, ConvergenceTest, Reason, Status
from lsqsolve.spaces._base import UVector, Vector, Vectors, VVector
from lsqsolve.spaces._box import Box
from lsqsolve.stepping._requests import PRODUCTS, Request

_ITMAX = 2000
_DETOURS = 3  # each but the last of which has led to a better point


class Phase(Enum):
    START = auto()  # r at x0
    JACOBIAN = auto()
    GRADIENT = auto()
    REVIEW = auto()  # the caller's TEST, and the limits
    LIMIT = auto()  # r at the point that x seems to tend to
    SURVEY = auto()  # products for the lengths of J's columns
    SOLVE = auto()  # products for the subproblem
    PROJECT = auto()  # the linear model where the bounds cut the step
    FACE = auto()  # the model's gradient there
    TRIAL = auto()  # r after the step
    NUDGE = auto()  # r beside a point that may be a saddle
    CHECK = auto()  # whether J fits r
    DONE = auto()


@define(eq=False, repr=False, kw_only=True)
class Linearisation:
    """What has been learnt of the Jacobian at the present point."""

    has_lengths: bool = False
    is_stored: bool = False  # by the caller or by us, so that its products are cheap
    is_given: bool = False  # whether it is the caller who stores it
    estimator: ColumnNormEstimator | None = None

    @property
    def dense(self) -> DenseJacobian | None:
        found = self.estimator
        return found if isinstance(found, DenseJacobian) and found.is_complete else None


@define(eq=False, repr=False, kw_only=True)
class Fit:
    vectors: Vectors
    space: Any
    options: NlsOptions
    box: Box | None = None

    point: Evaluation
    scaling: Scaling
    magnitudes: Magnitudes
    effort: Effort
    jacobian: Linearisation
    stage: TerminationStage = field(factory=Routine)
    region: Region | None = None
    subproblem: Subproblem | None = None
    face: Face | None = None
    step: Step | None = None
    detour: degeneracy.Detour | None = None
    detours: int = 0
    check: JacobianCheck | None = None

    phase: Phase = Phase.START
    ending: Reason | None = None
    iter: int = 0
    step_norm: float = nan
    trusts_adjoint: bool = True

    def request(self) -> Request:
        action, vector = self._need()
        return Request(action, self.feasible(vector) if action is Action.RESIDUAL else vector)

    def _need(self) -> Request:
        point = self.point
        match self.phase:
            case Phase.SOLVE if self.subproblem:
                return self.subproblem.request()
            case Phase.START:
                return Request(Action.RESIDUAL, point.x)
            case Phase.JACOBIAN:
                return Request(Action.JACOBIAN)
            case Phase.GRADIENT | Phase.FACE:
                return Request(Action.ADJOINT, self._origin.direction())
            case Phase.REVIEW:
                return Request(Action.TEST)
            case Phase.SURVEY if self.jacobian.estimator:
                return self.jacobian.estimator.request()
            case Phase.PROJECT if self.step:
                return Request(Action.FORWARD, self._situation().cut(self.step.x) - point.x)
            case Phase.TRIAL | Phase.LIMIT | Phase.NUDGE if self.step:
                return Request(Action.RESIDUAL, self.step.x)
            case Phase.CHECK if self.check:
                return self.check.request(point)
        return Request(Action.DONE)

    def feasible(self, x: VVector) -> VVector:
        """Every point at which the residual is evaluated has passed through here."""
        return x if self.box is None else self.box.project(x)

    def take(self, answer: Vector) -> None:
        if self.phase in _EVALUATING and (request := self.request()).action is Action.RESIDUAL:
            answer, options = Evaluation.at(request.vector, answer, self.vectors), self.options
            if options.loss is not None:
                answer = under_loss(answer, options.loss, options.loss_scale)
        _TRANSITIONS[self.phase](self, answer)

    def own_answer(self, request: Request) -> Vector | None:
        """A product with the dense J, if there is one."""
        dense = self.jacobian.dense
        return dense.product(request) if dense and request.action in PRODUCTS else None

    @np.errstate(all="ignore")
    def set_column_lengths(self, lengths: VVector) -> None:
        self.jacobian = Linearisation(is_stored=True, is_given=True)
        if self.options.loss is None:  # which gives the columns other lengths
            self._learn_lengths(larger(self.vectors, lengths, lengths))

    @np.errstate(all="ignore")
    def set_columns(self, columns: Any) -> None:
        """Take Jᵀ as a NumPy array, so that no product need be asked for."""
        columns = self.point.through_loss(columns)
        dense = DenseJacobian(vectors=self.vectors, n=len(columns), columns=columns)
        self.jacobian = Linearisation(is_stored=True, is_given=True, estimator=dense)
        self._learn_lengths(dense.lengths())

    def reopen(self) -> None:
        """Go on from an end of its own."""
        if not isinstance(self.stage, Routine):
            self.region = None
        self.ending, self.stage, self.detours = None, Routine(), 0
        self._move_to(self.point)

    def _situation(self) -> Situation:
        return Situation(self.point, self.scaling, self.magnitudes, self.options, self.box)

    # Arriving at a point.

    def _on_start(self, point: Evaluation) -> None:
        point.require_finite("x0")
        self._move_to(point)

    def _move_to(self, point: Evaluation) -> None:
        self.point, self.jacobian, self.phase = point, Linearisation(), Phase.JACOBIAN
        self.subproblem = self.face = self.step = None
        if point.r_norm == 0.0:
            point.grad_norm = 0.0
            self._finish(Reason.ZERO_RESIDUAL)

    def _on_jacobian(self, _: None) -> None:
        self.phase = Phase.GRADIENT

    def _on_gradient(self, slope: VVector) -> None:
        self._set_slope(slope)
        if self.ending is not None:  # x was settled before J was made there
            self._check_or_finish(self.ending)
        elif not isfinite(self.vectors.v_norm(slope)):
            self._finish(Reason.NOT_FINITE)
        else:
            self.phase = Phase.REVIEW

    def _set_slope(self, slope: VVector) -> None:
        self.point.slope = slope
        self.point.grad_norm = self.vectors.v_norm(self._situation().slope) * self.point.r_norm

    def _on_review(self, _: None) -> None:
        options = self.options
        if options.ctest is ConvergenceTest.SOLVER and self.point.grad_norm < options.stop_absolute:
            self._conclude(Reason.GRADIENT)
        elif self.iter >= (_ITMAX if options.itmax is None else options.itmax):
            self._conclude(Reason.ITERATION_LIMIT)
        elif (limit := degeneracy.limit_point(self._situation())) is not None:
            self.step, self.phase = Step(x=limit), Phase.LIMIT
        else:
            self._plan()

    def _on_limit(self, trial: Evaluation) -> None:
        if trial.r_norm == 0.0:
            self._accept(trial)
        else:
            self._plan()

    # Measuring the Jacobian's columns.

    def _plan(self) -> None:
        """Pose the next subproblem, after measuring the columns if that is needed or cheap."""
        jacobian, effort, at, self.face = self.jacobian, self.effort, self._situation(), None
        is_routine = isinstance(self.stage, Routine)
        # Where solves are costly, none is spent on confirming a residual that is all but rounding.
        is_costly = not effort.is_exact(jacobian.is_stored)
        may_vanish = is_costly and (self.magnitudes.has_settled or not is_routine)
        vanishes = may_vanish and self.point.r_norm <= at.finest_share * at.effect()
        if not jacobian.has_lengths:
            is_needed = vanishes or self.region is None or jacobian.is_stored or not is_routine
            jacobian.estimator = effort.estimator(self.point, seed=self.iter, is_needed=is_needed)
            if jacobian.estimator is not None:
                self.phase = Phase.SURVEY
                return
        if vanishes:
            self._conclude(Reason.ZERO_RESIDUAL)
            return
        self.scaling.choose(are_given=jacobian.is_given, is_nearly_linear=effort.is_nearly_linear)
        # Heeding the sizes worsens the conditioning, which matters less with few variables.
        usual = self.scaling.inverse(effort.n, at.largest if effort.is_small else None)
        inverse_scale, self.region = self.stage.pose(at, usual, self.region)
        self._pose(at.on_free(inverse_scale))

    def _on_survey(self, product: Vector) -> None:
        jacobian = self.jacobian
        assert jacobian.estimator is not None
        jacobian.estimator.take(product)
        if not jacobian.estimator.is_complete:
            return
        lengths, given = jacobian.estimator.lengths(), self.point.slope
        if jacobian.dense:  # which is the better witness, if the caller's ADJOINT disagrees
            jacobian.is_stored = True
            self._set_slope(self.own_answer(Request(Action.ADJOINT, self.point.direction())))
            if self.trusts_adjoint and self.options.check_products:
                self.trusts_adjoint = check_slope(given, self.point, lengths)
        self._learn_lengths(lengths)
        if jacobian.has_lengths:
            self._plan()
        else:
            self._finish(Reason.NOT_FINITE)

    def _learn_lengths(self, lengths: VVector) -> None:
        if isfinite(self.vectors.v_norm(lengths)):
            self.scaling.update(lengths)
            self.jacobian.has_lengths = True

    # Finding a step.

    @property
    def _origin(self) -> Evaluation:
        """Where the subproblem starts."""
        return self.point if self.face is None else self.face.corner

    def _pose(self, inverse_scale: VVector) -> None:
        assert self.region is not None
        vectors, effort, origin, solver = self.vectors, self.effort, self._origin, None
        if not (self.jacobian.dense and effort.can_factorise(vectors.size(origin.r))):
            is_stored, options = self.jacobian.is_stored, self.options
            is_decisive = not isinstance(self.stage, Routine)
            solver = self.region.solver(
                origin.direction(),
                vectors.size(origin.x),
                origin.r_norm,
                stop_relative=effort.stop_relative(is_stored=is_stored, decisive=is_decisive),
                reorthogonalise=effort.n if effort.is_exact(is_stored) else options.reorthogonalise,
                unit_vectors=False,  # the exchange sees to that
                extra_vectors=options.extra_vectors,
                check_products=options.check_products and self.iter == 0,
                dtype=vectors.dtype,
                space=self.space,
            )
        self.subproblem = Subproblem(solver=solver, inverse_scale=inverse_scale)
        self._solve()

    def _on_solve(self, product: Vector) -> None:
        assert self.subproblem is not None
        self.subproblem.take(product)
        self._solve()

    def _solve(self) -> None:
        subproblem, origin, self.phase = self.subproblem, self._origin, Phase.SOLVE
        assert subproblem is not None
        if subproblem.advance(origin):
            return
        if (solver := subproblem.solver) and solver.status is Status.NOT_FINITE:
            self._finish(Reason.NOT_FINITE)
            return
        if solver is None and self.region and (dense := self.jacobian.dense):
            step = subproblem.svd_step(origin, dense.on_host, self.region.rule(origin.r_norm))
        else:
            step = subproblem.krylov_step(origin)
        if self.face is not None:
            self._propose(self.face.whole_step(self.point, step))
        elif isinstance(judged := self.stage.judge_step(self._situation(), step), Step):
            self._propose(judged)
        else:
            self._follow(judged)

    def _follow(self, judgement: Judgement) -> None:
        if isinstance(judgement, Reason):
            self._conclude(judgement)
        else:
            self.stage = judgement
            self._plan()

    # Keeping it within the bounds.

    def _propose(self, step: Step) -> None:
        box = self.box
        is_cut = box is not None and box.count((step.x < box.lower) | (step.x > box.upper))
        self.step, self.phase = step, Phase.PROJECT if is_cut else Phase.TRIAL

    def _on_project(self, change: UVector) -> None:
        """If the cut spoils the step, hold the variables that were cut, and solve for the rest."""
        vectors, point, (step, subproblem, _) = self.vectors, self.point, self._attempt()
        corner = Evaluation.at(self._situation().cut(step.x), point.r + change, vectors)
        face, gained = self.face, point.reduction_by(change)
        scale = face.inverse_scale if face else subproblem.inverse_scale
        longest = face.longest if face else step.length
        self.face = Face(corner, gained, scale, longest)
        subproblem.inverse_scale = only(vectors, corner.x == step.x, subproblem.inverse_scale)
        is_spoilt = gained < GOOD * step.predicted_reduction and corner.r_norm > 0.0
        if is_spoilt and count(vectors, subproblem.inverse_scale != 0.0):
            self.phase = Phase.FACE
        else:
            self._propose(self.face.whole_step(point, Step(x=corner.x)))

    def _on_face(self, slope: VVector) -> None:
        self._origin.slope = slope
        self._pose(self._attempt()[1].inverse_scale)

    # Trying it.

    def _attempt(self) -> tuple[Step, Subproblem, Region]:
        """The step under way, and what it came from."""
        return cast("tuple[Step, Subproblem, Region]", (self.step, self.subproblem, self.region))

    def _on_trial(self, trial: Evaluation) -> None:
        at, point, (step, subproblem, region) = self._situation(), self.point, self._attempt()
        actual = at.reduction_at(trial)
        report = TrialReport(step.length, point.r_norm, step.predicted_reduction, actual)
        region.update(report)
        judgement = self.stage.judge_trial(at, trial, report)
        if actual > 0.0:  # however little, so that x is the best point seen
            self._learn_from(trial, report, judgement)
            self._accept(trial)
        elif self.face and at.has_touched_down(trial, report):
            self._accept(trial)
        elif judgement is not self.stage:
            self._follow(judgement)
        elif self.face:
            inverse_scale, self.face = self.face.inverse_scale, None
            self._pose(inverse_scale)
        else:
            if subproblem.solver is not None:  # which keeps its Krylov space
                subproblem.solver.restart(region.parameter(point.r_norm))
            self._solve()

    def _learn_from(self, trial: Evaluation, report: TrialReport, judgement: Judgement) -> None:
        """Adapt the effort, the scaling and the region to a step that has succeeded."""
        step, subproblem, _ = self._attempt()
        self.effort.learn(report, subproblem.solver.info.products if subproblem.solver else None)
        has_escaped = isinstance(judgement, Routine) and judgement is not self.stage
        has_faded = self.magnitudes.eps * step.length > report.r_norm
        if (has_escaped or has_faded) and not self.detour:  # the old scaling was in the way
            self.scaling.forget()
        if has_escaped:
            self.region = REGIONS[self.options.method].allowing(step.length, trial.r_norm or 1.0)
        if self.scaling.changes_after(trial.r_norm, is_held_back=step.is_held_back) or has_faded:
            self.region = None
        self.stage = self.stage if isinstance(judgement, Reason) else judgement

    def _accept(self, trial: Evaluation) -> None:
        vectors, detour, last = self.vectors, self.detour, self.point
        if detour and not self._situation().hides(detour.origin.reduction_at(trial)):
            last, self.detour = detour.origin, None
        if self.detour is None:
            self.iter, self.step_norm = self.iter + 1, vectors.v_norm(trial.x - last.x)
        elif not self.detour.steps_left:
            self._conclude(Reason.ITERATION_LIMIT)
            return
        else:
            self.detour.steps_left -= 1
        self.magnitudes.note_move(last, trial)
        self._move_to(trial)

    # The end.

    def _conclude(self, reason: Reason) -> None:
        if (detour := self.detour) is not None:  # which has found nothing better
            self.ending, self.detour = detour.reason, None
            self._move_to(detour.origin)
            return
        at = self._situation()
        if is_doubtful := degeneracy.is_open_to_doubt(at, reason):
            self.scaling.forget()  # from here on, it shows which variables have an effect
        if is_doubtful and self.detours < _DETOURS and degeneracy.may_be_saddle(at):
            self.detour = degeneracy.Detour(origin=self.point, reason=reason)
            self.step, self.phase = Step(x=degeneracy.nudged(at)), Phase.NUDGE
            self.detours += 1
        else:
            self._check_or_finish(reason)

    def _on_nudge(self, beside: Evaluation) -> None:
        if beside.is_finite:
            self.stage, self.region = Routine(), None
            self._accept(beside)
        else:
            self._conclude(Reason.NOT_FINITE)

    def _check_or_finish(self, reason: Reason) -> None:
        at = self._situation()
        if self.options.check_jacobian and self.check is None:
            self.check, self.ending, self.phase = JacobianCheck.at(at), reason, Phase.CHECK
            return
        idle = degeneracy.is_open_to_doubt(at, reason) and count(self.vectors, degeneracy.idle(at))
        self._finish(Reason.NO_PROGRESS if idle == self.effort.n else reason)
        if idle:
            degeneracy.warn_of_idle(at)

    def _on_check(self, answer: UVector | Evaluation) -> None:
        check = self.check
        assert check is not None
        assert self.ending is not None
        check.take(answer, self.point)
        if check.defect is None:
            return
        self.ending, better, check.better = check.verdict(self.ending), check.better, None
        if better is None:
            self._check_or_finish(self.ending)
        else:
            self._move_to(better)
        check.report()

    def _finish(self, reason: Reason) -> None:
        self.phase, self.ending, self.jacobian = Phase.DONE, reason, Linearisation()
        self.subproblem = self.face = self.step = self.detour = self.check = None


_EVALUATING = Phase.START, Phase.LIMIT, Phase.TRIAL, Phase.NUDGE, Phase.CHECK
_TRANSITIONS: dict[Phase, Callable[[Fit, Any], None]] = {
    phase: getattr(Fit, f"_on_{phase.name.lower()}") for phase in Phase if phase is not Phase.DONE
}
