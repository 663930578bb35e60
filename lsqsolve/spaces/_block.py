"""Stored vectors like v, as the rows of one block: Gram–Schmidt is then two matrix products."""

from collections.abc import Sequence
from math import sqrt
from typing import Any

import numpy as np

from lsqsolve.backends import backend_named
from lsqsolve.kernels._select import vector_kernels
from lsqsolve.spaces._array_api import ArrayVectors
from lsqsolve.spaces._base import Scalar, Vector, Vectors
from lsqsolve.spaces._mpi import MPIVectors

Overlaps = Any  # a number for each row. In this file, a NumPy array in double precision

_HUGE_PAGES = 4 << 20  # bytes, from which NumPy asks for pages that are quick to touch
_DOUBLE_DOT = vector_kernels(single=False)["dot"]


class Block:
    """Rows 0 to count − 1 are in use. This base keeps a list, and so suits vectors of any kind."""

    def __init__(self, vectors: Vectors) -> None:
        self.vectors, self.count, self.room = vectors, 0, 0
        self._wide = np.complex128 if vectors.is_complex else np.float64
        self._rows: Any = []

    def reserve(self, room: int, n: int) -> None:
        """Grow to this many rows of length n."""
        self._rows += [self.vectors.zeros(n) for _ in range(room - self.room)]
        self.room = room

    def put(self, i: int, v: Vector, a: float) -> None:
        """Set row i, which is in use or the next, to av."""
        self._rows[i] = self.vectors.combine(self._rows[i], v, 0.0, a)
        self.count += i == self.count

    def row(self, i: int) -> Vector:
        """Row i, to be read before the block next changes."""
        return self._rows[i]

    def overlaps(self, v: Vector, count: int) -> Overlaps:
        """⟨row i, v⟩ for the first `count` rows."""
        inner = self.vectors.inner
        return np.array(self.vectors.fetch([inner(q, v) for q in self._rows[:count]]), self._wide)

    def subtract(self, v: Vector, c: Overlaps) -> Vector:
        """v := v − Σ cᵢ·(row i)."""
        for q, overlap in zip(self._rows, c.tolist(), strict=False):
            v = self.vectors.subtract(v, q, overlap)
        return v

    def real_part(self, c: Overlaps) -> Overlaps:
        """Complex overlaps, with their imaginary parts set to zero."""
        return c.real.astype(c.dtype)

    def square(self, c: Overlaps, a: float) -> Scalar:
        """‖ac‖², for `Vectors.read`."""
        return _DOUBLE_DOT(c, c, a, a)

    def to_host(self, c: Overlaps) -> np.ndarray[Any, Any]:
        return np.asarray(c)

    def from_host(self, c: np.ndarray[Any, Any]) -> Overlaps:
        return c


class NumpyBlock(Block):
    def __init__(self, vectors: Vectors) -> None:
        super().__init__(vectors)
        kernels = vector_kernels(single=vectors.dtype.char in "fF")
        self._overlaps, self._subtract = kernels["overlaps"], kernels["subtract_rows"]

    def reserve(self, room: int, n: int) -> None:
        if not (self.room and self._grew_in_place(room, n)):
            rows = np.empty((room, n), self.vectors.dtype)
            if self.count:
                rows[: self.count] = self._rows[: self.count]
            self._rows = rows
        self.room = room

    def _grew_in_place(self, room: int, n: int) -> bool:
        """That never holds the old block beside the new. But it writes all the new rows."""
        if self._rows.nbytes < _HUGE_PAGES or room >= 2 * self.room:
            return False
        try:
            self._rows.resize((room, n))
        except ValueError:  # a row is still being looked at
            return False
        return True

    def put(self, i: int, v: Vector, a: float) -> None:
        self.vectors.combine(self._rows[i], v, 0.0, a)
        self.count += i == self.count

    def overlaps(self, v: Vector, count: int) -> Overlaps:
        return self._overlaps(self._rows, count, v, np.empty(count, self._wide))

    def subtract(self, v: Vector, c: Overlaps) -> Vector:
        return self._subtract(self._rows, len(c), c, v)


class MPIBlock(Block):
    """This rank's part of each row. Where v is split, one reduction completes all the overlaps."""

    def __init__(self, vectors: MPIVectors) -> None:
        super().__init__(vectors)
        self._local, self._ranks = new_block(vectors.local), vectors.ranks
        self._pieces = vectors.ranks.layout()["v_ranks"]

    def reserve(self, room: int, n: int) -> None:
        self._local.reserve(room, n)
        self.room = room

    def put(self, i: int, v: Vector, a: float) -> None:
        self._local.put(i, v, a)
        self.count = self._local.count

    def row(self, i: int) -> Vector:
        return self._local.row(i)

    def overlaps(self, v: Vector, count: int) -> Overlaps:
        local, c = self._local, self._local.overlaps(v, count)
        return local.from_host(self._ranks.sum_over_v(local.to_host(c))) if self._pieces > 1 else c

    def subtract(self, v: Vector, c: Overlaps) -> Vector:
        return self._local.subtract(v, c)

    def real_part(self, c: Overlaps) -> Overlaps:
        return self._local.real_part(c)

    def square(self, c: Overlaps, a: float) -> Scalar:
        return self._local.square(c, a / sqrt(self._pieces))  # `read` adds it once for each piece

    def to_host(self, c: Overlaps) -> np.ndarray[Any, Any]:
        return self._local.to_host(c)

    def from_host(self, c: np.ndarray[Any, Any]) -> Overlaps:
        return self._local.from_host(c)


def new_block(vectors: Vectors) -> Block:
    if isinstance(vectors, MPIVectors):
        return MPIBlock(vectors)
    if isinstance(vectors, ArrayVectors):
        return backend_named(vectors.library).block(vectors)
    return NumpyBlock(vectors) if vectors.xp is np else Block(vectors)


def block_of(rows: Sequence[Vector], vectors: Vectors) -> Block:
    block = new_block(vectors)
    if rows:
        block.reserve(len(rows), vectors.size(rows[0]))
    for i, row in enumerate(rows):
        block.put(i, row, 1.0)
    return block
