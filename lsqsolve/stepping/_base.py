"""What every stepper offers to the shell around it, and to the loop that serves it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import nan
from typing import Any, ClassVar, Generic, Protocol, TextIO, TypeVar

from attrs import define, field

from lsqsolve.protocol import Action, ProtocolError, Reason, Status, status_after
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.stepping._halting import Halting
from lsqsolve.stepping._watching import Log, Watcher

Update = Callable[[Vector, Vector], Vector]  # (the vector to update, the other) to the first

_Options = TypeVar("_Options")
_Info = TypeVar("_Info")


class Operands(Protocol):
    """The holder of the two vectors that a product reads and updates."""

    u: Vector
    v: Vector


@define(eq=False, repr=False, kw_only=True)
class BaseStepper(Generic[_Options, _Info]):
    """The whole state of a step object. A subclass adds the state machine."""

    LOG: ClassVar[type[Log]] = Log

    name: str
    vectors: Vectors
    space: Any
    out: TextIO | None
    options: _Options
    shape: tuple[int, int]  # over all ranks
    halting: Halting

    action: Action | None = None
    products: int = 0
    history: list[_Info] = field(factory=list)

    operands: Operands = field(init=False)
    u_kept: bool = field(default=False, init=False)  # an ADJOINT is for u as the FORWARD left it
    _watcher: Watcher = field(init=False)
    _pausing: bool = field(default=False, init=False)

    # What a subclass supplies.

    def step(self) -> Action:
        raise NotImplementedError

    def stop(self) -> None:
        raise NotImplementedError

    def reopen(self, options: _Options) -> None:
        """Leave DONE, under new options."""
        raise NotImplementedError

    def owes_product(self) -> bool:
        """Whether the pending action must be served before the next step. If unsure, it must."""
        raise NotImplementedError

    def info(self) -> _Info:
        raise NotImplementedError

    def position(self) -> dict[str, Any]:
        """Facts that tell this step of this solve from any other."""
        raise NotImplementedError

    @property
    def x(self) -> Vector:
        raise NotImplementedError

    @property
    def iter(self) -> int:
        """The iterations that are complete, and have been shown to whoever watches."""
        raise NotImplementedError

    @property
    def is_new(self) -> bool:
        raise NotImplementedError

    @property
    def reason(self) -> Reason:
        raise NotImplementedError

    # What it may change.

    @property
    def iter_pass2(self) -> int:
        return 0

    @property
    def is_final(self) -> bool:
        """Whether it has ended, and would end just so again if resumed with the same options."""
        return self.is_done and self.status is not Status.STOPPED

    def targets(self) -> tuple[float, float]:
        """The grad_norm, and the rbar_norm, at either of which the present x has converged."""
        return nan, nan

    def _usual_test_gap(self) -> int:
        """The iterations between two TESTs, if the caller decides on convergence."""
        return 1

    def _title(self) -> str:
        return self.name

    # What all share.

    def adopt(self, options: _Options) -> None:
        """Take these limits, tolerances and printing options from now on."""
        self.options = options
        common: Any = options
        log = self.LOG(common, self.out) if common.print_level else None
        self._watcher = Watcher(common, log, self._usual_test_gap(), self._pausing)
        self.halting.set_time_limit(common.time_limit)

    @contextmanager
    def pausing(self) -> Iterator[None]:
        """Ask for a TEST after each iteration, so that a stop() there wastes no product."""
        self._pausing = True
        try:
            self.adopt(self.options)
            yield
        finally:
            self._pausing = False
            self.adopt(self.options)

    def check_finished(self, verb: str) -> None:
        if not self._has_ended():
            raise ProtocolError(
                f"{verb}() needs a finished solver, but the status is {self.status.name}: "
                "call stop() and serve step() until DONE first"
            )
        if self.reason is Reason.NOT_FINITE:
            raise ProtocolError(f"cannot {verb} after NOT_FINITE: start a new solver from solver.x")

    def _has_ended(self) -> bool:
        return self.is_done

    @property
    def is_done(self) -> bool:
        return self.action is Action.DONE

    @property
    def status(self) -> Status:
        if self.action is None:
            return Status.START if self.is_new else Status.RESTART
        final = status_after(self.reason)
        return Status[self.action.name] if final is None else final

    def _announce(self) -> None:
        self.halting.clock.start()
        if self._watcher.log:
            m, n = self.shape
            self._watcher.log.heading(f"{self._title()}: m = {m}, n = {n}, {self.vectors.dtype}")

    def _sign_off(self) -> None:
        self.halting.clock.stop()
        if self._watcher.log:
            self._watcher.log.summary(self.status.name, self.info())

    # Serving it.

    def multiply(self, forward: Update, adjoint: Update) -> None:
        """Do the pending action, if it is a product."""
        operands = self.operands
        if self.action is Action.FORWARD:
            operands.u = forward(operands.u, operands.v)
        elif self.action is Action.ADJOINT:
            operands.v = adjoint(operands.v, operands.u)

    def add_product(self, image: Vector) -> None:
        """Do the pending product, given Av or Aᵀu."""

        def add(y: Vector, _: Vector) -> Vector:
            return self.vectors.combine(y, image, 1.0, 1.0)

        self.multiply(add, add)

    def step_through_products(self, forward: Update, adjoint: Update, follow: Update) -> Action:
        """Step, and do each product, until another action comes. Return that.

        `follow` is the adjoint for the very u that `forward` returned last. This is `multiply`
        in line, since on a small problem the cost of calling that would show.
        """
        step, operands, swept = self.step, self.operands, False
        is_forward, is_adjoint = Action.FORWARD, Action.ADJOINT
        while True:
            action = step()
            if action is is_forward:
                operands.u = forward(operands.u, operands.v)
            elif action is is_adjoint:
                operands.v = (follow if swept and self.u_kept else adjoint)(operands.v, operands.u)
            else:
                return action
            swept = action is is_forward
