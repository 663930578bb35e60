"""The stepper for a machine of its own, which says what it needs and takes the answers.

`Machine.request` changes nothing, so a halt, a limit or a checkpoint may come between any two
answers, and the machine can go on from just there.
"""

from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from attrs import define

from lsqsolve.protocol import Action, Reason
from lsqsolve.spaces._base import UVector, Vector, Vectors, VVector
from lsqsolve.stepping._base import BaseStepper

PRODUCTS = Action.FORWARD, Action.ADJOINT


class Request(NamedTuple):
    """An action, with the point to evaluate or the vector to multiply."""

    action: Action
    vector: Vector = None


class Machine(Protocol):
    options: Any
    iter: int
    ending: Reason | None

    def request(self) -> Request:
        """What it needs next: a TEST after each iteration, and DONE once it has an `ending`."""

    def take(self, answer: Vector) -> None: ...

    def reopen(self) -> None:
        """Go on from an end of its own."""


@define(eq=False, repr=False, kw_only=True)
class Exchange:
    """The vectors that the caller sees. The machine keeps its own, so these cannot harm it.

    A product is added to zero and reads a vector of length near 1, which suits half precision
    and finite differences.
    """

    vectors: Vectors
    u: UVector
    v: VVector
    factor: float = 1.0  # the power of two that brought the product's vector to that length

    def offer(self, request: Request) -> None:
        vectors, (action, vector) = self.vectors, request
        if action is Action.FORWARD:
            self.factor = vectors.normaliser(vectors.v_norm(vector))
            self.u, self.v = vectors.zeros(vectors.size(self.u)), self.factor * vector
        elif action is Action.ADJOINT:
            self.factor = vectors.normaliser(vectors.u_norm(vector))
            self.u, self.v = self.factor * vector, vectors.zeros(vectors.size(self.v))

    def answer(self, action: Action) -> Vector:
        vectors = self.vectors
        if action is Action.FORWARD:
            return vectors.accept(self.u, "u") / self.factor
        return vectors.accept(self.v, "v") / self.factor if action is Action.ADJOINT else None

    def shows_answer(self, action: Action) -> bool:
        """Whether the action has plainly been served. If not, it is safe to ask again."""
        if action is Action.ADJOINT:
            return self.vectors.v_norm(self.answer(action)) > 0.0
        if action is Action.FORWARD:
            return self.vectors.u_norm(self.answer(action)) > 0.0
        return action is Action.TEST


_Options = TypeVar("_Options")
_Info = TypeVar("_Info")


@define(eq=False, repr=False, kw_only=True, slots=False)  # so that it mixes with another base
class RequestStepper(BaseStepper[_Options, _Info], Generic[_Options, _Info]):
    """A subclass gives `info` and `x`, and the types of `machine` and `history` for the codec."""

    machine: Machine
    exchange: Exchange
    ending: Reason = Reason.RUNNING
    awaits_answer: bool = False
    shown: int = 0  # the last iteration that has been watched

    def __attrs_post_init__(self) -> None:
        self.operands = self.exchange
        self.adopt(self.options)

    def adopt(self, options: _Options) -> None:
        super().adopt(options)
        self.machine.options = options

    @np.errstate(all="ignore")  # the machine deals with what is not finite
    def step(self) -> Action:
        if self.action is Action.DONE:
            return Action.DONE
        if self.action is None:
            self._announce()
        halt = self.agreed_halt()
        if halt is Reason.STOPPED:  # then the caller need not have served the action
            self.owes_product()
        if self.awaits_answer and self.action is not None:
            self._absorb(self.action)
        self.action = self._next_action(halt)
        return self.action

    def stop(self) -> None:
        if not self.is_done:
            self.halting.ask_stop()

    def reopen(self, options: _Options) -> None:
        self.adopt(options)
        if self.machine.request().action is Action.DONE:
            self.machine.reopen()
        self.action, self.ending = None, Reason.RUNNING
        self.halting.clear()

    def owes_product(self) -> bool:
        """Never: the next step repeats an action that has not plainly been served."""
        if self.awaits_answer and self.action is not None:
            self.awaits_answer = self.exchange.shows_answer(self.action)
        return False

    def agreed_halt(self) -> Reason | None:
        if self.vectors.distributed:
            self.halting.send()
            self.vectors.read([0.0], ())  # the signal rides on a reduction
            self.halting.receive()
        return self.halting.poll()

    def end(self, reason: Reason) -> Action:
        self._show()
        self.action, self.ending, self.awaits_answer = Action.DONE, reason, False
        self._sign_off()
        return Action.DONE

    def _absorb(self, action: Action) -> None:
        answer, self.awaits_answer = self.exchange.answer(action), False
        self.products += action in PRODUCTS
        self.machine.take(answer)

    def _next_action(self, halt: Reason | None) -> Action:
        machine = self.machine
        while (request := machine.request()).action is not Action.DONE:
            if halt is not None:
                return self.end(halt)
            is_test = request.action is Action.TEST
            if is_test and not (self._show() and self._watcher.tests_at(self.shown)):
                machine.take(None)
            elif (action := self._ask(request)) is not None:
                return action
        assert machine.ending is not None
        return self.end(machine.ending)

    def _ask(self, request: Request) -> Action | None:
        """Put a request to the caller. A subclass that answers it instead returns None."""
        self.exchange.offer(request)
        self.awaits_answer = True
        return request.action

    def _show(self) -> bool:
        """Show the present iteration if it is new, and say whether it was."""
        if self.machine.iter == self.shown:
            return False
        self.shown = self.machine.iter
        self._watcher.show(self.shown, self.info, self.history)
        return True

    @property
    def iter(self) -> int:
        return self.shown

    @property
    def is_new(self) -> bool:
        return self.action is None and not self.products

    @property
    def reason(self) -> Reason:
        return self.ending

    def position(self) -> dict[str, Any]:
        return {"products": self.products, "action": self.action, "info": repr(self.info())}
