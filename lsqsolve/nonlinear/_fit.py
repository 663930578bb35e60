"""The Gauss–Newton iteration, as a machine that says what it needs and takes the answers.

    START ─▶ JACOBIAN ─▶ GRADIENT ─▶ REVIEW ─▶ (SURVEY) ─▶ SOLVE ─▶ TRIAL
                ▲                                           ▲ │       │
                │                                           └─│───────┤ rejected
                └─────────────────────────────────────────────│───────┘ accepted
                                                              └─▶ (CHECK) ─▶ DONE

`request` changes nothing, so a halt or a checkpoint may come between any two answers.
"""

from collections.abc import Callable
from enum import Enum, auto
from math import isfinite, nan
from typing import Any

import numpy as np
from attrs import define

from lsqsolve.nonlinear._check import JacobianCheck, check_slope
from lsqsolve.nonlinear._columns import ColumnNormEstimator, DenseJacobian, Effort, new_estimator
from lsqsolve.nonlinear._entries import larger, reciprocal
from lsqsolve.nonlinear._evaluation import Evaluation
from lsqsolve.nonlinear._options import NlsOptions
from lsqsolve.nonlinear._region import REGIONS, Region, TrialReport, TrustRegion
from lsqsolve.nonlinear._scaling import Scaling
from lsqsolve.nonlinear._subproblem import Step, Subproblem
from lsqsolve.nonlinear._termination import MODEST_CHANGE, Stopping, TerminationStage
from lsqsolve.protocol import Action, ConvergenceTest, Reason, Status
from lsqsolve.spaces._base import UVector, Vector, Vectors, VVector
from lsqsolve.stepping._requests import PRODUCTS, Request

_NEGLIGIBLE_START = 1e-4  # an x0 with less effect on r than this says nothing of x's size
_BOLD_START = 100.0
_ITMAX = 2000


class Phase(Enum):
    START = auto()
    JACOBIAN = auto()
    GRADIENT = auto()
    REVIEW = auto()
    SURVEY = auto()
    SOLVE = auto()
    TRIAL = auto()
    CHECK = auto()
    DONE = auto()


@define(eq=False, repr=False, kw_only=True)
class Linearisation:
    """What has been learnt of the Jacobian at the present point."""

    has_lengths: bool = False
    is_stored: bool = False  # by the caller or in a table, so that its products are cheap
    estimator: ColumnNormEstimator | None = None


@define(eq=False, repr=False, kw_only=True)
class Fit:
    vectors: Vectors
    space: Any
    options: NlsOptions

    point: Evaluation
    scaling: Scaling
    stopping: Stopping
    effort: Effort
    jacobian: Linearisation
    region: Region | None = None
    subproblem: Subproblem | None = None
    check: JacobianCheck | None = None

    phase: Phase = Phase.START
    ending: Reason | None = None
    iter: int = 0
    step_norm: float = nan
    trusts_adjoint: bool = True

    def request(self) -> Request:
        point = self.point
        match self.phase:
            case Phase.START:
                return Request(Action.RESIDUAL, point.x)
            case Phase.JACOBIAN:
                return Request(Action.JACOBIAN)
            case Phase.GRADIENT:
                return Request(Action.ADJOINT, point.direction())
            case Phase.REVIEW:
                return Request(Action.TEST)
            case Phase.SURVEY if self.jacobian.estimator:
                return self.jacobian.estimator.request()
            case Phase.SOLVE if self.subproblem:
                return self.subproblem.request()
            case Phase.TRIAL:
                return Request(Action.RESIDUAL, point.x + self._step().s)
            case Phase.CHECK if self.check:
                return self.check.request(point)
        return Request(Action.DONE)

    def take(self, answer: Vector) -> None:
        _TRANSITIONS[self.phase](self, answer)

    def own_answer(self, request: Request) -> Vector | None:
        """A product from the table of J, if there is one."""
        table = self.jacobian.estimator
        if request.action in PRODUCTS and isinstance(table, DenseJacobian) and table.is_complete:
            return table.product(request)
        return None

    @np.errstate(all="ignore")
    def set_column_lengths(self, lengths: VVector) -> None:
        self.jacobian = Linearisation(is_stored=True)
        self._learn_lengths(larger(self.vectors, lengths, lengths))

    def reopen(self) -> None:
        """Go on from an end of its own."""
        self.ending = None
        if self.stopping.stage is not TerminationStage.ROUTINE:
            self.region = None
        self.stopping.relax()
        self._move_to(self.point)

    # Arriving at a point.

    def _on_start(self, r: UVector) -> None:
        point = Evaluation.at(self.point.x, r, self.vectors)
        if not point.is_finite:
            raise ValueError("the residual at x0 holds NaN or infinity: start where it is finite")
        self._move_to(point)

    def _move_to(self, point: Evaluation) -> None:
        self.point, self.jacobian, self.subproblem = point, Linearisation(), None
        self.phase = Phase.JACOBIAN
        if point.r_norm == 0.0:
            point.grad_norm = 0.0
            self._finish(Reason.ZERO_RESIDUAL)

    def _on_jacobian(self, _: None) -> None:
        self.phase = Phase.GRADIENT

    def _on_gradient(self, slope: VVector) -> None:
        self.point.set_slope(slope)
        if self.ending is not None:  # the check has moved x
            self._finish(self.ending)
        elif not isfinite(self.vectors.v_norm(slope)):
            self._finish(Reason.NOT_FINITE)
        else:
            self.phase = Phase.REVIEW

    def _on_review(self, _: None) -> None:
        options = self.options
        if options.ctest is ConvergenceTest.SOLVER and self.point.grad_norm < options.stop_absolute:
            self._conclude(Reason.GRADIENT)
        elif self.iter >= (_ITMAX if options.itmax is None else options.itmax):
            self._conclude(Reason.ITERATION_LIMIT)
        else:
            self._plan()

    # Surveying the Jacobian.

    def _plan(self) -> None:
        """Pose the next subproblem, after a survey if that is needed or cheap."""
        stopping, costly = self.stopping, not self.effort.is_exact(self.jacobian.is_stored)
        vanishes = stopping.residual_vanishes(
            self.point, self.scaling, self.options, solves_are_costly=costly
        )
        estimator = None
        if not self.jacobian.has_lengths:
            is_needed = vanishes or self.iter == 0 or stopping.stage is not TerminationStage.ROUTINE
            estimator = new_estimator(self.point, self.effort, seed=self.iter, is_needed=is_needed)
        if estimator is not None:
            self.jacobian.estimator, self.phase = estimator, Phase.SURVEY
        elif vanishes:
            self._conclude(Reason.ZERO_RESIDUAL)
        elif stopping.stage is TerminationStage.LAST and stopping.is_near:
            self._conclude(Reason.STATIONARY_AT_PRECISION)
        else:
            self._pose()

    def _on_survey(self, product: Vector) -> None:
        estimator = self.jacobian.estimator
        assert estimator is not None
        estimator.take(product)
        if not estimator.is_complete:
            return
        lengths = estimator.lengths()
        if isinstance(estimator, DenseJacobian):
            self.jacobian.is_stored = True
            self._take_slope_from(estimator, lengths)
        self._learn_lengths(lengths)
        if self.jacobian.has_lengths:
            self._plan()
        else:
            self._finish(Reason.NOT_FINITE)

    def _learn_lengths(self, lengths: VVector) -> None:
        if isfinite(self.vectors.v_norm(lengths)):
            self.scaling.update(lengths)
            self.jacobian.has_lengths = True

    def _take_slope_from(self, table: DenseJacobian, lengths: VVector) -> None:
        """Make the gradient agree with the table, and warn once if the caller's was far off."""
        point, given = self.point, self.point.slope
        point.set_slope(table.product(Request(Action.ADJOINT, point.direction())))
        if self.trusts_adjoint and self.options.check_products:
            self.trusts_adjoint = check_slope(given, point, lengths)

    # Finding a step.

    def _pose(self) -> None:
        vectors, point, stage = self.vectors, self.point, self.stopping.stage
        is_stored = self.jacobian.is_stored
        is_exact = self.effort.is_exact(is_stored)
        if stage is TerminationStage.ROUTINE:
            # Heeding the sizes worsens the conditioning, which matters less with few variables.
            sizes = self.stopping.largest if self.effort.is_small else None
            inverse_scale = self.scaling.inverse(self.effort.n, sizes)
            self.region = self.region or self._first_region(inverse_scale)
        elif stage is TerminationStage.VERIFY:
            inverse_scale = reciprocal(vectors, self.scaling.columns)
            self.region = TrustRegion(max(self.scaling.effect(point.x), point.r_norm))
        else:
            inverse_scale = self.scaling.sizes(point.x, point.r_norm) / point.r_norm
            self.region = TrustRegion(MODEST_CHANGE * point.r_norm)

        solver = self.region.solver(
            point.direction(),
            vectors.size(point.x),
            point.r_norm,
            stop_relative=self.effort.stop_relative(
                is_stored=is_stored, decisive=stage is not TerminationStage.ROUTINE
            ),
            reorthogonalise=self.effort.n if is_exact else self.options.reorthogonalise,
            unit_vectors=False,  # the exchange sees to that
            extra_vectors=self.options.extra_vectors,
            check_products=self.options.check_products and self.iter == 0,
            dtype=vectors.dtype,
            space=self.space,
        )
        self.subproblem = Subproblem(solver=solver, inverse_scale=inverse_scale)
        self._solve()

    def _first_region(self, inverse_scale: VVector) -> Region:
        """As large as x, unless x is too near 0 to tell what size the solution has."""
        vectors, point = self.vectors, self.point
        length = vectors.v_norm(point.x * reciprocal(vectors, inverse_scale))
        steepness = vectors.v_norm(inverse_scale * point.slope)
        if length < _NEGLIGIBLE_START * point.r_norm:
            length = _BOLD_START * point.r_norm / (steepness or 1.0)
        method = REGIONS[self.options.method]
        return method.allowing(self.options.first_step * length, point.r_norm)

    def _on_solve(self, product: Vector) -> None:
        assert self.subproblem is not None
        self.subproblem.take(product)
        self._solve()

    def _solve(self) -> None:
        assert self.subproblem is not None
        self.subproblem.advance(self.point)
        self.phase = Phase.SOLVE
        if self.subproblem.solver.status is Status.NOT_FINITE:
            self._finish(Reason.NOT_FINITE)
        elif self.subproblem.is_solved:
            self._propose(self._step())

    def _step(self) -> Step:
        assert self.subproblem is not None
        step = self.subproblem.step(self.point)
        if self.stopping.stage is TerminationStage.LAST and self.phase is Phase.TRIAL:
            return self.stopping.narrowed(step, self.point, self.scaling)
        return step

    def _propose(self, step: Step) -> None:
        assert self.subproblem is not None
        point, stopping, reason = self.point, self.stopping, None
        if stopping.stage is TerminationStage.ROUTINE and stopping.negligible(
            step, point, self.options
        ):
            stopping.escalate()
            self._plan()
            return
        if stopping.stage is TerminationStage.VERIFY and not self.subproblem.restarts:
            reason = stopping.verify(step, point, self.scaling, self.options)
        elif stopping.stage is TerminationStage.LAST and not stopping.is_slight(step):
            reason = Reason.NO_PROGRESS
        if reason is not None:
            self._conclude(reason)
        else:
            self.phase = Phase.TRIAL

    # Trying it.

    def _on_trial(self, r: UVector) -> None:
        assert self.subproblem is not None
        assert self.region is not None
        vectors, point, step, stage = self.vectors, self.point, self._step(), self.stopping.stage
        trial = Evaluation.at(point.x + step.s, r, vectors)
        actual = point.decrease_to(trial)
        report = TrialReport(step.length, point.r_norm, step.predicted_reduction, actual)
        self.region.update(report)
        noise = self.stopping.noise(point, self.scaling)
        self.stopping.note_trial(report, noise)

        if actual > 0.0:  # however little, so that x is always the best point seen
            has_escaped = (
                stage is not TerminationStage.ROUTINE
                and self.stopping.stage is TerminationStage.ROUTINE
            )
            if has_escaped:  # the old scaling and region were in the way
                self.scaling.forget()
                self.region = REGIONS[self.options.method].allowing(step.length, trial.r_norm)
            self._accept(trial, step, report)
        elif stage is TerminationStage.LAST:
            self._conclude(self.stopping.last_word(report, noise))
        elif self.stopping.stage is not stage:
            self._plan()
        else:
            self.subproblem.restart(self.region.parameter(point.r_norm))
            self._solve()

    def _accept(self, trial: Evaluation, step: Step, report: TrialReport) -> None:
        assert self.subproblem is not None
        self.iter, self.step_norm = self.iter + 1, self.vectors.v_norm(step.s)
        self.effort.last_cost = self.subproblem.solver.info.products
        self.effort.learn(report)
        is_held_back = self.subproblem.solver.info.multiplier > 0.0
        if self.scaling.reconsider(trial.r_norm, is_held_back=is_held_back):
            self.region = None
        self.stopping.note_move(step, trial, report)
        self._move_to(trial)

    # The end.

    def _conclude(self, reason: Reason) -> None:
        if not (self.options.check_jacobian or self._is_blind()):
            self._finish(reason)
            return
        self.check = JacobianCheck.at(self.point, self.scaling, self.stopping)
        self.ending, self.phase = reason, Phase.CHECK

    def _is_blind(self) -> bool:
        """Whether J = 0, as it may be at a minimum, at a maximum or on a plateau."""
        return self.jacobian.has_lengths and not self.vectors.v_norm(self.scaling.columns)

    def _on_check(self, answer: UVector) -> None:
        check = self.check
        assert check is not None
        assert self.ending is not None
        check.take(answer, self.point)
        if check.defect is None:
            return
        if not self.options.check_jacobian:  # it was made only because J = 0
            check.defect = 0.0
        self.ending, self.check = check.verdict(self.ending), None
        if check.better is None:
            self._finish(self.ending)
        elif self._is_blind() and not check.defect:  # the check has found a way down
            self.point = check.better
            self.reopen()
        else:
            self._move_to(check.better)
        check.report()

    def _finish(self, reason: Reason) -> None:
        self.phase, self.ending = Phase.DONE, reason
        self.jacobian, self.subproblem = Linearisation(), None


_TRANSITIONS: dict[Phase, Callable[[Fit, Any], None]] = {
    phase: getattr(Fit, f"_on_{phase.name.lower()}") for phase in Phase if phase is not Phase.DONE
}
