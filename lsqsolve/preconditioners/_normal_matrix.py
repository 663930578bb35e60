"""A root S of the inverse of G = MᴴM, for a stored M on the host, so that MS is nearly orthonormal.

LSQR on MS finds the shortest x only if SSᴴ maps the range of Mᴴ to itself. That holds at full rank,
where the columns can be scaled and G needs hardly any shift. So that is tried first, and a probe
shows whether it was right. If not, a QR factorisation finds the rank, or, where that would cost too
much, G gets a larger shift that is the same for all the columns that depend on each other.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np
from attrs import evolve, frozen

from lsqsolve.methods._precision import NOISE_MARGIN
from lsqsolve.operators._arrays import is_sparse
from lsqsolve.spaces._ranks import Ranks

Array = np.ndarray[Any, Any]

_EPS = float(np.finfo(float).eps)
_BAND = 1 << 21  # entries that are widened at a time
_RANGE = 1e100  # within which the squares of lengths have lost nothing
_FEW_ENTRIES = 20_000  # SuperLU factorises so many sooner than NumPy can invert their triangle
SPARSITY = 10  # a matrix that fills over one entry in this many is as well treated as dense
_SUPERLU = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 4, "options": {"SymmetricMode": True}}


@frozen
class Root:
    """S, by its products with vectors on the host."""

    times: Callable[[Array], Array]
    adjoint_times: Callable[[Array], Array]
    shape: tuple[int, int]
    is_complex: bool
    rank_doubt: float = 0.0  # the noise over the least singular value kept, if some were dropped

    def solved(self, x: Array) -> Array:
        return self.times(self.adjoint_times(x))

    @classmethod
    def dense(cls, S: Array, rank_doubt: float = 0.0) -> "Root":
        return cls(S.dot, lambda x: (x.conj() @ S).conj(), S.shape, S.dtype.kind == "c", rank_doubt)


class NormalMatrix:
    """That of the stacked blocks of all ranks. Its methods are collective."""

    def __init__(self, blocks: list[Any], ranks: Ranks | None) -> None:
        self._blocks, self._ranks, self.n = blocks, ranks, blocks[0].shape[1]

    def _bands(self) -> Iterator[Any]:
        return (band for block in self._blocks for band in _bands_of(block))

    @cached_property
    @np.errstate(all="ignore")
    def matrix(self) -> Any:
        """G, which is sparse only if that pays."""
        squares = (adjoint(band) @ band for band in self._bands())
        G = sum(squares, next(squares))
        if self._ranks:
            G = sum(self._ranks.gather(G)) if is_sparse(G) else self._ranks.sum(G)
        if is_sparse(G) and SPARSITY * (G.nnz - _FEW_ENTRIES) > self.n**2:
            return G.toarray()
        return G

    @cached_property
    def _diagonal(self) -> Array:
        return np.asarray(self.matrix.diagonal().real)

    @property
    def longest(self) -> float:
        """The length of the longest column."""
        return sqrt(self._diagonal.max())

    @property
    def is_in_range(self) -> bool:
        return 1.0 / _RANGE < self.longest < _RANGE

    def envelope(self) -> int:
        """The entries that a sparse factor has at most, in an order that is quick to find.

        SuperLU's order gives fewer, but on a matrix that fills in it takes long to find.
        """
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        G = self.matrix
        is_short = np.diff(G.indptr) < 10.0 * sqrt(self.n)  # the others go last, as in AMD
        G = G if is_short.all() else G[is_short][:, is_short]
        place = np.argsort(reverse_cuthill_mckee(G, symmetric_mode=True))
        is_used = np.diff(G.indptr) > 0
        first = np.minimum.reduceat(place[G.indices], G.indptr[:-1][is_used]) if G.nnz else 0
        return int((place[is_used] - first).sum() + self.n * (1 + self.n - len(place)))

    def full_rank_root(self, least_shift: float) -> Root | None:
        """None if M has a singular value below the shift, once its columns have unit length."""
        self._is_dependent = self._diagonal > 0.0
        squares = np.where(self._is_dependent, self._diagonal, 1.0)
        lengths = np.sqrt(squares)
        size = float(np.max(abs(self.matrix) @ (1.0 / lengths) / lengths))  # at least the norm
        self._shifts = max(least_shift, NOISE_MARGIN * _EPS) * size * squares
        if (root := self._shifted(self._shifts)) is None:
            return None
        z = np.random.default_rng(0).standard_normal(self.n) * self._is_dependent / lengths
        for _ in range(3):  # inverse iteration
            y = root.adjoint_times(squares * z)
            z = root.times(y / np.linalg.norm(y))
        square = sum(np.linalg.norm(band @ z) ** 2 for band in self._bands())  # σ²/(σ² + shift)
        if (self._ranks.sum([square])[0] if self._ranks else square) > 0.5:
            return root
        # Too many cost only iterations, so all count that stand clear of rounding in either scale.
        sizes = np.abs([z, z * lengths])
        self._is_dependent &= np.any(sizes > _EPS**0.75 * sizes.max(axis=1, keepdims=True), axis=0)
        return None

    def shifted_root(self) -> Root:
        """After `full_rank_root` has failed."""
        # Rounding leaks eps/shift of x into the null space, and the shift slows what lies below it.
        common = sqrt(_EPS) * self._diagonal[self._is_dependent].max()
        shifts = np.where(self._is_dependent, common, self._shifts)
        while (root := self._shifted(shifts)) is None:
            shifts *= 100.0
        return root

    def filtered(self, S: Root) -> Root:
        """SSᴴGS, which shrinks the null space that a shifted S magnifies."""
        G = self.matrix
        return evolve(
            S,
            times=lambda y: S.solved(G @ S.times(y)),
            adjoint_times=lambda x: S.adjoint_times(G @ S.solved(x)),
        )

    def transposed(self, S: Root, damp: float) -> Root:
        """A root for Mᴴ, where M is the first block alone.

        It is MSSᴴ, whose range holds the shortest x, or with `damped_root` (I − MSSᴴMᴴ)/damp.
        """
        M = self._blocks[0]

        def times(y: Array) -> Array:
            w = S.solved(y)
            return np.concatenate([band @ w for band in _bands_of(M)])

        def back(x: Array) -> Array:
            total, top = np.zeros(S.shape[0]), 0
            for band in _bands_of(M):
                total = total + x[top : (top := top + band.shape[0])].conj() @ band
            return total.conj()

        def damped(x: Array) -> Array:
            return np.asarray((x - times(back(x))) / damp)

        if damp:
            return Root(damped, damped, (M.shape[0], M.shape[0]), S.is_complex)
        return Root(times, lambda x: S.solved(back(x)), M.shape, S.is_complex)

    def _shifted(self, shifts: Array) -> Root | None:
        """The root for G + diag(shifts), or None if rounding has left that indefinite."""
        shifts = shifts + (self._diagonal == 0.0)
        if is_sparse(self.matrix):
            return _sparse_root(self.matrix, shifts)
        shifted = self.matrix.copy()
        shifted.flat[:: self.n + 1] += shifts
        scale = shifted.diagonal().real ** -0.5
        shifted *= scale
        shifted *= scale[:, None]
        try:
            shifted = np.linalg.cholesky(shifted, upper=True)
        except np.linalg.LinAlgError:
            return None
        return Root.dense(scale[:, None] * np.linalg.inv(shifted))

    def damped_root(self, damp: float) -> Root:
        """S for which (I − MSSᴴMᴴ)/damp is the root of (MMᴴ + damp²I)⁻¹. It needs no rank."""
        G = self.matrix
        squares, V = np.linalg.eigh(G.toarray() if is_sparse(G) else G)
        rho = np.sqrt(np.maximum(squares, 0.0) + damp * damp)
        return Root.dense(V / np.sqrt(rho * (rho + damp)))

    def exact_root(self, eps: float) -> Root:
        """From M itself, by QR and the SVD. It has a column for each singular value above noise."""
        R = np.zeros((0, self.n))
        for band in self._bands():
            R = np.vstack([R, band.toarray() if is_sparse(band) else band])
            R = np.asarray(np.linalg.qr(R, mode="r")) if len(R) > self.n else R
        if self._ranks:
            R = np.vstack(self._ranks.gather(R))
        lengths = np.hypot.reduce(np.abs(R))
        lengths[lengths == 0.0] = 1.0
        _, values, Vh = np.linalg.svd(R / lengths, full_matrices=False)
        noise = NOISE_MARGIN * max(eps, _EPS * sqrt(len(values))) * values[0]
        V, values = Vh[values > noise].conj().T, values[values > noise]
        S = V / values / lengths[:, None]
        if len(values) == self.n:
            return Root.dense(S)
        order = np.argsort(-lengths)  # in which Householder's QR spares the short rows
        Q = np.linalg.qr((V * lengths[:, None])[order])[0][np.argsort(order)]
        return Root.dense(Q @ (Q.conj().T @ S), noise / NOISE_MARGIN / values[-1])


def _bands_of(block: Any) -> Iterator[Any]:
    """Its rows, a few at a time and in double precision. A sparse one is that already."""
    if is_sparse(block):
        return iter([block])
    (m, n), wide = block.shape, np.result_type(block.dtype, float)
    height = max(n, _BAND // n)
    return (block[top : top + height].astype(wide, copy=False) for top in range(0, m or 1, height))


def adjoint(matrix: Any) -> Any:
    return matrix.conj().T if matrix.dtype.kind == "c" else matrix.T


def _sparse_root(G: Any, shifts: Array) -> Root | None:
    """Without pivoting, SuperLU's U is √D·R, for a Cholesky factor R and its diagonal √D."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    places = np.arange(len(shifts) + 1, dtype=G.indices.dtype)
    try:
        lu = splu(G.tocsc() + csc_array((shifts, places[:-1], places)), "MMD_AT_PLUS_A", **_SUPERLU)
    except RuntimeError:  # a pivot is zero
        return None
    U, place, is_symmetric = lu.U, lu.perm_c.copy(), np.array_equal(lu.perm_r, lu.perm_c)
    pivots = U.diagonal().real
    if not (is_symmetric and pivots.min() > 0.0):
        return None
    del lu
    # SciPy solves quickly with one triangle only as a factorisation of its own, which has no fill.
    solve = splu(U, "NATURAL", **_SUPERLU).solve
    roots, order = np.sqrt(pivots), np.argsort(place)
    return Root(
        lambda y: solve(roots * y)[place],
        lambda x: roots * solve(x[order], "H"),
        G.shape,
        G.dtype.kind == "c",
    )
