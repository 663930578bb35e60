"""Vectors as NumPy arrays in double precision, with their sums completed over MPI ranks."""

from math import sqrt
from typing import Any, Literal

import numpy as np

from lsqsolve.spaces._base import HostArray, Vector, Vectors
from lsqsolve.spaces._mpi import MPIVectors

# A sum is over the entries of a vector like u or like v, or of one that every rank holds whole.
Over = Literal["u", "v", "whole"]


class Host:
    def __init__(self, vectors: Vectors) -> None:
        self._vectors = vectors
        self._ranks = ranks = vectors.ranks if isinstance(vectors, MPIVectors) else None
        if ranks is not None:
            is_first = ranks.layout()["rank"] == 0
            self._counts = {"u": ranks.counts_u, "v": ranks.counts_v, "whole": is_first}

    def array(self, x: Vector) -> HostArray:
        return np.array(self._vectors.to_numpy(x), np.float64)

    def total(self, mine: Any, over: Over) -> Any:
        """Complete a sum. Of a whole array, this gives every rank the same bits."""
        return mine if self._ranks is None else self._ranks.sum(mine * self._counts[over])

    def dot(self, x: HostArray, y: HostArray, over: Over) -> float:
        return float(self.total(x @ y, over))

    def norm(self, x: HostArray, over: Over) -> float:
        return sqrt(self.dot(x, x, over))

    def pieces(self, mine: Any) -> list[Any]:
        """The values for each piece of v."""
        if self._ranks is None:
            return [mine]
        everyone = self._ranks.gather(mine if self._counts["v"] else None)
        return [piece for piece in everyone if piece is not None]
