"""The state machine that LSQR and its kin share. Every change of phase is in this file.

`step()` runs the transition of the phase that the stepper is in. A transition returns the next
action, or None if it has nothing to ask and the next transition should follow at once.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import define, evolve, field

from lsqsolve.krylov._column import Column
from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.krylov._point import Point
from lsqsolve.methods._accuracy import likely_error
from lsqsolve.methods._guess import Guess
from lsqsolve.methods._method import Ending, Method
from lsqsolve.protocol import Action, Info, ProtocolError, Reason, Status, status_after
from lsqsolve.spaces._base import UVector, Vector, VVector
from lsqsolve.stepping._halting import Clock
from lsqsolve.stepping._linear import LinearStepper

if TYPE_CHECKING:
    from lsqsolve.solvers._options import Options


class Phase(IntEnum):
    """What a stepper is waiting for.

    START ─▶ (GUESS) ─▶ ADJOINT ─▶ (TEST) ─▶ FORWARD ─▶ ADJOINT ─▶ …
                           ▲          │  └──▶ REPLAY ──▶ …
                         RESET ◀──────┤
                                      └─▶ DONE ─▶ RESUME ─▶ …
    """

    START = 0
    GUESS = 1  # for u = b − A·x0
    FORWARD = 2
    ADJOINT = 3  # which completes a column
    RESET = 4
    TEST = 5
    REPLAY = 6  # about to take a column from storage
    REOFFER = 7  # about to find out whether a pending product was done
    REPEATED = 8  # for a product that may now have been done twice
    RESUME = 9
    DONE = 10

    RECHECK = REPEATED  # its name in released checkpoints


@define(eq=False, repr=False)
class PendingProduct:
    """The product that a phase waited for, and a copy of y once it has been asked for again.

    A halt that finds a product pending leaves it where it is. To go on from there, or from a
    checkpoint, the solver must know whether the caller did that product.

    The process knows the length L of the vector that it handed out. If the length has changed, the
    product was done. If not, it probably was not, but β may equal α. So the vector y is copied and
    the product p is asked for again. If y held it already, then y − p has the length L. If not,
    y − p is at least twice as long.
    """

    phase: Phase
    u: UVector | None = None
    v: VVector | None = None

    def may_be_owed(self, process: GolubKahan) -> bool:
        """False if the product has certainly been done. Otherwise, get ready to ask again."""
        forward = self.phase is Phase.FORWARD
        if not self._is_as_handed_out(process.u if forward else process.v, process):
            return False
        copy = process.vectors.copy
        self.u, self.v = (copy(process.u), None) if forward else (None, copy(process.v))
        return True

    def take_back(self, process: GolubKahan) -> None:
        """Undo the product that was asked for again."""
        if self.u is not None:
            process.u = process.vectors.combine(process.u, self.u, 0.0, 1.0)
        else:
            process.v = process.vectors.combine(process.v, self.v, 0.0, 1.0)

    def take_back_if_twice(self, process: GolubKahan) -> None:
        y, now = (self.v, process.v) if self.u is None else (self.u, process.u)
        y_minus_p = process.vectors.combine(process.vectors.copy(y), now, 2.0, -1.0)
        if self._is_as_handed_out(y_minus_p, process):
            self.take_back(process)

    def _is_as_handed_out(self, y: Vector, process: GolubKahan) -> bool:
        vectors, expected = process.vectors, abs(process.u_length)
        if self.phase is Phase.FORWARD:
            length = vectors.norm(y, process.u_lower)
        else:
            length, expected = vectors.v_norm(y), expected * process.beta
        return abs(length - expected) <= vectors.agreement * expected


# Reaching an enum member through its class is slow enough to show on small problems.
_FORWARD, _ADJOINT = Action.FORWARD, Action.ADJOINT
_AWAIT_FORWARD, _AWAIT_ADJOINT, _REPLAY = Phase.FORWARD, Phase.ADJOINT, Phase.REPLAY


@define(eq=False, repr=False, kw_only=True)
class Stepper(LinearStepper):
    """Gets columns of the Golub–Kahan process from the caller, for a method to take."""

    method: Method
    guess: Guess | None = None

    phase: Phase = Phase.START
    pending: PendingProduct | None = None
    ending: Ending | None = None  # from the end of a solve until the next step
    u_kept: bool = False

    process: GolubKahan = field(init=False)
    _prefers_unit_vectors: bool = field(init=False)

    def __attrs_post_init__(self) -> None:
        self.process = self.operands = self.method.process
        self._prefers_unit_vectors = self.vectors.xp is not np
        self.process.shape = self.shape
        self.adopt(self.options)

    def adopt(self, options: "Options") -> None:
        super().adopt(options)
        self.prefer_unit_vectors(self._prefers_unit_vectors)
        log = self._watcher.log
        self.method.adopt(options, self.shape, log.newton_steps_of if log else None)

    def prefer_unit_vectors(self, preferred: bool) -> None:
        asked, self._prefers_unit_vectors = self.options.unit_vectors, preferred
        self.process.unit_vectors = preferred if asked is None else asked

    # The caller's side.

    def step(self) -> Action:
        process = self.process
        if self.phase is _AWAIT_FORWARD and not self.halting.must_poll and process.absorb_forward():
            # Half of all steps are this case of `_on_forward`, so it goes round the table.
            self.phase, self.action, self.u_kept = _AWAIT_ADJOINT, _ADJOINT, process.u_as_given
            self.products += 1
            return _ADJOINT
        action = None
        while action is None:
            action = _TRANSITIONS[self.phase](self)
        self.action = action
        if process.adjoint_test.unreported:  # only now, since a warning may be raised
            process.adjoint_test.report(self.explain_adjoint() if self.explain_adjoint else "")
        return action

    def stop(self) -> None:
        if self.is_done or self.halting.stop_asked:
            return
        self.halting.ask_stop()
        opening = self.process.k < 0 and self.phase in (Phase.GUESS, Phase.ADJOINT)
        if opening and self.halting.agreed:
            # Nothing is known of x without these first products, so make sure of them.
            self.pending, self.phase = PendingProduct(self.phase), Phase.REOFFER

    def _has_ended(self) -> bool:
        return self.ending is not None

    def reopen(self, options: "Options", *, new_clock: bool = False) -> None:
        assert self.ending is not None
        self.method.check_resumable(self.ending.point)
        self.adopt(options)
        self.ending = Ending(Reason.RUNNING, self.method.reopen(self.ending.point))
        self.phase, self.action = Phase.RESUME, None
        self.halting.clear()
        if new_clock:
            self.halting.clock = Clock()

    def owes_product(self) -> bool:
        if self.phase is Phase.REPEATED and self.pending:
            self.pending.take_back(self.process)
        elif self.phase is Phase.GUESS and self.guess:
            self.guess.offer(self.process, self.method.iterate)
        elif self.phase in (Phase.FORWARD, Phase.ADJOINT):
            pending = PendingProduct(self.phase)
            if not pending.may_be_owed(self.process):
                return False
            self.pending, self.phase = pending, Phase.REPEATED
        else:
            return self.phase is Phase.RESET
        return True

    # The transitions.

    def _on_start(self) -> Action | None:
        self._announce()
        if self.guess is None:
            return self._begin_process()
        self.guess.offer(self.process, self.method.iterate)
        return self._ask(Phase.GUESS, _FORWARD)

    def _on_guess(self) -> Action | None:
        guess, self.guess = self.guess, None
        if guess and not guess.absorb(self.process, self.method.iterate):
            return self._conclude(Reason.NOT_FINITE)
        return self._begin_process()

    def _on_forward(self) -> Action | None:
        if self._is_interrupted():
            return self._suspend()
        self.halting.send()
        if not self.process.absorb_forward():
            return self._conclude(Reason.NOT_FINITE)
        self.phase, self.u_kept = _AWAIT_ADJOINT, self.process.u_as_given
        self.halting.receive()
        if self._is_interrupted():
            return self._suspend()
        self.products += 1
        return _ADJOINT

    def _on_column(self) -> Action | None:
        """Have the method take a column, from the caller's ADJOINT or from storage."""
        method, process = self.method, self.process
        column: Column = process
        if self.phase is _REPLAY:
            column = method.replay()
            if column is process:  # it has gone back, so what was pending is void
                self.pending = None
        elif self.halting.must_poll and process.k >= 0 and self._is_interrupted():
            return self._suspend()
        elif not process.absorb_adjoint(method.iterate):
            return self._conclude(Reason.NOT_FINITE)

        seen, reason = method.iter, method.take(column)
        if method.iter == seen:
            if column.k == 0 and self._is_interrupted():
                reason = self.halting.agreed
        elif self._watcher.active:
            self._watcher.show(column.k, self.info, self.history)
            if reason is None and self._watcher.tests_at(column.k):
                return self._ask(Phase.TEST, Action.TEST)
        if reason is not None:
            return self._conclude(reason)
        if column is not process or self.halting.must_poll or column.k >= method.limit:
            return self._proceed()
        self.phase = _AWAIT_FORWARD  # what that comes to in the usual case
        self.products += 1
        return _FORWARD

    def _on_reset(self) -> Action | None:
        found = self.vectors.fingerprint(self.process.u)
        if not self.vectors.same_fingerprint(found, self.b_fingerprint):
            raise ProtocolError(
                "after RESET, u must be the b that this solve began with: set solver.u = b "
                "(with the same weights, if any) and step again"
            )
        return self._begin_process()

    def _on_reoffer(self) -> Action | None:
        assert self.pending is not None
        self.phase, self.pending, self.u_kept = self.pending.phase, None, False
        action = _ADJOINT if self.phase is Phase.ADJOINT else _FORWARD
        return self._ask(self.phase, action) if self.owes_product() else None

    def _on_repeated(self) -> Action | None:
        assert self.pending is not None
        self.pending.take_back_if_twice(self.process)
        self.phase, self.pending = self.pending.phase, None
        action = _TRANSITIONS[self.phase](self)
        self.u_kept = False
        return action

    def _on_resume(self) -> Action | None:
        self.ending = None
        self._announce()
        return self._follow(self.method.go_on(self.halting.poll()))

    def _proceed(self) -> Action | None:
        """Get the next column, unless a limit or a halt forbids it."""
        method = self.method
        if not method.in_second_pass and (reason := method.obstacle(self.halting.poll())):
            return self._conclude(reason)
        if method.k < self.process.k:
            self.phase = _REPLAY
        elif self.pending is not None:
            self.phase = Phase.REOFFER
        else:
            return self._ask(Phase.FORWARD, _FORWARD)
        return None

    # Their shared parts.

    def _ask(self, phase: Phase, action: Action) -> Action:
        self.phase, self.u_kept = phase, False
        self.products += action in (_FORWARD, _ADJOINT)
        return action

    def _begin_process(self) -> Action | None:
        length = self.method.iterate.rhs_norm
        self.process.begin(length)
        if length:
            return self._ask(Phase.ADJOINT, _ADJOINT)
        self.phase = Phase.ADJOINT  # Aᵀ0 needs no product
        return None

    def _is_interrupted(self) -> bool:
        return self.halting.agreed is not None and not self.method.in_second_pass

    def _suspend(self) -> Action | None:
        assert self.halting.agreed is not None
        self.pending = PendingProduct(self.phase)
        return self._conclude(self.halting.agreed)

    def _conclude(self, reason: Reason) -> Action | None:
        halt = self.halting.poll() if self.method.in_second_pass else self.halting.agreed
        return self._follow(self.method.conclude(reason, halt))

    def _follow(self, ending: Ending | None) -> Action | None:
        """Do what the method has decided: end, go on, or start the process again."""
        if ending is not None:
            self.phase, self.action, self.ending = Phase.DONE, Action.DONE, ending
            self._sign_off()
            return Action.DONE
        if self.method.k >= 0:
            return self._proceed()
        if self.process.k >= 0:
            self.phase = _REPLAY
            return None
        self.pending = None
        if self.method.has_own_start:
            return self._begin_process()
        return self._ask(Phase.RESET, Action.RESET)

    # Where the solve stands.

    @property
    def is_new(self) -> bool:
        return self.phase is Phase.START

    @property
    def x(self) -> Vector:
        return self.method.iterate.x

    @property
    def reason(self) -> Reason:
        return self.ending.reason if self.ending else Reason.RUNNING

    def position(self) -> dict[str, Any]:
        return {
            "b": self.b_fingerprint,
            "products": self.products,
            "k": self.method.k,
            "iter_pass2": self.iter_pass2,
            "phase": self.phase,
            "action": self.action,
            "end": self.ending and (self.reason, repr(self.ending.point.x_norm)),
        }

    def point(self) -> Point:
        return self.ending.point if self.ending else self.method.point()

    def info(self) -> Info:
        method, point = self.method, self.point()
        return Info(
            converged=status_after(self.reason) is Status.CONVERGED,
            reason=self.reason,
            iter=method.iter,
            iter_pass2=method.iter_pass2,
            products=self.products,
            r_norm=point.r_norm,
            rbar_norm=point.rbar_norm,
            grad_norm=point.grad_norm,
            x_norm=point.x_norm,
            multiplier=method.multiplier(point),
            obj=method.objective(point),
            a_norm=point.a_norm,
            a_cond=point.a_cond,
            x_error=method.error_bound.at(point),
        )

    @property
    def iter(self) -> int:
        return self.method.iter

    @property
    def iter_pass2(self) -> int:
        return self.method.iter_pass2

    @property
    def has_guess(self) -> bool:
        return self.guess is not None

    @property
    def adjoint_suspect(self) -> bool:
        return bool(self.process.adjoint_test.defect)

    @property
    def has_spanned_the_space(self) -> bool:
        return self.method.has_seen_all() and not self.process.alpha

    @property
    def largest(self) -> float:
        return self.process.largest

    def likely_error(self) -> float:
        return likely_error(
            self.point(),
            self.process.rounding,
            has_seen_all=self.method.has_seen_all(),
            is_spanned=self.has_spanned_the_space,
        )

    def targets(self) -> tuple[float, float]:
        return self.method.targets(self.point())

    def objective(self, r_norm: float, x_norm: float) -> float:
        return self.method.objective(evolve(self.point(), r_norm=r_norm, x_norm=x_norm))


_TRANSITIONS: dict[Phase, Callable[[Stepper], Action | None]] = {
    Phase.START: Stepper._on_start,
    Phase.GUESS: Stepper._on_guess,
    Phase.FORWARD: Stepper._on_forward,
    Phase.ADJOINT: Stepper._on_column,
    Phase.REPLAY: Stepper._on_column,
    Phase.TEST: Stepper._proceed,
    Phase.RESET: Stepper._on_reset,
    Phase.REOFFER: Stepper._on_reoffer,
    Phase.REPEATED: Stepper._on_repeated,
    Phase.RESUME: Stepper._on_resume,
    Phase.DONE: lambda stepper: Action.DONE,
}
