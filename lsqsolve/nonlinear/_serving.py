"""Serving a fit with a caller's functions."""

from lsqsolve.nonlinear._model import Model
from lsqsolve.nonlinear._solver import NLS
from lsqsolve.operators._maps import Map
from lsqsolve.protocol import Action, Reason
from lsqsolve.solvers._shell import stepper_of
from lsqsolve.spaces._base import Vector
from lsqsolve.stepping._requests import PRODUCTS


class _HaltedError(Exception):
    """A limit was reached among the evaluations for a finite-difference Jacobian."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason


class Server:
    def __init__(self, solver: NLS, model: Model, first_residual: Vector) -> None:
        self.solver, self._stepper, self._model = solver, stepper_of(solver), model
        self._first_residual = first_residual
        self._products: Map | None = None

    def step(self) -> Action:
        return self.solver.step()

    def serve(self, *, after_forward: bool = False) -> None:
        try:
            self._serve(self.solver.action)
        except _HaltedError as halt:
            self._stepper.end(halt.reason)

    def _serve(self, action: Action | None) -> None:
        solver, exchange = self.solver, self._stepper.exchange
        if action is Action.RESIDUAL:
            is_first = self._stepper.evaluations == 0
            solver.r = self._first_residual if is_first else self._model.residual(solver.trial)
            exchange.r_eps = self._model.eps
        elif action is Action.JACOBIAN:
            self._linearise()
        elif action in PRODUCTS:
            products = self._products or self._linearise()  # a loaded fit has none yet
            self._stepper.multiply(products.forward, products.adjoint)

    def _linearise(self) -> Map:
        solver, self._products = self.solver, None  # the old Jacobian's memory is free now
        J = self._model.jacobian(solver.x, solver.r, self._counted_residual)
        if J.has_column_lengths and solver.action is Action.JACOBIAN:
            solver.set_column_lengths(J.column_lengths)
        self._products = J.map
        return self._products

    def _counted_residual(self, x: Vector) -> Vector:
        stepper = self._stepper
        if reason := stepper.agreed_halt() or stepper.limit_on(Action.RESIDUAL):
            raise _HaltedError(reason)
        r = self._model.residual(x)
        stepper.evaluations += 1
        return r
