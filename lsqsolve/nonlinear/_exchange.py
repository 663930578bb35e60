"""The vectors through which a fit's caller supplies a residual."""

from math import nan
from typing import Any

import numpy as np
from attrs import define

from lsqsolve.protocol import Action
from lsqsolve.spaces._base import UVector, Vector, VVector
from lsqsolve.spaces._dtypes import working_dtype
from lsqsolve.stepping._requests import Exchange, Request

COMPLEX_RESIDUAL = (
    "the residual is complex, but x is real: return its real and imaginary parts end to end, or "
    "make x0 complex"
)


def eps_of(array: Any) -> float:
    return float(np.finfo(working_dtype(getattr(array, "dtype", np.float64), "r")).eps)


@define(eq=False, repr=False, kw_only=True)
class FitExchange(Exchange):
    """A residual that is still to be supplied is NaN."""

    trial: VVector
    r: UVector
    r_touched: bool = False
    r_eps: float = 0.0  # of the type in which the caller gave r, which may be coarser than x

    def offer(self, request: Request) -> None:
        vectors, (action, vector) = self.vectors, request
        if action is Action.RESIDUAL:
            self.trial, self.r_touched = vectors.copy(vector), False
            self.r = vectors.zeros(vectors.size(self.r)) + nan
        super().offer(request)

    def set_r(self, value: Any) -> None:
        if value is None:
            raise TypeError("r is None: it must be the residual at solver.trial")
        if "complex" in str(getattr(value, "dtype", "")) and not self.vectors.is_complex:
            raise TypeError(COMPLEX_RESIDUAL)
        self.r, self.r_touched = self.vectors.assign(self.r, value, "r"), True
        self.r_eps = eps_of(value)

    def answer(self, action: Action) -> Vector:
        if action is Action.RESIDUAL:
            return self.vectors.copy(self.vectors.accept(self.r, "r"))
        return super().answer(action)

    def shows_answer(self, action: Action) -> bool:
        if action is Action.RESIDUAL:
            return self.vectors.u_norm(self.answer(action)) >= 0.0
        return super().shows_answer(action)
