"""A dense matrix of any array library, and what the matrices of particular libraries offer."""

from typing import Any

import numpy as np

from lsqsolve.backends import backend_named
from lsqsolve.spaces._array_api import ArrayVectors
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._mpi import MPIVectors

_BAND = 1 << 20  # entries that are squared at a time


class Stored:
    """A matrix in the solver's type, on its device. Products take a vector or a block of columns.

    It is widened before any arithmetic, even before repeated sparse entries are added up.
    """

    is_dense = True

    def __init__(self, matrix: Any, vectors: ArrayVectors, name: str) -> None:
        self._vectors = vectors
        vectors.check_device(matrix, name)
        self._matrix = vectors.converted(matrix)
        self._transpose = self._matrix.T

    def on_host(self) -> Any:
        """The matrix as a dense NumPy array."""
        vectors, n = self._vectors, self._matrix.shape[1]
        dense = self._matrix if self.is_dense else self.times(vectors.from_numpy(np.eye(n)))
        return vectors.to_numpy(dense)

    def times(self, v: Vector) -> Vector:
        return self._matrix @ v

    def transpose_times(self, u: Vector) -> Vector:
        return self._transpose @ u

    def column_squares(self, rows: Vector) -> Vector:
        """Σᵢ (rowsᵢ·|aᵢⱼ|)² for each j, without a copy of the whole matrix."""
        xp, (m, n) = self._vectors.xp, self._matrix.shape
        total, height = xp.abs(self._vectors.zeros(n)), max(1, _BAND // max(1, n))
        for top in range(0, m, height):
            band = slice(top, min(top + height, m))
            entries = self._matrix[band, :] * rows[band, None]
            sizes = xp.abs(entries) if self._vectors.is_complex else entries
            sizes *= sizes
            total += xp.sum(sizes, axis=0)
        return total

    @np.errstate(all="ignore")  # NumPy may lie beneath
    def column_lengths(self, weights: Vector | None) -> Vector:
        """Those of diag(weights)·A, even if their squares are out of range."""
        vectors, xp, facts = self._vectors, self._vectors.xp, np.finfo(self._vectors.dtype)
        rows = xp.abs(vectors.zeros(self._matrix.shape[0]) + 1.0 if weights is None else weights)
        squares = self.column_squares(rows)
        lengths, boost = xp.sqrt(squares), 2.0 ** (facts.maxexp * 3 // 5)
        too_short, too_long = squares < float(facts.tiny / facts.eps**2), squares > float(facts.max)
        for doubtful, a in ((too_short, boost), (too_long, 1.0 / boost)):
            if bool(xp.any(doubtful)):
                lengths = xp.where(doubtful, xp.sqrt(self.column_squares(a * rows)) / a, lengths)
        return lengths


def stored_matrix(matrix: Any, vectors: Vectors, name: str) -> Stored:
    """A matrix of the vectors' own library, which is not NumPy."""
    local = vectors.local if isinstance(vectors, MPIVectors) else vectors
    return backend_named(local.place()["library"]).stored(matrix, local, name)
