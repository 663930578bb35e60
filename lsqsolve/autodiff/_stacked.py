"""The matrix T = [WAP; dLP] of a solved problem, and the solves of a backward pass with it."""

import warnings
from math import sqrt
from typing import Any

from lsqsolve._warn import warn
from lsqsolve.autodiff._problem import Problem
from lsqsolve.drivers._functions import lsqr
from lsqsolve.methods._guess import guess_is_useless
from lsqsolve.operators._operator import Operator
from lsqsolve.protocol import ConvergenceWarning, Reason
from lsqsolve.solvers._keywords import LsqrKeywords
from lsqsolve.spaces._base import Vector

_COMPATIBLE = Reason.COMPATIBLE, Reason.COMPATIBLE_AT_PRECISION


class Stacked:
    """The lower block is left out where d = 0. For LSTR and LSRT it is dI, and never varies."""

    def __init__(
        self, problem: Problem, multiplier: float, options: LsqrKeywords, *, scaling_follows_A: bool
    ) -> None:
        self.problem, self.vectors, self._options = problem, problem.vectors, options
        self._d, self._scaling_follows_A = sqrt(multiplier), scaling_follows_A
        self._is_damped = problem.scaling_name == "precond"
        m, n = problem.A.shape
        A, _ = problem.plain_map(problem.A, "A", n)
        W, self._upper_rows = problem.plain_map(problem.W, "weights", m)
        self._L, lower_rows = problem.plain_map(problem.L, "penalty", n)
        self.scaling, _ = problem.plain_map(problem.P, problem.scaling_name, n)
        self._WA, self._lower_rows = W.after(A), lower_rows if self._d else 0
        self.weighted_b = self.vectors.copy(W.matvec(self.vectors.accept(problem.b, "b")))
        self.operator = Operator(
            (self._upper_rows + self._lower_rows, n), self._times, self._adjoint
        )
        self.x0 = None if problem.x0 is None else self._guess_if_used(problem.x0)

    def _guess_if_used(self, given: Vector) -> Vector | None:
        vectors, x0 = self.vectors, self.vectors.accept(given, "x0")
        norms = vectors.u_norm(self.misfit(x0, None)), vectors.u_norm(self.weighted_b)
        return None if guess_is_useless(norms[0], norms[1], vectors.eps) else x0

    def _stack(self, upper: Vector, lower: Vector) -> Vector:
        return self.vectors.xp.concat([upper, lower]) if self._d else upper

    def _times(self, y: Vector) -> Vector:
        x = self.scaled(y)
        return self._stack(self._WA.matvec(x), self._lower(x, y))

    def _lower(self, x: Vector, y: Vector) -> Vector:
        return self._d and self._d * (self._L.matvec(x) if self._is_damped else y)

    def _adjoint(self, u: Vector) -> Vector:
        image = self.scaling.rmatvec(self.unscaled_adjoint(u))
        return image + self._d * u[self._upper_rows :] if self._d and not self._is_damped else image

    def unscaled_adjoint(self, u: Vector) -> Vector:
        """The adjoint of the blocks that act on x."""
        image = self._WA.rmatvec(u[: self._upper_rows])
        if not (self._d and self._is_damped):
            return image
        return self.vectors.copy(image) + self._d * self._L.rmatvec(u[self._upper_rows :])

    def scaled(self, y: Vector) -> Vector:
        return self.vectors.copy(self.scaling.matvec(y))

    def misfit(self, x: Vector, y: Vector | None) -> Vector:
        """c − Ty."""
        return self._stack(self.weighted_b - self._WA.matvec(x), -self._lower(x, y))

    def coordinates(self, x: Vector) -> Vector:
        """y = P⁻¹(x − x0), which lies in the range of Tᴴ. So no inverse of P is needed."""
        shift = x if self.x0 is None else x - self.x0
        if self.problem.P is None:
            return shift
        return self.solve(self._stack(self._WA.matvec(shift), self._lower(shift, None)))

    def require_fixed_scaling(self) -> None:
        if self._scaling_follows_A:
            raise ValueError(
                'the solution is not unique, so it depends on precond="columns", which cannot be '
                "differentiated: pass a constant vector as precond, or add damping"
            )

    # The same products, for PyTorch or JAX to differentiate.

    def varied_product(self, varied: Problem, x: Vector) -> Vector:
        upper = varied.times(varied.W, varied.times(varied.A, x))
        return self._stack(upper, self._varied_lower(varied, x))

    def varied_misfit(self, varied: Problem, x: Vector) -> Vector:
        upper = varied.times(varied.W, varied.b - varied.times(varied.A, x))
        return self._stack(upper, -self._varied_lower(varied, x))

    def _varied_lower(self, varied: Problem, x: Vector) -> Vector:
        if self._d and self._is_damped:
            return varied.scalar("damp") * varied.times(varied.L, x)
        return self.vectors.zeros(self._lower_rows)

    # The solves.

    def solve(self, u: Vector) -> Vector:
        """T⁺u."""
        return self._lsqr(self.operator, u).x

    def solve_adjoint(self, v: Vector) -> tuple[Vector, Vector | None]:
        """T⁺ᴴv, and the part of v in the null space of T, or None if there is none."""
        v = self.vectors.copy(v)
        result = self._lsqr(self.operator.H, v)
        if result.info.reason in _COMPATIBLE or not (result.info.converged and result.info.r_norm):
            return result.x, None
        return result.x, v - self._adjoint(result.x)

    def _lsqr(self, operator: Operator, rhs: Vector) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            result = lsqr(operator, rhs, **self._options)
        if not result.info.converged:
            warn(
                "a solve of the backward pass did not converge, so the gradient may be wrong: "
                f"{result.info.reason.message} Allow more iterations, or add damping",
                ConvergenceWarning,
            )
        return result
