"""Serving a fit with a caller's functions until it is done."""

from contextlib import ExitStack

from lsqsolve.drivers._loop import Watch
from lsqsolve.drivers._progress import progress_bar, standing
from lsqsolve.nonlinear._model import Model
from lsqsolve.nonlinear._request import PRODUCTS
from lsqsolve.nonlinear._solver import NLS, stepper_of
from lsqsolve.operators._products import Products
from lsqsolve.protocol import Action, Reason
from lsqsolve.spaces._base import Vector


class _HaltedError(Exception):
    """A limit was reached among the evaluations for a finite-difference Jacobian."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason


class Server:
    def __init__(self, solver: NLS, model: Model, first_residual: Vector) -> None:
        self._solver, self._stepper, self._model = solver, stepper_of(solver), model
        self._first_residual = first_residual
        self._products: Products | None = None

    def serve(self) -> None:
        try:
            self._serve(self._solver.action)
        except _HaltedError as halt:
            self._stepper.end(halt.reason)

    def _serve(self, action: Action | None) -> None:
        solver, exchange = self._solver, self._stepper.exchange
        if action is Action.RESIDUAL:
            is_first = self._stepper.evaluations == 0
            solver.r = self._first_residual if is_first else self._model.residual(solver.trial)
            exchange.r_eps = self._model.eps
        elif action is Action.JACOBIAN:
            self._linearise()
        elif action in PRODUCTS:
            products = self._products or self._linearise()  # a loaded fit has none yet
            if action is Action.FORWARD:
                exchange.u = products.forward(exchange.u, exchange.v)
            else:
                exchange.v = products.adjoint(exchange.v, exchange.u)

    def _linearise(self) -> Products:
        solver, self._products = self._solver, None  # the old Jacobian's memory is free now
        J = self._model.jacobian(solver.x, solver.r, self._counted_residual)
        if J.has_column_lengths and solver.action is Action.JACOBIAN:
            solver.set_column_lengths(J.column_lengths)
        self._products = J.products(None, direct=True)
        return self._products

    def _counted_residual(self, x: Vector) -> Vector:
        stepper = self._stepper
        if reason := stepper.agreed_halt() or stepper.limit_on(Action.RESIDUAL):
            raise _HaltedError(reason)
        r = self._model.residual(x)
        stepper.evaluations += 1
        return r


def drive(solver: NLS, server: Server, watch: Watch) -> None:
    from lsqsolve.drivers._saving import Saver

    stepper = stepper_of(solver)
    with ExitStack() as stack:
        show = saver = None
        if watch.progress:
            bar = progress_bar("NLS", lambda: stepper.shown, lambda: _standing(solver))
            show = stack.enter_context(bar)
        if watch.checkpoint is not None:
            path, every = watch.checkpoint, watch.checkpoint_every
            saver = stack.enter_context(Saver(solver, path, every, stepper.fit.space))
        if watch.callback is not None:
            stack.enter_context(stepper.pausing())

        seen = stepper.shown
        while solver.action is not Action.DONE:
            solver.step()
            if show:
                show()
            if saver and solver.action:
                saver.between_steps()
            try:
                if watch.callback is not None and stepper.shown > seen:
                    seen = stepper.shown
                    watch.callback(solver)
                server.serve()
            except BaseException:
                if saver:
                    saver.after_failure()
                raise


def _standing(solver: NLS) -> str:
    info = solver.info
    return standing(info.r_norm, info.grad_norm, 0.0, is_done=not solver.action)
