"""A linear map as a pair of functions on the solver's own vectors."""

from collections.abc import Callable
from typing import Any

from attrs import define

from lsqsolve.spaces._base import Vector, Vectors

Function = Callable[[Vector], Vector]


@define(eq=False, repr=False)
class Map:
    """v ↦ Av and u ↦ Aᵀu. A result may be a buffer that the next call overwrites."""

    matvec: Function
    rmatvec: Function

    def after(self, first: "Map | None") -> "Map":
        if first is None:
            return self
        return Map(lambda v: self.matvec(first.matvec(v)), lambda u: first.rmatvec(self.rmatvec(u)))


def multiple(a: float) -> Function:
    return lambda x: a * x


def diagonal_map(diagonal: Vector, vectors: Vectors) -> Map:
    conjugate = vectors.xp.conj(diagonal) if vectors.is_complex else diagonal
    return Map(lambda v: diagonal * v, lambda u: conjugate * u)


def with_conjugation(matvec: Function, transposed: Function, xp: Any, is_complex: bool) -> Map:
    """Aᴴu = conj(Aᵀ conj(u)), which spares a conjugated copy of A."""
    return Map(matvec, (lambda u: xp.conj(transposed(xp.conj(u)))) if is_complex else transposed)
