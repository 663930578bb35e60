"""The weights W, the scaling P and the penalty L: each a matrix, or a vector for a diagonal."""

from functools import cached_property
from math import inf, isfinite
from typing import Any

import numpy as np

from lsqsolve.backends import library_of
from lsqsolve.operators._arrays import accept_finite, flat, is_sparse
from lsqsolve.operators._columns import column_lengths
from lsqsolve.operators._foreign import is_operator
from lsqsolve.operators._layout import Layout, reshaped
from lsqsolve.operators._many import at_unit_length
from lsqsolve.operators._maps import Map, diagonal_map
from lsqsolve.operators._matrices import as_map, recognise
from lsqsolve.operators._operator import Operator
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._mpi import MPIVectors
from lsqsolve.spaces._probe import irregular

Fingerprint = tuple[float, float]

_SCALINGS = "precond", "inverse_scale"


def recognise_factor(value: Any, name: str, layout: Layout | None) -> Any:
    """Return None, "columns", a flat array, or a matrix of any kind."""
    if value is None or (isinstance(value, str) and value == "columns" and name in _SCALINGS):
        return value
    if isinstance(value, str):
        also = ', or "columns"' if name in _SCALINGS else ""
        raise ValueError(f"{name} must be a vector, a matrix or an operator{also}, not {value!r}")
    if is_operator(value):
        return recognise(value, name)
    if not is_sparse(value) or value.ndim == 1 or 1 in value.shape:
        value = flat(value, name, layout)
        if value.ndim == 2 and value.shape[0] == 1 and name != "penalty":  # L may have one row
            value = reshaped(value, (-1,))
    return recognise(value, name) if value.ndim == 2 else value


class Factor:
    """W, P or L on the solver's vectors. Either `diagonal` or `matrix` is None."""

    def __init__(
        self, value: Any, name: str, size: int, vectors: Vectors, unit_vectors: bool = True
    ) -> None:
        """Take what `recognise_factor` returned, to multiply vectors of the given size."""
        self.name, self.vectors = name, vectors
        self.role = "u" if name == "weights" else "v"
        self.matrix, self.diagonal = None, None
        self.shape: tuple[int, int] = size, size
        if len(value.shape) == 2:
            self.matrix, self.shape = value, (value.shape[0], value.shape[1])
            self.map = self._matrix_map(size, unit_vectors)
        else:
            self.diagonal = self._checked_diagonal(value, size)
            self.map = diagonal_map(self.diagonal, vectors)

    def _matrix_map(self, size: int, unit_vectors: bool) -> Map:
        name, shape, is_square = self.name, self.shape, self.name in _SCALINGS
        if shape[1] != size or (is_square and shape[0] != size):
            expected = f"({size},) or ({size if is_square else 'k'}, {size})"
            raise ValueError(f"{name} must have shape {expected}, not {shape}")
        linear = as_map(self.matrix, self.vectors, name)
        if unit_vectors and self.is_operator:
            return at_unit_length(linear, shape, 2 * self.role, self.vectors)
        return linear

    def _checked_diagonal(self, value: Any, size: int) -> Vector:
        name, vectors, xp = self.name, self.vectors, self.vectors.xp
        if xp is None:
            raise TypeError(f"with a Space of your own, {name} must be an Operator")
        if xp is not np and not library_of(value):
            vectors.check_array(value, name, size)
            value = vectors.from_numpy(value, "v")
        diagonal = accept_finite(value, name, size, vectors)
        if name in _SCALINGS and bool(xp.any(diagonal == 0.0)):
            raise ValueError(f"{name} has a zero entry, so it is singular")
        return diagonal

    @property
    def is_operator(self) -> bool:
        return isinstance(self.matrix, Operator)

    @cached_property
    def imprint(self) -> Vector:
        """A vector that depends on every entry, and is zero just where a row is."""
        if self.matrix is None:
            return self.diagonal
        return self.vectors.copy(self.map.matvec(sample(self.shape[1], self.vectors)))

    def fingerprint(self) -> Fingerprint | None:
        return (0.0, 0.0) if self.vectors.xp is None else fingerprint(self.imprint, self.vectors)

    @cached_property
    def singular_range(self) -> tuple[float, float]:
        """Bounds on the singular values, over all ranks. Only a diagonal tells them."""
        if self.diagonal is None:
            return 0.0, inf
        vectors, xp = self.vectors, self.vectors.xp
        sizes = xp.abs(self.diagonal)
        mine = (float(xp.min(sizes)), float(xp.max(sizes))) if self.shape[0] else (inf, 0.0)
        everyone = vectors.ranks.gather(mine) if isinstance(vectors, MPIVectors) else [mine]
        return min(least for least, _ in everyone), max(most for _, most in everyone)

    @cached_property
    def column_lengths(self) -> Vector | None:
        """None for an operator."""
        if self.matrix is None:
            return self.vectors.xp.abs(self.diagonal)
        return None if self.is_operator else column_lengths(self.matrix, None, self.vectors)

    def empty_rows(self) -> int:
        """The number of rows that are zero, over all ranks."""
        vectors = self.vectors
        if vectors.xp is None:
            return 0
        count = float(vectors.xp.sum(vectors.xp.astype(self.imprint == 0.0, vectors.xp.int32)))
        return round(vectors.read([count], ())[0])


def sample(size: int, vectors: Vectors) -> Vector:
    """A fixed vector without a pattern. Checkpoints depend on it."""
    return vectors.from_numpy(np.resize(irregular(min(size, 1021)), size), "v")


def fingerprint(image: Vector, vectors: Vectors) -> Fingerprint | None:
    """Two numbers by which to know a matrix again, from its product with the sample."""
    length, direction = vectors.fingerprint(image)
    return (length, direction) if isfinite(length) else None
