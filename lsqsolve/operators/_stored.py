"""A dense matrix of any array library, and what the matrices of particular libraries offer."""

from typing import Any

from lsqsolve.spaces._array_api import ArrayVectors
from lsqsolve.spaces._base import Vector

_BAND = 1 << 20  # entries that are squared at a time


class Stored:
    """A matrix in the solver's type, on its device. Products take a vector or a block of columns.

    It is widened before any arithmetic, even before repeated sparse entries are added up.
    """

    def __init__(self, matrix: Any, vectors: ArrayVectors, name: str) -> None:
        self._vectors = vectors
        vectors.check_device(matrix, name)
        self._matrix = vectors.converted(matrix)
        self._transpose = self._matrix.T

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
