"""LSCV: a two-pass solve at a fixed λ, which is chosen anew as the bidiagonal grows.

    Search ── k has doubled, or x has converged ──▶ Choose ── λ ──▶ Search ── … ──▶ Rebuild ──▶ x

λ is 0 until the first choice, which waits for as long as A looks well-conditioned. The solve ends
when x has converged at the very k of a choice.
"""

from math import sqrt
from typing import TYPE_CHECKING, ClassVar

from attrs import Factory, define, field

from lsqsolve.krylov._column import Column
from lsqsolve.krylov._golub_kahan import Bookmark
from lsqsolve.krylov._kept import KeptVectors
from lsqsolve.krylov._point import Point
from lsqsolve.methods._method import Ending, NewtonLog
from lsqsolve.methods._search import Search
from lsqsolve.methods._stage import Stage, TwoPassProblem
from lsqsolve.methods._two_pass import TwoPass
from lsqsolve.methods.rules._fixed import Fixed
from lsqsolve.methods.validation._criterion import Choice, Criterion, is_well_conditioned
from lsqsolve.methods.validation._traces import Probe, Traces
from lsqsolve.protocol import Reason, Status, status_after

if TYPE_CHECKING:
    from lsqsolve.solvers._options import TwoPassOptions

_CHOOSE = Reason.RUNNING  # the verdict that calls for a choice, and does not end the solve
_FRESH = 1.25  # a run on the probe serves until k has grown by this factor
_LONGER = 4  # that run is not reorthogonalised, and may take this many times the iterations


@define(eq=False, repr=False, kw_only=True)
class Choose(Stage):
    """The run on the probe, for which the process is borrowed from the search."""

    FORMS_X: ClassVar = False

    search: Search
    parked: Bookmark
    kept: KeptVectors | None
    next_look: int = 1  # the column at which to see whether the run is long enough

    def point(self, k: int, problem: TwoPassProblem) -> Point:
        return self.search.point(self.parked.k, problem)


@define(eq=False, repr=False, kw_only=True)
class CrossValidation(TwoPass):
    """Solves the damped problem whose multiplier minimises a `Criterion`."""

    probe: Probe = Factory(lambda self: Probe.like(self.process), takes_self=True)
    traces: Traces = field(factory=lambda: Traces(deflated=0, weight=0.0))
    choice: Choice = field(factory=Choice)
    chosen_at: int = 0
    probed_at: int = 0
    next_choice: int = 8  # to choose sooner would save no product

    def adopt(
        self, options: "TwoPassOptions", shape: tuple[int, int], newton_log: NewtonLog | None
    ) -> None:
        super().adopt(options, shape, newton_log)
        self._take_choice(self.choice)

    def _take_choice(self, choice: Choice) -> None:
        rule = self._problem.rule
        assert isinstance(rule, Fixed)
        self.choice, rule.damp = choice, choice.damp

    def _enter(self, stage: Stage) -> None:
        super()._enter(stage)
        self.has_own_start = isinstance(stage, Choose)
        self.in_second_pass |= self.has_own_start

    def _criterion(self) -> Criterion:
        entries = self.basis.entries(self.basis.known)
        return Criterion(entries, self.traces, self.process.vectors.eps)

    # Taking columns.

    def take(self, column: Column) -> Reason | None:
        stage, k = self.stage, column.k
        if isinstance(stage, Choose):
            return self._take_for_probe(stage, column)
        reason = super().take(column)
        if column is self.process:
            self.probe.deflate(self.process)
        if not isinstance(stage, Search) or k <= self.chosen_at:
            return reason
        if reason is not None or k >= self.limit:
            return _CHOOSE
        if k < self.next_choice:
            return None
        self.next_choice = k + 1 + k // 8
        return None if is_well_conditioned(self.basis.entries(k)[: 2 * k + 1]) else _CHOOSE

    def _take_for_probe(self, stage: Choose, column: Column) -> Reason | None:
        k = self.k = column.k
        self.traces.run.extend((column.beta, column.alpha) if k else (column.alpha,))
        column.scale_v()
        if column.alpha and k < stage.next_look:
            return None
        stage.next_look, criterion, k_of_b = k + 1 + k // 3, self._criterion(), stage.parked.k
        if criterion.needs_longer_probe and k >= k_of_b:
            # Only for the last choice is it worth outlasting the run on b.
            self._take_choice(criterion.choice())
            goes_on = k < _LONGER * k_of_b and stage.search.solve(k_of_b, self._problem)
            return None if goes_on else _CHOOSE
        return None if criterion.needs_longer_probe else _CHOOSE

    # Ending a stage.

    def conclude(self, reason: Reason, halt: Reason | None) -> Ending | None:
        stage, process = self.stage, self.process
        if isinstance(stage, Choose):
            process.return_to(stage.parked)
            process.kept, self.k = stage.kept, process.k
            self._enter(stage := stage.search)
        elif reason is _CHOOSE and self._begin_probe():
            return None
        if reason is _CHOOSE:
            assert isinstance(stage, Search)
            self._take_choice(self._criterion().choice())
            self.chosen_at = self.k
            if (verdict := stage.solve(self.k, self._problem) or self.obstacle(halt)) is None:
                return None
            reason = verdict
        ending = super().conclude(reason, halt)
        if ending and self.iter and status_after(ending.reason) is Status.CONVERGED:
            if not self.chosen_at:  # a halt came just as x converged for λ = 0
                ending.reason = halt or self.limit_reason()
            elif not self.choice.is_clear:
                ending.reason = Reason.NO_CLEAR_MINIMUM
        return ending

    def _begin_probe(self) -> bool:
        """Rewind to the start of a run on the probe, if the choice needs one."""
        search, process, vectors = self.stage, self.process, self.process.vectors
        assert isinstance(search, Search)
        if self.k <= _FRESH * self.probed_at and not self._criterion().needs_longer_probe:
            return False
        self.traces = Traces.before_run(self.probe, vectors)
        self.probed_at, self.next_choice = self.k, 2 * self.k
        if not self.traces.weight:
            return False
        self._enter(Choose(search=search, parked=process.bookmark(), kept=process.kept))
        scale = self.b_norm / sqrt(self.traces.weight)  # every run starts from the same length
        process.u = vectors.combine(process.u, self.probe.z, 0.0, scale)
        process.kept, process.k, self.k = None, -1, -1
        process.adjoint_test.active = False  # it needs the search's own direction
        return True

    def go_on(self, halt: Reason | None) -> Ending | None:
        if self.chosen_at >= self.iter:
            return super().go_on(halt)
        # The choice is out of date, so no known column may end the solve.
        assert isinstance(self.stage, Search)
        self.k = self.process.k
        self.stage.move_to(self.k, self._problem)
        return None
