"""LSTR, LSRT and LSDP: finding the multiplier in one pass, and x in another.

Every change of stage is in this file:

    Direct ── x meets the bound ──▶ Search ── λ is found ──▶ Rebuild ──▶ x
      │ ▲                            │  ▲                       │
      ▼ └─ a restart finds λ known ──┘  └─ the correction fails ┘
      x

After a restart, the search runs again over the bidiagonal already known, which costs no product.
It ends at the first k that suffices, and only if there is none is the space extended.
"""

from math import inf
from typing import TYPE_CHECKING

from attrs import define, evolve, field

from lsqsolve.krylov._basis import Basis
from lsqsolve.krylov._column import Column
from lsqsolve.krylov._lsqr_iterate import LsqrIterate
from lsqsolve.krylov._point import Point
from lsqsolve.krylov._projection import Projector
from lsqsolve.methods._direct import MET_BOUND, Direct
from lsqsolve.methods._error_bound import ErrorBound
from lsqsolve.methods._gradient_tolerance import GradientTest
from lsqsolve.methods._method import Ending, Method, NewtonLog
from lsqsolve.methods._rebuild import Rebuild
from lsqsolve.methods._search import Search
from lsqsolve.methods._stage import Stage, TwoPassProblem
from lsqsolve.protocol import Reason, Status, status_after

if TYPE_CHECKING:
    from lsqsolve.solvers._options import TwoPassOptions

_NEWTON_STEPS = 100  # for bitmax=None
_RETRIES = 3
_NOT_FINITE = Reason.NOT_FINITE  # slow to reach through its class


@define(eq=False, repr=False, kw_only=True)
class TwoPass(Method):
    """Solves the damped problem whose multiplier satisfies a `Rule`."""

    iterate: LsqrIterate
    neighbour: LsqrIterate
    basis: Basis
    stage: Stage
    test: GradientTest = field(factory=GradientTest)
    newton_steps: list[int] = field(factory=list)
    extend: bool = True  # whether the Krylov space may grow
    met_bound_at: int | None = None

    _problem: TwoPassProblem = field(init=False)
    _itmax: int = field(init=False)
    _fraction_opt: float = field(init=False)

    def adopt(
        self, options: "TwoPassOptions", shape: tuple[int, int], newton_log: NewtonLog | None
    ) -> None:
        rule, self._itmax = options.rule(), options.limit(shape)
        self._fraction_opt = options.fraction_opt if options.xtol is None else 1.0
        self.iterate.set_bound(rule.bound)
        self.error_bound = ErrorBound(
            process=self.process,
            least_singular_value=options.least_singular_value,
            xtol=options.xtol,
            rule=rule,
        )
        self.test.adopt(options, self.error_bound, self.b_norm)
        self._problem = TwoPassProblem(
            rule=rule,
            residual_bound=rule.residual_bound / (self.b_norm or 1.0),
            b_norm=self.b_norm,
            projector=Projector(rule, self.b_norm, options.bitmax or _NEWTON_STEPS),
            test=self.test,
            process=self.process,
            basis=self.basis,
            iterate=self.iterate,
            neighbour=self.neighbour,
            newton_steps=self.newton_steps,
            newton_log=newton_log,
        )
        self._enter(self.stage)

    def _enter(self, stage: Stage) -> None:
        self.stage, self.in_second_pass = stage, isinstance(stage, Rebuild)
        self.limit = self._itmax if self.extend else min(self._itmax, self.basis.known)
        if (on_bound := self._limit_on_bound()) is not None and not isinstance(stage, Direct):
            self.limit = min(self.limit, on_bound)

    def _limit_on_bound(self) -> int | None:
        allowed = self._problem.rule.itmax_on_bound
        return None if allowed is None or self.met_bound_at is None else self.met_bound_at + allowed

    def limit_reason(self) -> Reason:
        if self.k == self._limit_on_bound():
            return Reason.BOUNDARY_LIMIT
        confined = not self.extend and self.k >= self.basis.known
        return Reason.SPACE_LIMIT if confined else Reason.ITERATION_LIMIT

    # Taking columns.

    def take(self, column: Column) -> Reason | None:
        k, stage = column.k, self.stage
        self.k = k
        if column is self.process:
            self.basis.record(self.process)
        if k == 0:
            self.test.begin(column.alpha)
            stage.begin(column, self._problem)
            column.scale_v()
            return stage.verdict(0, self._problem)

        reason = stage.take(column, self._problem)
        if k <= self.iter or self.in_second_pass:
            self.iter_pass2 += stage.FORMS_X
        elif reason is not _NOT_FINITE:
            self.iter = k
        if reason is MET_BOUND and isinstance(stage, Direct):
            return self._meet_bound(stage)
        return reason

    def replay(self) -> Column:
        column = self.basis.replay(self.k + 1, self.process)
        if self.iterate.tracking and column.k > 0:
            self.iterate.dots = column.vectors.read((), self.iterate.unread_dots())
        return column

    def _meet_bound(self, direct: Direct) -> Reason | None:
        search, self.met_bound_at = Search(direct.leave(self.k, self._problem)), self.k
        self._enter(search)
        if self._stays_at_bound():
            return Reason.STEIHAUG_TOINT
        return search.solve(self.k, self._problem)

    def _stays_at_bound(self) -> bool:
        return self._problem.rule.stops_at_bound and self.extend

    # Ending a stage.

    def conclude(self, reason: Reason, halt: Reason | None) -> Ending | None:
        stage = self.stage
        if isinstance(stage, Search):
            return self._conclude_search(stage, reason)
        if isinstance(stage, Rebuild):
            return self._conclude_rebuild(stage, reason, halt)
        assert isinstance(stage, Direct)
        return self._labelled(stage.conclude(reason, self.k, self._problem))

    def _conclude_search(self, search: Search, reason: Reason) -> Ending | None:
        problem = self._problem
        if self.k == 0 and search.held.x_norm:
            self.iterate.clear()
            search.held = problem.at_zero()
        if self.k <= 0 or reason is Reason.NOT_FINITE or self._stays_at_bound():
            return self._labelled(Ending(reason, search.held))

        goal = search.projection(self.k, problem)
        if not min(goal.x_norm, problem.rule.bound) <= self.iterate.bound:
            return Ending(Reason.NOT_FINITE, search.held)
        point = goal.point(self.b_norm, self.iterate.bound)
        passes = goal.solved and self.test.passes(goal.qr.grad, self.k, point)
        if passes and reason is not Reason.STOPPED:
            reason = Reason.GRADIENT
        if reason is Reason.GRADIENT and self._fraction_opt < 1.0:
            entries = self.basis.entries(goal.k)
            shorter = problem.projector.shorten(entries, goal, self._fraction_opt)
            if shorter is not goal:
                goal, reason = shorter, Reason.FRACTION_OF_OPTIMUM
        self.neighbour.clear()
        self._rewind(Rebuild(goal=goal, reason=reason, gate=self.test.threshold(point)))
        return None

    def _conclude_rebuild(
        self, rebuild: Rebuild, reason: Reason, halt: Reason | None
    ) -> Ending | None:
        obstacle = self.obstacle(halt)
        ending = rebuild.conclude(reason, self.k, self._problem, may_go_on=obstacle is None)
        if ending is None:
            return None
        self._enter(Search(ending.point))
        if ending.reason is not Reason.STALLED:
            return self._labelled(ending)
        if obstacle is not None or self.test.retries == _RETRIES:
            return Ending(obstacle or Reason.STALLED, ending.point)
        self.test.retries += 1
        return self.go_on(halt)

    def _labelled(self, ending: Ending) -> Ending:
        """Say just what kind of convergence this is, or why it is none after all."""
        point = ending.point
        if status_after(ending.reason) is not Status.CONVERGED:
            return ending
        if not self._problem.rule.admits(point):
            rounding = self.process.vectors.eps * (self.b_norm + point.a_norm * point.x_norm)
            if point.r_norm > self._problem.rule.residual_bound + 4.0 * rounding:
                return Ending(Reason.INFEASIBLE, point)
            ending.reason = Reason.GRADIENT_AT_PRECISION
        if ending.reason is Reason.GRADIENT:
            ending.reason = self.test.kind_of_convergence(point)
        return self.held_to_xtol(ending)

    def _rewind(self, stage: Stage) -> None:
        """Go through the process again from x = 0: from stored vectors, if there are any."""
        self.k, self.iterate.tracking = -1, False
        self.iterate.clear()
        self._enter(stage)
        if self.process.kept is None or self.process.kept.first is None:
            self.basis.begin_run(0)
            self.process.k = -1

    # Going on from the end.

    def reopen(self, delivered: Point) -> Point:
        rule = self._problem.rule
        still_direct = (
            isinstance(self.stage, Direct)
            and rule.direct_damp == self.iterate.qr.damp
            and delivered.x_norm <= rule.bound
            and delivered.r_norm > rule.residual_bound
            and self.x_is_as_delivered(delivered)
        )
        super().reopen(delivered)
        self.extend, self.test.retries = True, 0
        if not still_direct:  # an early end must find x feasible for the new problem
            self.iterate.clear()
            self.iterate.tracking, delivered = False, self._problem.at_zero()
        self._enter(self.stage if still_direct else Search(delivered))
        return delivered

    def restart(self, *, extend: bool) -> None:
        """Count afresh, in a solve that has been reopened for a new problem."""
        self.extend, self.iter_pass2 = extend, 0
        self.met_bound_at = self.basis.known if isinstance(self.stage, Search) else None
        self.newton_steps.clear()
        self._enter(self.stage)

    def go_on(self, halt: Reason | None) -> Ending | None:
        stage, problem = self.stage, self._problem
        if not isinstance(stage, Search):
            reason = stage.verdict(self.k, problem)
            return reason and self.conclude(reason, halt)

        self.k, reason = stage.scan(min(self.basis.known, self.limit), problem)
        reason, self.iter = reason or self.obstacle(halt), max(self.iter, self.k)
        known = stage.frozen.damp == problem.rule.direct_damp or self._stays_at_bound()
        if problem.rule.direct_damp is not None and (known if self.k else reason is None):
            self._rewind(Direct())  # one pass costs no more than a search and a second pass
        elif reason is not None:
            return self.conclude(reason, halt)
        elif self.k > self.process.k:  # a short second pass left the process behind
            self.k = self.process.k
            stage.move_to(self.k, problem)
        return None

    # Describing x.

    def point(self) -> Point:
        if isinstance(self.stage, Search) and self._stays_at_bound():
            return self.stage.held
        point, kept = self.stage.point(self.k, self._problem), self.process.kept
        if kept and kept.seam and not isinstance(self.stage, Direct):
            return evolve(point, grad_bound=inf)  # its drift is not known until x is formed
        return point

    def multiplier(self, point: Point) -> float:
        return self._problem.rule.multiplier(point)

    def objective(self, point: Point) -> float:
        return self._problem.rule.objective(point)

    def targets(self, point: Point) -> tuple[float, float]:
        return self.test.threshold(point) * self.b_norm, 0.0
