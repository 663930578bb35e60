"""What the products have shown of A: the rows S = UᵀA, for orthonormal vectors U.

As ‖Sd‖ ≤ ‖Ad‖ for every d, the rows stay of use whichever entries of x are on their bounds. The
entries that are not make up the *face*, and the small matrix of a face is G = S_F·S_Fᵀ.
"""

from collections.abc import Callable
from math import inf, sqrt
from typing import Any

import numpy as np
from attrs import define, field

from lsqsolve.bounded._host import Host
from lsqsolve.spaces._base import HostArray, Vectors


@define(eq=False, repr=False, kw_only=True)
class Sketch:
    vectors: Vectors
    capacity: int
    basis: HostArray  # Uᵀ
    rows: HostArray  # S
    face: HostArray  # 1 for an entry in it, and else 0
    gram: HostArray  # G
    _host: Host = field(init=False)
    _room: tuple[HostArray, HostArray] = field(init=False)  # of which basis and rows are the start

    def __attrs_post_init__(self) -> None:
        self._host = Host(self.vectors)
        self._room = (
            np.empty((self.capacity, self.basis.shape[1])),
            np.empty((self.capacity, self.rows.shape[1])),
        )
        self._put(0, self.basis, self.rows)

    @classmethod
    def empty(cls, m: int, n: int, capacity: int, vectors: Vectors) -> "Sketch":
        basis, rows, face, gram = (np.zeros(shape) for shape in ((0, m), (0, n), (n,), (0, 0)))
        return cls(vectors=vectors, capacity=capacity, basis=basis, rows=rows, face=face, gram=gram)

    def _put(self, start: int, basis: HostArray, rows: HostArray) -> None:
        end = start + len(basis)
        self._room[0][start:end], self._room[1][start:end] = basis, rows
        self.basis, self.rows = self._room[0][:end], self._room[1][:end]

    def split(self, u: HostArray) -> tuple[HostArray, HostArray]:
        """Uᵀu and what is left of u, by Gram–Schmidt twice."""
        coordinates = np.zeros(len(self.basis))
        for _ in range(2):
            overlaps = self._host.total(self.basis @ u, "u")
            coordinates, u = coordinates + overlaps, u - overlaps @ self.basis
        return coordinates, u

    def times(self, d: HostArray) -> HostArray:
        """Sd."""
        image: HostArray = self._host.total(self.rows @ d, "v")
        return image

    def append(self, u: HostArray, row: HostArray) -> None:
        """Take a unit vector that is orthogonal to U, and Aᵀu."""
        self._put(len(self.rows), u[None], row[None])
        gram = np.empty((len(self.rows),) * 2)
        gram[:-1, :-1] = self.gram
        gram[-1] = gram[:, -1] = self.times(row * self.face)
        self.gram = gram

    def set_face(self, is_free: HostArray) -> None:
        (changed,) = np.nonzero(is_free != self.face)
        columns, signs = self.rows[:, changed], 1.0 - 2.0 * self.face[changed]
        self.gram += self._host.total((columns * signs) @ columns.T, "v")
        self.face = is_free.astype(np.float64)

    def inverse(self, shift: float, *, carefully: bool) -> Callable[[HostArray], HostArray]:
        """Multiplies by (G + shift·I)⁻¹. With care that is by a QR factorisation, and without G."""
        identity = np.eye(len(self.rows))
        if not carefully:
            shifted = self.gram + shift * identity
            return lambda rhs: self._host.total(np.linalg.solve(shifted, rhs), "whole")
        columns = self._host.pieces(self.rows.T[self.face > 0.0])
        R: Any = np.linalg.qr(np.vstack([*columns, sqrt(shift) * identity]), "r")
        R_inverse = np.linalg.inv(R)
        return lambda rhs: self._host.total(R_inverse @ (rhs @ R_inverse), "whole")

    def least_singular_value(self, is_free: HostArray) -> float:
        """That of these columns of S, which is a lower bound for the same columns of A."""
        if not 0 < (count := self._host.total(np.count_nonzero(is_free), "v")) <= len(self.rows):
            return 0.0 if count else inf
        columns = np.vstack(self._host.pieces(self.rows.T[is_free]))
        return float(self._host.total(np.linalg.svdvals(columns).min(), "whole"))

    def halve(self, kept: list[HostArray]) -> HostArray:
        """Keep these coordinates' span and what is largest in G. Return the change of basis."""
        largest = np.linalg.eigh(self.gram)[1].T[::-1][: self.capacity // 2 - 1]
        change: HostArray = self._host.total(
            np.linalg.qr(np.vstack([*kept, largest]).T).Q.T, "whole"
        )
        self._put(0, change @ self.basis, change @ self.rows)
        self.gram = self._host.total((self.rows * self.face) @ self.rows.T, "v")
        return change
