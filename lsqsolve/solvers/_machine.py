"""The state machine that all four solvers share. Every transition is in this file.

`_phase` says what the solver is waiting for, and `step()` runs that phase's transition:

    START ─▶ (GUESS) ─▶ ADJOINT ─▶ review ─▶ (TEST) ─▶ proceed ─▶ FORWARD ─▶ ADJOINT ─▶ …
                           ▲         │                  │   └───▶ REPLAY ──▶ review ──▶ …
                         RESET ◀─────┴─── conclude ◀────┘
                                             └─▶ DONE ─▶ RESUME ─▶ …

Each ADJOINT completes a column of the Golub–Kahan process, and a REPLAY takes one from storage.
A solver says what to do with a column (`_advance`), whether that is enough (`_verdict`), and
whether a second pass must follow (`_conclude`). A transition returns the next action, or None
if it has nothing to ask and the next transition should follow at once.

A halt (`stop()` or the time limit) that finds a product pending leaves it where it is, in
`_suspended`. To go on from there, or from a checkpoint, the solver must know whether the caller
did that product, which REOFFER and RECHECK find out.
"""

from collections.abc import Callable
from enum import IntEnum
from math import inf, sqrt
from typing import Any, TextIO

from attrs import define, field

from lsqsolve._warn import warn
from lsqsolve.krylov._golub_kahan import Column, GolubKahan
from lsqsolve.krylov._lsqr_iterate import LsqrIterate
from lsqsolve.krylov._point import Point
from lsqsolve.krylov._redo import Redo
from lsqsolve.protocol import (
    Action,
    AdjointWarning,
    ConvergenceTest,
    Info,
    ProtocolError,
    Reason,
    Status,
)
from lsqsolve.solvers._clock import Clock
from lsqsolve.solvers._frame import Frame
from lsqsolve.solvers._log import Log
from lsqsolve.solvers._options import Options
from lsqsolve.spaces._base import Vectors


class Phase(IntEnum):
    START = 0
    GUESS = 1  # waiting for u = b − A·x0
    FORWARD = 2
    ADJOINT = 3
    RESET = 4
    TEST = 5
    REPLAY = 6
    REOFFER = 7  # about to find out whether the suspended product was done
    RECHECK = 8  # waiting for a product that may now have been done twice
    RESUME = 9
    DONE = 10


# Reaching an enum member through its class is slow enough to show on small problems.
_FORWARD, _ADJOINT, _RUNNING = Action.FORWARD, Action.ADJOINT, Reason.RUNNING
_AWAIT_FORWARD, _AWAIT_ADJOINT = Phase.FORWARD, Phase.ADJOINT

_HALTS = None, Reason.STOPPED, Reason.TIME_LIMIT  # by the signal that carries them between ranks
NEVER = 1 << 62


def derived(default: Any = None) -> Any:
    """A field that is not saved, since it follows from those that are."""
    return field(default=default, metadata={"saved": False})


@define(eq=False, repr=False, kw_only=True, getstate_setstate=False)
class Machine:
    """The state of a solve, and how it changes."""

    action: Action | None = None
    _phase: Phase = Phase.START
    _reason: Reason = Reason.RUNNING

    _vectors: Vectors
    _options: Options
    _m: int  # over all ranks
    _n: int
    _b_norm: float
    _b_probe: float
    _process: GolubKahan
    _iterate: LsqrIterate
    _frame: Frame = field(factory=Frame)

    _k: int = -1  # the last column taken
    _iter: int = 0
    _iter_pass2: int = 0
    _products: int = 0
    _clock: Clock = field(factory=Clock)
    _history: list[Info] = field(factory=list)
    _delivered: Point | None = None  # describes x between the end of a solve and the next step

    _stop_asked: bool = False
    _halt: Reason | None = None  # agreed by all ranks
    _committed: bool = False  # in a second pass, which a halt must not cut short
    _suspended: Phase | None = None
    _redo: Redo | None = None
    _u_kept: bool = False

    _space: Any = derived()
    _out: TextIO | None = derived()
    _log: Log | None = derived()
    _limit: int = derived(0)  # on k
    _patience: int = derived(0)  # the first k at which the solver may declare convergence
    _test_every: int = derived(0)
    _test_always: bool = derived(False)  # set by a driver that has a callback
    _watched: bool = derived(False)
    _wary: bool = derived(False)  # whether anything but convergence and `_limit` needs attention

    # What a solver supplies.

    @property
    def info(self) -> Info:
        raise NotImplementedError

    def _open(self) -> Action | None:
        """Make the first request."""
        return self._begin_process(self._b_norm)

    def _absorb_guess(self) -> Action | None:
        raise NotImplementedError

    def _offer_guess(self) -> Action:
        """Set u and v for the product with x0."""
        raise NotImplementedError

    def _replayed_column(self) -> Column:
        raise NotImplementedError

    def _advance(self, column: Column) -> Action | None:
        """Take a column, and go on to `_review`."""
        raise NotImplementedError

    def _verdict(self) -> Reason | None:
        """Why the iterations should end at the present column, if they should."""
        raise NotImplementedError

    def _limit_reason(self) -> Reason:
        return Reason.ITERATION_LIMIT

    def _conclude(self, reason: Reason) -> Action | None:
        """End the iterations, and deliver x now or after a second pass."""
        raise NotImplementedError

    def _go_on(self) -> Action | None:
        """Make the first request after `resume` or `restart`."""
        reason = self._verdict()
        return self._proceed() if reason is None else self._conclude(reason)

    def _configure(self) -> None:
        """Set the derived fields."""
        options = self._options
        self._limit = (
            max(100, 20 * min(self._m, self._n)) if options.itmax is None else options.itmax
        )
        decides = options.ctest is ConvergenceTest.SOLVER
        self._patience = options.itmin if decides else NEVER
        self._test_every = options.itn_test or (0 if decides else min(self._n, 10))
        if self._test_always:
            self._test_every = 1
        self._log = Log(options, self._out) if options.print_level else None
        self._watched = bool(self._test_every or self._log or options.history)
        self._wary = bool(
            self._vectors.distributed
            or options.time_limit is not None
            or self._halt
            or self._suspended
        )

    def _tolerance(self, value: float | None) -> float:
        return sqrt(self._vectors.eps) if value is None else value

    # The caller's side.

    def step(self) -> Action:
        """Go on until the caller is needed.

        Returns
        -------
        Action
            What to do before the next call, also kept in ``action``. ``DONE`` is falsy.

        Raises
        ------
        ProtocolError
            If u is not b after a ``RESET``.
        """
        phase = self._phase
        if phase is _AWAIT_FORWARD:  # the two common cases go round the table, for speed
            action = self._on_forward()
        else:
            action = self._on_adjoint() if phase is _AWAIT_ADJOINT else None
        while action is None:
            action = _TRANSITIONS[self._phase](self)
        self.action = action
        if self._process.adjoint_defect:
            self._warn_of_adjoint()
        return action

    def stop(self) -> None:
        """Ask for the end, and then keep serving `step` until ``DONE``.

        LSTR and LSRT may still need a second pass to form x. On a finished solver, and during
        that pass, this changes nothing that has already been decided.
        """
        if self._phase is Phase.DONE or self._stop_asked:
            return
        self._stop_asked = self._wary = True
        if not self._vectors.distributed:
            self._halt = Reason.STOPPED
            if self._process.k < 0 and self._phase in (Phase.GUESS, Phase.ADJOINT):
                # Nothing is known of x without these first products, so make sure of them.
                self._suspended, self._phase = self._phase, Phase.REOFFER

    @property
    def status(self) -> Status:
        """Where the solver stands, with GALAHAD's numbers."""
        if self.action is None:
            return Status.START if self._phase is Phase.START else Status.RESTART
        ending = self._reason._status
        return Status[self.action.name] if ending is None else ending

    # The transitions.

    def _on_start(self) -> Action | None:
        self._announce()
        return self._open()

    def _on_guess(self) -> Action | None:
        return self._absorb_guess()

    def _on_forward(self) -> Action | None:
        if self._wary:
            return self._on_forward_warily()
        if not self._process.absorb_forward():
            return self._conclude(Reason.NOT_FINITE)
        self._phase, self._u_kept = _AWAIT_ADJOINT, True
        self._products += 1
        return _ADJOINT

    def _on_forward_warily(self) -> Action | None:
        if self._interrupted():
            return self._suspend()
        # Between ranks a halt rides on the reduction for β, and so costs no reduction of its own.
        self._vectors.exchange_signal(_HALTS.index(self._own_halt()))
        if not self._process.absorb_forward():
            return self._conclude(Reason.NOT_FINITE)
        self._halt = self._halt or _HALTS[self._vectors.exchange_signal(0)]
        self._phase, self._u_kept = _AWAIT_ADJOINT, True
        if self._interrupted():
            return self._suspend()
        self._products += 1
        return _ADJOINT

    def _on_adjoint(self) -> Action | None:
        process = self._process
        if self._wary and process.k >= 0 and self._interrupted():
            return self._suspend()
        if not process.absorb_adjoint(self._iterate):
            return self._conclude(Reason.NOT_FINITE)
        return self._advance(process)

    def _on_reset(self) -> Action | None:
        found = self._vectors.fingerprint(self._process.u)
        if not self._vectors.same_fingerprint(found, (self._b_norm, self._b_probe)):
            raise ProtocolError(
                "after RESET, u must be the b that this solve began with: set solver.u = b "
                "(with the same weights, if any) and step again"
            )
        return self._begin_process(self._b_norm)

    def _on_test(self) -> Action | None:
        return self._proceed()

    def _on_replay(self) -> Action | None:
        return self._advance(self._replayed_column())

    def _on_reoffer(self) -> Action | None:
        assert self._suspended is not None
        self._phase, self._suspended, self._u_kept = self._suspended, None, False
        action = _ADJOINT if self._phase is Phase.ADJOINT else _FORWARD
        if not self._owes_product():
            return None
        self._products += 1
        return action

    def _on_recheck(self) -> Action | None:
        assert self._redo is not None
        assert self._suspended is not None
        self._redo.undo_if_twice(self._process)
        self._phase, self._suspended, self._redo = self._suspended, None, None
        action = _TRANSITIONS[self._phase](self)
        self._u_kept = False
        return action

    def _on_resume(self) -> Action | None:
        self._delivered = None
        self._announce()
        return self._go_on()

    def _on_done(self) -> Action:
        return Action.DONE

    # Their shared parts.

    def _ask(self, phase: Phase, action: Action) -> Action:
        self._phase, self._u_kept = phase, False
        self._products += action in (_FORWARD, _ADJOINT)
        return action

    def _begin_process(self, rhs_norm: float) -> Action | None:
        self._process.begin(rhs_norm)
        return self._ask(Phase.ADJOINT, _ADJOINT) if rhs_norm else self._advance(self._process)

    def _review(self, reason: Reason | None = None) -> Action | None:
        """Judge the column just taken, and show a new one to whoever is watching."""
        k = self._k
        if reason is None:
            reason = self._verdict()
        if k > self._iter:
            self._iter = k
            if self._watched:
                self._record()
                if reason is None and self._test_every and k % self._test_every == 0:
                    return self._ask(Phase.TEST, Action.TEST)
        elif k == 0 and self._halt:
            reason = self._halt
        return self._proceed() if reason is None else self._conclude(reason)

    def _proceed(self) -> Action | None:
        """Get the next column, unless a limit or a halt forbids it."""
        if self._wary or self._k >= self._limit:
            reason = None if self._committed else self._obstacle()
            if reason is not None:
                return self._conclude(reason)
            if self._suspended is not None and self._k == self._process.k:
                self._phase = Phase.REOFFER
                return None
        if self._k < self._process.k:
            self._phase = Phase.REPLAY
            return None
        self._phase = _AWAIT_FORWARD
        self._products += 1
        return _FORWARD

    def _obstacle(self) -> Reason | None:
        if not self._vectors.distributed:
            self._halt = self._halt or self._own_halt()
        return self._halt or (self._limit_reason() if self._k >= self._limit else None)

    def _own_halt(self) -> Reason | None:
        if self._stop_asked:
            return Reason.STOPPED
        limit = self._options.time_limit
        return (
            Reason.TIME_LIMIT if self._clock.read() >= (inf if limit is None else limit) else None
        )

    def _interrupted(self) -> bool:
        return self._halt is not None and not self._committed

    def _suspend(self) -> Action | None:
        assert self._halt is not None
        self._suspended = self._phase
        return self._conclude(self._halt)

    def _finish(self, reason: Reason, point: Point) -> Action:
        self._phase, self._reason, self._delivered = Phase.DONE, reason, point
        self.action, self._committed = Action.DONE, False
        self._clock.stop()
        if self._log:
            self._log.summary(self.status.name, self.info)
        return Action.DONE

    def _reopen(self) -> None:
        """Leave DONE. The x already delivered stays the caller's."""
        self._iterate.x = self._vectors.copy(self._iterate.x)
        self._phase, self._reason, self.action = Phase.RESUME, _RUNNING, None
        self._stop_asked, self._halt = False, None
        self._configure()

    def _owes_product(self) -> bool:
        """Whether the pending action must be served before the next step. If unsure, it must."""
        if self._redo is not None:
            self._redo.undo(self._process)
        elif self._phase is Phase.GUESS:
            self._offer_guess()
        elif self._phase in (Phase.FORWARD, Phase.ADJOINT):
            self._redo = Redo.if_needed(self._process, self._phase is Phase.FORWARD)
            if self._redo is None:
                return False
            self._suspended, self._phase = self._phase, Phase.RECHECK
        else:
            return self._phase is Phase.RESET
        return True

    # Watching, which never changes the result.

    def _announce(self) -> None:
        self._clock.start()
        if self._log:
            shape = f"m = {self._m}, n = {self._n}"
            self._log.heading(f"{type(self).__name__}: {shape}, {self._vectors.dtype}")

    def _record(self) -> None:
        log = self._log if self._log and self._log.shows(self._k) else None
        if log or self._options.history:
            info = self.info
            if self._options.history:
                self._history.append(info)
            if log:
                log.iteration(info)

    def _warn_of_adjoint(self) -> None:
        defect, self._process.adjoint_defect = self._process.adjoint_defect, 0.0
        warn(
            f"the products for ADJOINT are not the adjoint of those for FORWARD (relative defect "
            f"{defect:.1e}), so x and info may be wrong. Look for a missing conjugate, a wrong "
            "scale, or = in place of +=. If the mismatch is intended, pass check_products=False",
            AdjointWarning,
        )


_TRANSITIONS: tuple[Callable[[Machine], Action | None], ...] = tuple(
    getattr(Machine, f"_on_{phase.name.lower()}") for phase in Phase
)
