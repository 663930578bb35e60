"""What LSTR and LSRT share: finding the multiplier in one pass, and x in another.

While the multiplier is known (inside a trust region, or for p = 2) the columns go straight into
LSQR's x. Otherwise they only feed a search for it, since x cannot be updated when λ changes. The
second pass is damped LSQR at that λ. It does not replay the first pass's α and β, which fit only
the very vectors that they were measured on, and so it tolerates products that do not repeat.
"""

from enum import Enum, auto
from math import nan
from typing import Any

from attrs import define, field

from lsqsolve.krylov._basis import Basis
from lsqsolve.krylov._golub_kahan import Column
from lsqsolve.krylov._landing import Landing, land, twin_damp
from lsqsolve.krylov._lsqr_iterate import LsqrIterate
from lsqsolve.krylov._point import Point
from lsqsolve.krylov._projection import ACCURATE, ROUGH, Projection, Projector
from lsqsolve.krylov._rotations import Rotations
from lsqsolve.krylov._secular import Rule
from lsqsolve.krylov._shelf import Shelf
from lsqsolve.protocol import Action, Reason
from lsqsolve.solvers._machine import Phase, derived
from lsqsolve.solvers._options import TwoPassOptions
from lsqsolve.solvers._solver import Solver

_BASIS_BYTES = 256 << 20  # for extra_vectors=None
_NEWTON_STEPS = 100  # for bitmax=None
_RETRIES = 3


class Mode(Enum):
    DIRECT = auto()  # x is LSQR's iterate
    SEARCH = auto()  # x stands still, and `_held` describes it
    REBUILD = auto()  # the second pass


_DIRECT, _SEARCH = Mode.DIRECT, Mode.SEARCH


@define(init=False, eq=False, repr=False, kw_only=True, getstate_setstate=False)
class TwoPassSolver(Solver):
    """Minimises ‖Ax − b‖ under a `Rule` that ties the multiplier to ‖x‖."""

    _options: TwoPassOptions
    _twin: LsqrIterate
    _basis: Basis
    _held: Point
    _mode: Mode = Mode.SEARCH
    _alpha_1: float = 0.0
    _extend: bool = True

    _search: Rotations = field(factory=lambda: Rotations(0.0, nan))  # at the frozen multiplier
    _next_solve: int = 1
    _newton_steps: list[int] = field(factory=list)  # of each solve since the last restart
    _boundary_from: int | None = None  # the k from which LSTR's itmax_on_boundary counts

    _goal: Projection | None = None  # what the second pass is to form, and why
    _goal_reason: Reason = Reason.RUNNING
    _gate: float = 0.0  # the gradient below which a landing is worth trying
    _retries: int = 0

    _projector: Projector = derived()
    _wanted: float = derived(0.0)  # the tolerance on the gradient, for a unit b

    def _create(self, b: Any, n: int, options: dict[str, Any]) -> dict[str, Any]:
        fields = self._common_fields(b, n, options)
        vectors, b_norm = fields["vectors"], fields["b_norm"]
        n = vectors.size(fields["process"].v)
        capacity = fields["options"].extra_vectors
        if capacity is None:
            capacity = _BASIS_BYTES // (fields["n"] * vectors.dtype.itemsize)
        for name in ("iterate", "twin"):
            x, w = vectors.zeros(n), vectors.zeros(n)
            fields[name] = LsqrIterate(vectors=vectors, x=x, w=w, rhs_norm=b_norm, bound=0.0)
        fields["basis"] = Basis(Shelf.reserve(vectors, capacity, n))
        fields["held"] = Point(b_norm, 0.0, nan, 0.0, 0.0, 0.0)
        return fields

    def _rule(self) -> Rule:
        raise NotImplementedError

    def _configure(self) -> None:
        super()._configure()
        options, rule = self._options, self._rule()
        self._projector = Projector(rule, self._b_norm, options.bitmax or _NEWTON_STEPS)
        self._iterate.bound = min(rule.bound, self._vectors.huge / 4.0)
        absolute = options.stop_absolute / self._b_norm if self._b_norm else 0.0
        self._wanted = max(self._tolerance(options.stop_relative) * self._alpha_1, absolute)
        if not self._extend:
            self._limit = min(self._limit, self._basis.known)

    def _limit_reason(self) -> Reason:
        confined = not self._extend and self._k >= self._basis.known
        return Reason.SPACE_LIMIT if confined else super()._limit_reason()

    def _threshold(self) -> float:
        """The tolerance, or the rounding in Aᵀb if that is larger."""
        return max(self._wanted, self._vectors.eps * self._process.largest)

    # Taking columns.

    def _open(self) -> Action | None:
        self._mode = _SEARCH if self._projector.rule.direct_damp is None else _DIRECT
        return super()._open()

    def _replayed_column(self) -> Column:
        column = self._basis.replay(self._k + 1, self._process)
        if column is self._process:
            self._suspended = None
        if self._mode is _DIRECT and column.k > 0:
            self._iterate.set_dots(self._vectors.read((), self._iterate.unread_dots()))
        return column

    def _advance(self, column: Column) -> Action | None:
        k = self._k = column.k
        if column is self._process:
            self._basis.record(self._process)
        mode = self._mode
        if k == 0:
            self._begin_pass(column)
        elif mode is _SEARCH:
            column.turn_v()
            self._search.advance(column.beta, column.alpha)
        elif mode is _DIRECT:
            if k <= self._iter:
                self._iter_pass2 += 1
            if not self._iterate.advance(column):
                column.turn_v()
                return self._meet_bound()
        else:
            self._iterate.advance_with(self._twin, column)
            self._iter_pass2 += 1
        return self._review_rebuild() if self._committed else self._review()

    def _begin_pass(self, column: Column) -> None:
        iterate, goal = self._iterate, self._goal
        self._alpha_1 = column.alpha
        self._configure()
        if self._mode is Mode.REBUILD:
            assert goal is not None
            iterate.begin(column, goal.damp)
            self._twin.begin(column, twin_damp(goal, self._vectors.eps))
        else:
            iterate.begin(column, self._projector.rule.direct_damp or 0.0)
            self._begin_search()
        iterate.tracking = self._mode is _DIRECT
        self._held = self._at_zero()
        column.turn_v()

    def _at_zero(self) -> Point:
        damp = self._projector.rule.damp_at(0.0, 0.0, 0.0)
        return Point(self._b_norm, 0.0, self._alpha_1 * self._b_norm, damp, 0.0, 0.0)

    def _meet_bound(self) -> Action | None:
        """Go on from a step that LSQR refused. Without a trust region, x would have overflowed."""
        return self._conclude(Reason.NOT_FINITE)

    # The search. Solving the secular equation at every k would cost O(k²) in all. Between solves
    # λ is frozen: it only grows with k, so the gradient at the frozen λ is an upper bound.

    def _begin_search(self) -> None:
        self._search, self._next_solve = Rotations(0.0, self._alpha_1), 1

    def _solve(self, accuracy: float) -> Projection:
        k, log = self._k, self._log
        report = log.newton_step if log and log.options.print_level > 1 and log.shows(k) else None
        found = self._projector.solve(
            self._basis.entries(k), k, self._search.damp, accuracy, report
        )
        self._search = Rotations(found.damp, found.rho_bar, found.phi_bar, found.psi_norm)
        self._newton_steps.append(found.steps)
        self._next_solve = k + max(k // 4, 4) if found.solved else k + 1
        return found

    def _verdict(self) -> Reason | None:
        k, searching = self._k, self._mode is _SEARCH
        qr = self._search if searching else self._iterate.qr
        grad = abs(qr.rho_bar * qr.phi_bar)
        if grad > self._wanted and grad > self._vectors.eps * self._process.largest:
            if not searching or k < self._next_solve:
                return None
            grad = self._solve(ROUGH).grad
        if not self._suffices(grad):
            return None
        if k == 0:
            return Reason.GRADIENT if grad else Reason.ZERO_SOLUTION
        if not searching:
            return Reason.GRADIENT
        found = self._solve(ACCURATE)
        if not self._suffices(found.grad):
            return None
        if found.solved:
            return Reason.GRADIENT
        return None if found.grad else Reason.NEWTON_LIMIT  # with no next column to go on at

    def _suffices(self, grad: float) -> bool:
        wanted = self._threshold() * 0.1**self._retries
        return grad == 0.0 or (grad <= wanted and self._k >= self._patience)

    def _projection(self) -> Projection:
        """The solution in the present space. Unlike `_solve`, this changes nothing."""
        return self._projector.solve(self._basis.entries(self._k), self._k, self._search.damp)

    def _point(self) -> Point:
        if self._mode is _DIRECT and self._k >= 0:
            return self._iterate.point(self._iterate.qr.damp)
        if self._mode is Mode.REBUILD:
            assert self._goal is not None
            return self._goal.point(self._b_norm, self._iterate.bound)
        if self._k > 0 and not self._holds_answer():
            return self._projection().point(self._b_norm, self._iterate.bound)
        return self._held

    def _holds_answer(self) -> bool:
        """Whether x is to stay where it is, although the multiplier has not been found."""
        return False

    # The second pass.

    def _conclude(self, reason: Reason) -> Action | None:
        if self._mode is _DIRECT and self._k >= 0:
            x_norm = self._vectors.norm(None, self._iterate.x)
            return self._deliver(reason, self._iterate.point(self._iterate.qr.damp, x_norm))
        if self._mode is Mode.REBUILD and self._k > 0:  # a product of the second pass failed
            return self._deliver(reason, self._apply(self._landing(blend=False)))
        if self._k == 0 and self._held.x_norm:
            self._iterate.clear()
            self._held = self._at_zero()
        if self._k <= 0 or reason is Reason.NOT_FINITE or self._holds_answer():
            return self._deliver(reason, self._held)

        goal = self._projection()
        if not min(goal.x_norm, self._projector.rule.bound) <= self._iterate.bound:
            return self._deliver(Reason.NOT_FINITE, self._held)
        if reason is not Reason.STOPPED and goal.solved and self._suffices(goal.grad):
            reason = Reason.GRADIENT
        if reason is Reason.GRADIENT and self._options.fraction_opt < 1.0:
            entries, fraction = self._basis.entries(goal.k), self._options.fraction_opt
            if (shorter := self._projector.shorten(entries, goal, fraction)) is not goal:
                goal, reason = shorter, Reason.FRACTION_OF_OPTIMUM
        self._goal, self._goal_reason, self._gate = goal, reason, self._threshold()
        self._committed = True
        self._twin.clear()
        return self._rewind(Mode.REBUILD)

    def _rewind(self, mode: Mode) -> Action | None:
        """Go through the process again from x = 0: from stored vectors if there are any."""
        self._mode, self._k, self._held = mode, -1, self._at_zero()
        self._iterate.clear()
        self._iterate.tracking = False
        if self._basis.stored.items:
            self._phase = Phase.REPLAY
            return None
        self._basis.rewind(0)
        self._suspended, self._process.k = None, -1
        return self._ask(Phase.RESET, Action.RESET)

    def _review_rebuild(self) -> Action | None:
        goal, qr = self._goal, self._iterate.qr
        assert goal is not None
        grad = abs(qr.rho_bar * qr.phi_bar)
        if self._k < goal.k and grad:
            return self._proceed()
        reason = self._goal_reason
        if reason is not Reason.GRADIENT:
            return self._deliver(reason, self._apply(self._landing()))

        # A claim of convergence must hold for this pass's own x.
        obstacle = self._obstacle()
        if grad > self._gate and obstacle is None:
            return self._proceed()
        landing, threshold = self._landing(), self._threshold()
        if landing is None or landing.grad <= threshold:
            return self._deliver(reason, self._apply(landing))
        if obstacle is None and grad and landing.excess_grad <= 0.5 * threshold:
            self._gate = 0.5 * grad
            return self._proceed()
        self._held, self._mode, self._committed = self._apply(landing), _SEARCH, False
        if obstacle is not None or self._retries == _RETRIES:
            return self._deliver(obstacle or Reason.STALLED, self._held)
        self._retries += 1  # the multiplier was too rough: search on, to a tighter tolerance
        return self._go_on()

    def _landing(self, blend: bool = True) -> Landing | None:
        assert self._goal is not None
        rule = self._projector.rule
        return land(rule, self._iterate, self._twin, self._goal, self._alpha_1, blend)

    def _apply(self, landing: Landing | None) -> Point:
        assert self._goal is not None
        if landing is not None:
            return landing.apply(self._iterate, self._twin, self._goal)
        vectors, iterate = self._vectors, self._iterate
        iterate.x, self._goal_reason = vectors.zeros(vectors.size(iterate.x)), Reason.NOT_FINITE
        return self._at_zero()

    def _deliver(self, reason: Reason, point: Point) -> Action:
        if self._goal_reason is Reason.NOT_FINITE:
            reason = Reason.NOT_FINITE
        elif reason is Reason.GRADIENT:
            size = self._process.largest
            rounding = self._vectors.eps * size * (1.0 + size * (point.x_norm / self._b_norm))
            reason = reason if rounding <= self._wanted else Reason.GRADIENT_AT_PRECISION
        if self._mode is not _DIRECT:
            self._mode, self._held = _SEARCH, point
        return self._finish(reason, point)
