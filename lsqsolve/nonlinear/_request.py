"""What a fit needs next, and the vectors through which its caller supplies that."""

from math import nan
from typing import Any, NamedTuple

import numpy as np
from attrs import define

from lsqsolve.protocol import Action
from lsqsolve.spaces._base import UVector, Vector, Vectors, VVector
from lsqsolve.spaces._dtypes import working_dtype

PRODUCTS = Action.FORWARD, Action.ADJOINT
COMPLEX_RESIDUAL = (
    "the residual is complex, but x is real: return its real and imaginary parts end to end, or "
    "make x0 complex"
)


def eps_of(array: Any) -> float:
    return float(np.finfo(working_dtype(getattr(array, "dtype", np.float64), "r")).eps)


class Request(NamedTuple):
    """An action, with the point to evaluate or the vector to multiply."""

    action: Action
    vector: Vector = None


@define(eq=False, repr=False, kw_only=True)
class Exchange:
    """The vectors that the caller sees. The fit keeps its own, so none of these can harm it.

    A product is added to zero and reads a vector of length near 1, which suits half precision
    and finite differences. A residual that is still to be supplied is NaN.
    """

    vectors: Vectors
    u: UVector
    v: VVector
    trial: VVector
    r: UVector
    factor: float = 1.0  # the power of two that brought the product's vector to that length
    r_touched: bool = False
    r_eps: float = 0.0  # of the type in which the caller gave r, which may be coarser than x

    def offer(self, request: Request) -> None:
        vectors, (action, vector) = self.vectors, request
        if action is Action.RESIDUAL:
            self.trial, self.r_touched = vectors.copy(vector), False
            self.r = vectors.zeros(vectors.size(self.r)) + nan
        elif action is Action.FORWARD:
            self.factor = vectors.normaliser(vectors.v_norm(vector))
            self.u, self.v = vectors.zeros(vectors.size(self.u)), self.factor * vector
        elif action is Action.ADJOINT:
            self.factor = vectors.normaliser(vectors.u_norm(vector))
            self.u, self.v = self.factor * vector, vectors.zeros(vectors.size(self.v))

    def set_r(self, value: Any) -> None:
        if value is None:
            raise TypeError("r is None: it must be the residual at solver.trial")
        if "complex" in str(getattr(value, "dtype", "")) and not self.vectors.is_complex:
            raise TypeError(COMPLEX_RESIDUAL)
        self.r, self.r_touched = self.vectors.assign(self.r, value, "r"), True
        self.r_eps = eps_of(value)

    def answer(self, action: Action) -> Vector:
        vectors = self.vectors
        if action is Action.RESIDUAL:
            return vectors.copy(vectors.accept(self.r, "r"))
        if action is Action.FORWARD:
            return vectors.accept(self.u, "u") / self.factor
        return vectors.accept(self.v, "v") / self.factor if action is Action.ADJOINT else None

    def shows_answer(self, action: Action) -> bool:
        """Whether the action has plainly been served. If not, it is safe to ask again."""
        if action is Action.ADJOINT:
            return self.vectors.v_norm(self.answer(action)) > 0.0
        if action is Action.FORWARD:
            return self.vectors.u_norm(self.answer(action)) > 0.0
        if action is Action.RESIDUAL:
            return self.vectors.u_norm(self.answer(action)) >= 0.0
        return action is Action.TEST
