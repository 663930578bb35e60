"""A preconditioner made of the Krylov spaces of earlier solves.

After k iterations on a matrix M, the rotations have given a k × (k + 1) bidiagonal R for which
Vₖ₊₁RᵀRVₖ₊₁ᵀ is Nyström's approximation of MᵀM on the span of Vₖ. Write that as Z·diag(t²)·Zᵀ. Then

    F = I + Z·diag(level/t − 1)·Zᵀ

moves all those singular values to one level. The last ρ measures the part of M that the solve has
left over, so with that as the level they come to lie among the rest. Z is in the range of Mᵀ, so F
leaves M's null space alone. A solve on AP turns P into PF.
"""

from array import array
from collections.abc import Sequence
from math import inf, isqrt, sqrt
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from lsqsolve.krylov._column import Entries
from lsqsolve.krylov._kept import KeptVectors
from lsqsolve.krylov._rotations import Rotations
from lsqsolve.spaces._base import Vector, VVector
from lsqsolve.spaces._block import Block

Array = np.ndarray[Any, Any]

_MARGIN = 16.0  # a gradient this far above its rounding gives a v that is mostly in the range


@frozen(eq=False, repr=False, kw_only=True)
class Recycled:
    """P = I + QSQᵀ, where Q is orthonormal, and what is known of the A that it was learnt from."""

    basis: Block  # Qᵀ. A later P appends its rows to the same block, so this one never changes
    core: Entries = field(factory=lambda: array("d"))  # of S, by rows
    largest: float = 0.0  # of the singular values that were seen
    smallest: float = inf
    first_products: int = 0  # of the solve that had no P
    probe: VVector | None = None
    imprint: Sequence[float] = ()  # fingerprints of the probe's image, by which to know A again

    @property
    def _matrix(self) -> Array:
        entries = np.frombuffer(self.core, complex if self.basis.vectors.is_complex else float)
        return entries.reshape(2 * [isqrt(len(entries))])

    def times(self, v: Vector, *, adjoint: bool = False) -> Vector:
        """Pv or Pᵀv, as a new vector."""
        basis, S = self.basis, self._matrix
        c = basis.to_host(basis.overlaps(v, len(S)))
        c = (c.conj() @ S).conj() if adjoint else S @ c
        return basis.subtract(basis.vectors.copy(v), basis.from_host(-c))

    def extended(self, kept: KeptVectors, damp: float, most: int) -> "Recycled":
        """PF, from the first vectors of a solve on AP. Q may grow to `most` vectors."""
        assert kept.first is not None
        R = self._rotated(kept.entries, damp)
        H = self._coordinates(kept.first.rows, len(R) + 1, most)
        if H.shape[1] < 2:
            return self
        R = R[: H.shape[1] - 1, : H.shape[1]]
        _, t, rows = np.linalg.svd(R, full_matrices=False)
        largest = self.largest or float(t[0])
        # Below this a column of Z has lost half its digits, and may be no more than rounding.
        floor = sqrt(self.basis.vectors.eps) * largest
        Z, t = H @ rows[t > floor].T, t[t > floor]
        S = np.pad(self._matrix, (0, len(H) - len(self._matrix)))
        S += (Z + S @ Z) * (max(R[-1, -2], floor) / t - 1.0) @ Z.conj().T
        smallest = float(np.min(t, initial=self.smallest))
        return evolve(self, core=array("d", S.tobytes()), largest=largest, smallest=smallest)

    def _rotated(self, entries: Entries, damp: float) -> Array:
        """R, up to where the gradient is only rounding: the next v may then be a null vector."""
        stretch = max(1.0, entries[0] / self.smallest)  # about ‖P‖
        noise = _MARGIN * self.basis.vectors.eps * (self.largest or max(entries)) * stretch
        count, qr = len(entries) // 2, Rotations(damp, entries[0])
        R = np.zeros((count, count + 1))
        for i in range(count):
            if qr.grad <= noise:
                return R[:i, : i + 1]
            qr.advance(entries[2 * i + 1], entries[2 * i + 2])
            R[i, i : i + 2] = qr.rho, qr.theta
        return R

    def _coordinates(self, V: Block, count: int, most: int) -> Array:
        """Extend Q to span the first rows of V, as far as there is room, and return QᵀV."""
        Q, vectors = self.basis, self.basis.vectors
        Q.reserve(max(Q.room, min(Q.count + count, most)), vectors.size(V.row(0)))
        H = np.zeros((Q.room, count), self._matrix.dtype)
        for j in range(count):
            v, length, is_new = vectors.copy(V.row(j)), 1.0, False
            for _ in range(2):  # twice is enough, as in `GramSchmidt`
                if Q.count:
                    c = Q.overlaps(v, Q.count)
                    H[: Q.count, j] += Q.to_host(c)
                    v = Q.subtract(v, c)
                before, length = length, vectors.v_norm(v)
                if is_new := length > max(0.5 * before, vectors.eps):
                    break
            if is_new and Q.count == Q.room:
                return H[:, :j]
            if is_new:
                H[Q.count, j] = length
                Q.put(Q.count, v, 1.0 / length)
        return H[: Q.count]
