"""The way from the caller's problem to the solver's, and back.

The caller minimises ‖W(Ax − b)‖² + damp²‖x‖², starting from x0. The solver works on y, where
x = shift + Py, with the matrix WAP. Under a preconditioner the damping must stay on ‖x‖, so it
leaves the solver and is stacked under that matrix:

    minimise  ‖ [WAP; damp·P]·y − [W(b − A·shift); −damp·shift] ‖.

The shift is zero, unless P cannot be inverted to turn x0 into a guess at y. Then it is x0.
"""

from math import hypot, isfinite, nan
from typing import Any

from attrs import evolve

from lsqsolve.krylov._point import other_leg
from lsqsolve.methods._guess import guess_is_useless
from lsqsolve.operators._layout import Layout
from lsqsolve.operators._products import Products
from lsqsolve.operators._system import LinearSystem, fingerprint
from lsqsolve.protocol import Info, Reason
from lsqsolve.solvers._options import Options
from lsqsolve.solvers._solver import Setup
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.stepping._frame import Frame


class Transform:
    """Takes b, x0 and the options to the solver's problem, and its y and info back."""

    def __init__(
        self,
        system: LinearSystem,
        b: Vector,
        *,
        guess: Vector | None,
        layout: Layout | None,
        keeps_problem: bool,
    ) -> None:
        """`keeps_problem` says that the solver's problem only stands in for the caller's."""
        self.system, self.vectors, self.guess = system, system.vectors, guess
        self.layout, self.keeps_problem = layout, keeps_problem
        weights = system.weighted.weights
        self.b = b if weights is None else self.vectors.copy(weights.map.matvec(b))

    # To the solver.

    def options(self, options: Options) -> Options:
        scaling = self.system.scaling
        if getattr(options, "wantse", False) and scaling and scaling.diagonal is None:
            raise ValueError('wantse needs precond to be a vector or "columns", not an operator')
        stacked: dict[str, Any] = {"damp": 0.0}
        return evolve(options, **stacked) if self.system.damp else options

    def setup(self, out: Any, shift: Vector | None = None) -> Setup:
        """A `shift` that is given is kept, however poor a guess it is."""
        system, rhs = self.system, self._right_hand_side(shift)
        y0 = self.guess if shift is None else None
        if y0 is not None and system.scaling is not None:
            if system.scaling.diagonal is None:
                y0, (rhs, shift) = None, self._shifted_if_useful(rhs, y0)
            else:
                y0 = y0 / system.scaling.diagonal
        n, space = system.shape[1], system.weighted.space
        return Setup(
            b=rhs, n=n, vectors=self.vectors, space=space, out=out, x0=y0, frame=self.frame(shift)
        )

    def frame(self, shift: Vector | None = None) -> Frame:
        system, vectors = self.system, self.vectors
        return Frame(
            weights=fingerprint(system.weighted.weights, vectors),
            scaling=fingerprint(system.scaling, vectors),
            b=vectors.fingerprint(self.b) if system.damp or shift is not None else None,
            damp=system.damp,
            shift=shift,
        )

    def _right_hand_side(self, shift: Vector | None) -> Vector:
        system, vectors, rhs = self.system, self.vectors, self.b
        if shift is not None:
            if not isfinite(vectors.norm(None, shift)):
                raise ValueError("x0 must be finite")
            rhs = vectors.combine(vectors.copy(rhs), system.weighted.map.matvec(shift), 1.0, -1.0)
        if system.damp:
            lower = vectors.zeros(system.shape[1]) if shift is None else -system.damp * shift
            rhs = vectors.xp.concat([rhs, lower])
        return rhs

    def _shifted_if_useful(self, rhs: Vector, guess: Vector) -> tuple[Vector, Vector | None]:
        vectors, shifted = self.vectors, self._right_hand_side(guess)
        residual = vectors.norm(shifted)
        if not isfinite(residual) or guess_is_useless(residual, vectors.norm(rhs), vectors.eps):
            return rhs, None
        return shifted, vectors.copy(guess)

    # Back to the caller.

    def x(self, y: Vector, shift: Vector | None) -> Vector:
        vectors, scaling = self.vectors, self.system.scaling
        if scaling is None and shift is None:
            return y
        x = vectors.copy(y if scaling is None else scaling.map.matvec(y))
        return x if shift is None else vectors.combine(x, shift, 1.0, 1.0)

    def standard_errors(self, se: Vector) -> Vector:
        scaling = self.system.scaling
        return se if scaling is None else se * self.vectors.xp.abs(scaling.diagonal)

    def info(self, info: Info, x: Vector, shift: Vector | None) -> Info:
        """Under a preconditioner, the caller's gradient cannot be had without two more products."""
        if not self.keeps_problem:
            return info
        damp, products = self.system.damp, info.products + (shift is not None)
        if info.reason is Reason.NOT_FINITE:
            x_norm = self.vectors.norm(None, x)
            r_norm, grad_norm = other_leg(info.r_norm, damp * x_norm), nan
        else:
            plain = self.system.weighted.products(None)
            r_norm, grad_norm, x_norm = measure(plain, self.b, x, damp * damp, self.vectors)
            products += 2
        rbar_norm = hypot(r_norm, damp * x_norm)
        info = evolve(info, r_norm=r_norm, rbar_norm=rbar_norm, grad_norm=grad_norm, x_norm=x_norm)
        return evolve(info, products=products, multiplier=damp * damp, obj=rbar_norm * rbar_norm)


def measure(
    products: Products, b: Vector, x: Vector, multiplier: float, vectors: Vectors
) -> tuple[float, float, float]:
    """Return ‖Ax − b‖, ‖Aᵀ(Ax − b) + λx‖ and ‖x‖."""
    residual = products.forward(vectors.scale(vectors.copy(b), -1.0), x)
    gradient = products.adjoint_after_forward(vectors.scale(vectors.copy(x), multiplier), residual)
    return vectors.norm(residual), vectors.norm(None, gradient), vectors.norm(None, x)
