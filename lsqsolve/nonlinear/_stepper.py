"""Between a fit and its caller: the vectors that they exchange, the limits, and the watching."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

import numpy as np
from attrs import define, field

from lsqsolve.nonlinear._fit import Fit, Phase
from lsqsolve.nonlinear._info import NlsInfo
from lsqsolve.nonlinear._options import NlsOptions
from lsqsolve.nonlinear._request import PRODUCTS, Exchange
from lsqsolve.protocol import Action, ConvergenceTest, ProtocolError, Reason, Status, status_after
from lsqsolve.stepping._halting import Halting
from lsqsolve.stepping._log import Log

_NORMS = "r_norm", "grad_norm", "x_norm", "step_norm"


@define(eq=False, repr=False, kw_only=True)
class FitStepper:
    """A halt or a limit leaves the fit as it is, so that it can go on from just there."""

    fit: Fit
    exchange: Exchange
    halting: Halting
    out: TextIO | None
    shape: tuple[int, int]  # over all ranks
    origin: tuple[float, ...] = ()  # the fingerprints by which `nls` knows its checkpoint

    action: Action | None = None
    reason: Reason = Reason.RUNNING
    awaits_answer: bool = False
    must_name_x: bool = False  # whether JACOBIAN is to be said again before any product
    evaluations: int = 0
    products: int = 0
    shown: int = 0  # the last iteration that has been watched
    history: list[NlsInfo] = field(factory=list)
    _tests_always: bool = field(default=False, init=False)

    def __attrs_post_init__(self) -> None:
        self.halting.set_time_limit(self.fit.options.time_limit)

    @np.errstate(all="ignore")  # the fit deals with what is not finite
    def step(self) -> Action:
        if self.action is Action.DONE:
            return Action.DONE
        if self.action is None:
            self._announce()
        halt = self.agreed_halt()
        if self.awaits_answer and self.action is not None:
            self._absorb(self.action, halt)
        self.action = self._next_action(halt)
        return self.action

    def agreed_halt(self) -> Reason | None:
        if self.fit.vectors.distributed:
            self.halting.send()
            self.fit.vectors.read([0.0], ())  # the signal rides on a reduction
            self.halting.receive()
        return self.halting.poll()

    def _absorb(self, action: Action, halt: Reason | None) -> None:
        exchange = self.exchange
        if halt is Reason.STOPPED and not exchange.shows_answer(action):
            self.awaits_answer = False
            return
        if action is Action.RESIDUAL and not exchange.r_touched:
            raise ProtocolError("after RESIDUAL, set solver.r = residual(solver.trial)")
        answer, self.awaits_answer = exchange.answer(action), False
        self.evaluations += action is Action.RESIDUAL
        self.products += action in PRODUCTS
        if self.fit.phase is Phase.START:
            self.fit.stopping.eps = max(self.fit.vectors.eps, exchange.r_eps)
        self.fit.take(answer)

    def _next_action(self, halt: Reason | None) -> Action:
        fit = self.fit
        while fit.phase is not Phase.DONE:
            if halt is not None:
                return self.end(halt)
            request = fit.request()
            if request.action is Action.TEST and not (self._show() and self._tests_now()):
                fit.take(None)
            elif (product := fit.own_answer(request)) is not None:
                fit.take(product)
            elif limit := self.limit_on(request.action):
                return self.end(limit)
            elif self.must_name_x and request.action in PRODUCTS:
                self.must_name_x = False
                return Action.JACOBIAN
            else:
                self.must_name_x &= request.action is not Action.JACOBIAN
                self.exchange.offer(request)
                self.awaits_answer = True
                return request.action
        assert fit.ending is not None
        return self.end(fit.ending)

    def limit_on(self, action: Action) -> Reason | None:
        options = self.fit.options
        if action is Action.RESIDUAL and _reached(self.evaluations, options.max_evaluations):
            return Reason.EVALUATION_LIMIT
        if action in PRODUCTS and _reached(self.products, options.max_products):
            return Reason.PRODUCT_LIMIT
        return None

    def end(self, reason: Reason) -> Action:
        self._show()
        self.action, self.reason, self.awaits_answer = Action.DONE, reason, False
        self.halting.clock.stop()
        if log := self._log():
            log.summary(self.status.name, self.info())
        return Action.DONE

    def ask_again(self) -> None:
        """Have the next step repeat the pending action, which may or may not have been served."""
        self.awaits_answer = False

    @contextmanager
    def pausing(self) -> Iterator[None]:
        """Ask for a TEST after every accepted step."""
        self._tests_always = True
        try:
            yield
        finally:
            self._tests_always = False

    def adopt(self, options: NlsOptions) -> None:
        """Take new limits and tolerances, and go on if the fit has ended."""
        self.fit.options = options
        if self.action is Action.DONE:
            if self.fit.phase is Phase.DONE:
                self.fit.reopen()
            self.action, self.reason, self.must_name_x = None, Reason.RUNNING, True
        self.halting.clear()
        self.halting.set_time_limit(options.time_limit)

    @property
    def status(self) -> Status:
        if self.action is None:
            return Status.RESTART if self.must_name_x else Status.START
        ending = status_after(self.reason)
        return Status[self.action.name] if ending is None else ending

    def info(self) -> NlsInfo:
        point = self.fit.point
        return NlsInfo(
            converged=status_after(self.reason) is Status.CONVERGED,
            reason=self.reason,
            iter=self.fit.iter,
            evaluations=self.evaluations,
            products=self.products,
            r_norm=point.r_norm,
            grad_norm=point.grad_norm,
            x_norm=point.x_norm,
            step_norm=self.fit.step_norm,
            obj=0.5 * point.r_norm * point.r_norm,
        )

    # Watching, which never changes the result.

    def _log(self) -> Log | None:
        options, counts = self.fit.options, ("iter", "evaluations", "products")
        if not options.print_level:
            return None
        return Log(options, self.out, _NORMS, counts, ("obj", *_NORMS[:3]))

    def _announce(self) -> None:
        self.halting.clock.start()
        if log := self._log():
            (m, n), fit = self.shape, self.fit
            log.heading(f"NLS, {fit.options.method}: m = {m}, n = {n}, {fit.vectors.dtype}")

    def _show(self) -> bool:
        """Record the present iteration if it is new, and say whether it was."""
        if self.fit.iter == self.shown:
            return False
        self.shown = self.fit.iter
        if self.fit.options.history:
            self.history.append(self.info())
        if (log := self._log()) and log.shows(self.shown):
            log.iteration(self.info())
        return True

    def _tests_now(self) -> bool:
        options = self.fit.options
        every = options.itn_test or int(options.ctest is not ConvergenceTest.SOLVER)
        return self._tests_always or (every > 0 and self.fit.iter % every == 0)


def _reached(count: int, limit: int | None) -> bool:
    return limit is not None and count >= limit
