"""Serving a fit with a caller's functions."""

import numpy as np

from lsqsolve.nonlinear._fit import Phase
from lsqsolve.nonlinear._model import Model
from lsqsolve.nonlinear._solver import NLS
from lsqsolve.operators._arrays import is_sparse
from lsqsolve.operators._system import LinearSystem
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
        self._J: LinearSystem | None = None

    def step(self) -> Action:
        return self.solver.step()

    def serve(self, *, after_forward: bool = False) -> None:
        try:
            self._serve(self.solver.action)
        except _HaltedError as halt:
            self._stepper.end(halt.reason)

    def _serve(self, action: Action | None) -> None:
        exchange = self._stepper.exchange
        if action is Action.RESIDUAL:
            is_first = self._stepper.evaluations == 0
            exchange.r = self._first_residual if is_first else self._model.residual(exchange.trial)
            exchange.r_touched, exchange.r_eps = True, self._model.eps
        elif action is Action.JACOBIAN:
            self._on_jacobian()
        elif action in PRODUCTS:
            products = (self._J or self._linearise()).map  # a loaded fit has none yet
            if action is Action.FORWARD and products.sweeps:  # whose adjoint we could not use
                self._stepper.add_product(products.matvec(exchange.v))
            else:
                self._stepper.multiply(products.forward, products.adjoint)

    def _linearise(self) -> LinearSystem:
        self._J = self._model.jacobian(self.solver.x, self.solver.r, self._counted_residual)
        return self._J

    def _on_jacobian(self) -> None:
        solver, fit, self._J = self.solver, self._stepper.machine, None  # which frees the old one
        if fit.phase is not Phase.JACOBIAN:  # it is said again after a halt, and made when needed
            return
        is_small = fit.vectors.xp is np and fit.effort.can_factorise(len(fit.point.r))
        if is_small and self._model.uses_differences:
            fit.set_columns(self._model.differences(solver.x, solver.r, self._counted_residual).T)
        elif (J := self._linearise()).is_stored and is_small:
            matrix = J.matrix.astype(fit.vectors.dtype, copy=False)
            columns = (matrix.toarray() if is_sparse(matrix) else matrix).T
            fit.set_columns(np.array([J.weigh(np.ascontiguousarray(each)) for each in columns]))
        elif J.has_column_lengths:
            fit.set_column_lengths(J.column_lengths)

    def _counted_residual(self, x: Vector) -> Vector:
        stepper = self._stepper
        if reason := stepper.agreed_halt() or stepper.limit_on(Action.RESIDUAL):
            raise _HaltedError(reason)
        r = self._model.residual(x)
        stepper.evaluations += 1
        return r
