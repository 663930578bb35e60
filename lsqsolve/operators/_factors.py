"""The weights W and the scaling P, each a vector that stands for a diagonal, or a matrix."""

from typing import Any

import numpy as np
from attrs import define

from lsqsolve.operators._layout import Layout, flat
from lsqsolve.operators._maps import Map, diagonal_map
from lsqsolve.operators._matrices import as_map, is_operator, is_sparse, recognise
from lsqsolve.spaces._array_api import library_of
from lsqsolve.spaces._base import Vector, Vectors


def recognise_factor(value: Any, name: str, layout: Layout | None) -> Any:
    """Return weights or a scaling as None, "columns", a flat array, or a matrix of any kind."""
    if value is None or (isinstance(value, str) and value == "columns" and name != "weights"):
        return value
    if isinstance(value, str):
        choices = (
            "a vector or an operator" if name == "weights" else 'a vector, an operator or "columns"'
        )
        raise ValueError(f"{name} must be {choices}, not {value!r}")
    if not (is_operator(value) or is_sparse(value)):
        value = flat(value, name, layout)
        if len(value.shape) != 2:
            return value
    return recognise(value, name)


@define(eq=False, repr=False)
class Factor:
    """W or P, on the solver's vectors."""

    map: Map
    shape: tuple[int, int]
    diagonal: Vector | None = None

    @classmethod
    def of_diagonal(cls, diagonal: Vector, vectors: Vectors) -> "Factor":
        size = vectors.size(diagonal)
        return cls(diagonal_map(diagonal, vectors), (size, size), diagonal)

    @classmethod
    def of(cls, value: Any, name: str, size: int, vectors: Vectors) -> "Factor":
        """Take what `recognise_factor` returned, to multiply vectors of the given size."""
        if len(value.shape) == 2:
            if value.shape[1] != size or (name != "weights" and value.shape[0] != size):
                raise ValueError(f"{name} must have shape {(size, size)}, not {tuple(value.shape)}")
            return cls(as_map(value, vectors, name), (value.shape[0], size))
        xp = vectors.xp
        if xp is None:
            raise TypeError(f"with a Space of your own, {name} must be an Operator")
        if xp is not np and not library_of(value):
            vectors.check_array(value, name, size)
            value = vectors.from_numpy(value, "v")
        diagonal = vectors.accept(value, name, size)
        if not bool(xp.all(xp.isfinite(diagonal))):
            raise ValueError(f"{name} must be finite")
        if name != "weights" and bool(xp.any(diagonal == 0.0)):
            raise ValueError(f"{name} has a zero entry, so it is singular")
        return cls.of_diagonal(diagonal, vectors)
