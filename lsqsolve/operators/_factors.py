"""The weights W, the scaling P and the penalty L: each a matrix, or a vector for a diagonal."""

from functools import cached_property
from math import inf, isfinite
from typing import Any

import numpy as np

from lsqsolve.backends import library_of
from lsqsolve.operators._arrays import accept_finite
from lsqsolve.operators._columns import column_lengths
from lsqsolve.operators._maps import AtUnitLength, Diagonal, Map
from lsqsolve.operators._matrices import StoredMap, as_map
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._probe import irregular

Fingerprint = tuple[float, float]

_SCALINGS = "precond", "inverse_scale"


class Factor:
    """W, P or L on the solver's vectors."""

    def __init__(
        self, value: Any, name: str, size: int, vectors: Vectors, unit_vectors: bool = True
    ) -> None:
        """Take a `Map`, or what `recognise_factor` returned, to multiply vectors of this size."""
        self.name, self.vectors = name, vectors
        self.role = "u" if name == "weights" else "v"
        if isinstance(value, Map):
            self.map = value
        elif len(value.shape) == 2:
            self.map = self._matrix_map(value, size, unit_vectors)
        else:
            entries = self._checked_diagonal(value, size)
            conjugates = vectors.xp.conj(entries) if vectors.is_complex else entries
            self.map = Diagonal(entries, conjugates, size, vectors)
        self.shape, self.diagonal = self.map.shape, self.map.diagonal

    @classmethod
    def reciprocal(cls, lengths: Vector, name: str, vectors: Vectors) -> "Factor":
        """The diagonal that divides by these lengths, but for those that are zero."""
        xp = vectors.xp
        scale = 1.0 / xp.where(lengths == 0.0, xp.ones_like(lengths), lengths)
        return cls(scale, name, scale.shape[0], vectors)

    def _matrix_map(self, matrix: Any, size: int, unit_vectors: bool) -> Map:
        name, shape, is_square = self.name, tuple(matrix.shape), self.name in _SCALINGS
        if shape[1] != size or (is_square and shape[0] != size):
            expected = f"({size},) or ({size if is_square else 'k'}, {size})"
            raise ValueError(f"{name} must have shape {expected}, not {shape}")
        linear = as_map(matrix, self.vectors, name)
        linear.least_block = None  # a factor takes one vector at a time
        if isinstance(linear, StoredMap):
            return linear.checked()
        return AtUnitLength(linear, 2 * self.role) if unit_vectors else linear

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
        return self.diagonal is None and not isinstance(self.map, StoredMap)

    @cached_property
    def imprint(self) -> Vector:
        """A vector that depends on every entry, and is zero just where a row is."""
        if self.diagonal is not None:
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
        everyone = vectors.gather(mine)
        return min(least for least, _ in everyone), max(most for _, most in everyone)

    @cached_property
    def column_lengths(self) -> Vector | None:
        """None for an operator."""
        if isinstance(self.map, StoredMap):
            return column_lengths(self.map.matrix, None, self.vectors)
        return None if self.diagonal is None else self.vectors.xp.abs(self.diagonal)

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
