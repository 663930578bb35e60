"""The P that a factorisation gives a system, and what it would cost."""

from collections.abc import Callable
from functools import cached_property
from math import inf, prod
from typing import Any

import numpy as np

from lsqsolve.backends._stored import stored_matrix
from lsqsolve.methods._precision import NOISE_MARGIN
from lsqsolve.operators._arrays import densified, is_sparse, merged
from lsqsolve.operators._factors import Factor
from lsqsolve.operators._maps import Map
from lsqsolve.operators._matrices import StoredMap
from lsqsolve.operators._system import LinearSystem
from lsqsolve.preconditioners._normal_matrix import SPARSITY, Array, NormalMatrix, Root, adjoint
from lsqsolve.solvers._storing import AUTOMATIC_MEMORY
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._dtypes import is_below_double

_EPS = float(np.finfo(float).eps)

# Prices count the entries of A that an iteration gets through in the same time, as measured once.
_ITERATION_CALLS, _CALLS = 1e4, 3e6  # the Python around an iteration, and around a factorisation
_ITERATIONS = 10  # under a factorisation
_DENSE_PRODUCT, _SPARSE_PRODUCT = 1 / 30, 60  # a multiply-add of the normal matrix
_DENSE_FACTOR, _SPARSE_FACTOR = 1 / 8, 150  # times n³, or times the entries of the envelope
# Iterations go on until they have cost the price, or this part of one that is small or certain.
_HASTE = 1 / 4
# The peak of memory, in copies of the normal matrix, of the envelope, and of what the SVD is given.
_COPIES, _ENVELOPES, _SVD_COPIES = 6, 4, 10
_SMALL = 1200  # an order up to which anything can be done to a dense matrix within a second


class Factorisation:
    """That of the normal matrix of [WA; damp·L], or of [(WA)ᴴ; damp·I] if that is smaller."""

    def __init__(self, system: LinearSystem, *, has_guess: bool = False, sharers: int = 1) -> None:
        """`sharers` is the number of factorisations between which the memory is divided."""
        self.system, self._sharers = system, sharers
        (m, n), maps = system.A.shape, [system.A, *(factor.map for factor in system.factors())]
        self._is_sparse = system.is_stored and is_sparse(system.matrix)
        kinds = self._on_each_rank(self._is_sparse if all(map(_has_entries, maps)) else None)
        self.is_possible = set(kinds) in ({True}, {False})
        self._is_wide = m < n and not (system.ranks or system.penalty) and self.is_possible
        if self._is_wide and system.damp:
            # Only a P that reaches all of x can undo a guess, and that one needs a dense matrix.
            is_large = self._is_sparse and m > _SMALL
            self._is_wide = not (is_large if self._damping_shows else has_guess)
        self._order = m if self._is_wide else n
        self.is_small = system.has_column_lengths and self.is_possible and self._order <= _SMALL
        # These are known once it is factorised.
        self.a_norm = 1.0  # roughly
        self.noise = 0.0  # in a gradient under P, where P magnifies it in the null space
        self.rank_doubt = 0.0  # as for a `Root`

    @cached_property
    def lengths(self) -> Vector:
        """Those of the columns."""
        return self.system.with_damping(self.system.column_lengths, self.system.damp)

    @cached_property
    def spread(self) -> float:
        """The longest column over the shortest that is not empty, or 1 if that is not known."""
        if not self.system.has_column_lengths:
            return 1.0
        lengths = self.system.vectors.to_numpy(self.lengths)
        longest = float(lengths.max())
        return longest / float(lengths[lengths > 0.0].min()) if 0.0 < longest < inf else 1.0

    def _on_each_rank(self, value: Any) -> list[Any]:
        return self.system.ranks.gather(value) if self.system.ranks else [value]

    @cached_property
    def _weighted(self) -> Any:
        system = self.system
        A = _like(system.merged_matrix, sparse=True) if self._is_sparse else _on_host(system.A)
        if system.weights is None:
            return A
        W = _on_host(system.weights.map)
        return (
            W[:, None] * A if W.ndim == 1 and not self._is_sparse else _like(W, self._is_sparse) @ A
        )

    def _normal_matrix(self, *, of_rows: bool) -> NormalMatrix:
        system, ranks = self.system, self.system.ranks
        blocks = [adjoint(self._weighted) if of_rows else self._weighted]
        if system.damp and not (ranks and ranks.u_rank) and not (of_rows and self._damping_shows):
            L = _on_host(system.penalty.map) if system.penalty else np.ones(blocks[0].shape[1])
            blocks.append(system.damp * _like(L, self._is_sparse))
        return NormalMatrix(blocks, ranks)

    @cached_property
    def _normal(self) -> NormalMatrix:
        return self._normal_matrix(of_rows=self._is_wide)

    @cached_property
    def _damping_shows(self) -> bool:
        """Whether it stands clear of rounding, and its square of that in the normal matrix."""
        WA, eps = self._weighted, self.system.vectors.eps
        size = float(np.linalg.norm(WA.data if is_sparse(WA) else WA))
        return bool(self.system.damp > NOISE_MARGIN * max(eps, _EPS**0.5) * size)

    def _fits(self, entries: float) -> bool:
        """Whether they fit beside A and a basis, which is never much larger than A."""
        system, (m, n) = self.system, self.system.A.shape
        is_copied = system.weights or self._is_sparse or system.vectors.xp is not np
        room = AUTOMATIC_MEMORY + (0 if is_copied else m * n * system.matrix.itemsize)
        size = entries * self._sharers * (16 if system.vectors.is_complex else 8)
        return all(self._on_each_rank(size <= room))

    @cached_property
    def first_wait(self) -> float:
        """The iterations before even the normal matrix is formed. Infinite if it cannot be."""
        return self._first_wait(reads_a=True)

    @property
    def may_be_formed(self) -> bool:
        """Whether the normal matrix would fit if the entries of A were spread evenly."""
        return self._first_wait(reads_a=False) < inf

    def _first_wait(self, *, reads_a: bool) -> float:
        system, n = self.system, self._order
        if not self.is_possible or (self._is_sparse and not system.has_column_lengths):
            return inf
        if self._is_sparse:
            A = system.matrix
            products = A.nnz**2 / max(A.shape[self._is_wide], 1)
            if reads_a:
                by_lines = (A.format == "csr") != self._is_wide
                counts = np.diff(A.indptr) if by_lines else np.bincount(A.indices)
                products = np.square(counts, dtype=float).sum()
            price, entries = _SPARSE_PRODUCT * products, min(1.5 * products, n * n)
        else:
            price, entries = _DENSE_PRODUCT * prod(system.A.shape) * n + _DENSE_FACTOR * n**3, n * n
        price = (_CALLS + max(self._on_each_rank(price))) * (
            _HASTE if self.is_small or not self._is_sparse else 1.0
        )
        return self._iterations_for(price, _COPIES * entries) + _HASTE * _ITERATIONS

    @cached_property
    def wait(self) -> float:
        """The iterations before it is factorised. To know them, a large sparse one is formed."""
        if self.first_wait == inf or self.is_small or not self._is_sparse:
            return self.first_wait
        normal, n = self._normal, self._order
        if not is_sparse(normal.matrix):
            return self.first_wait + self._iterations_for(_DENSE_FACTOR * n**3, _COPIES * n * n)
        size = normal.envelope()
        return self.first_wait + self._iterations_for(_SPARSE_FACTOR * size, _ENVELOPES * size)

    def _iterations_for(self, price: float, entries: float) -> float:
        m, n = max(self._on_each_rank(self.system.A.shape))
        iteration = _ITERATION_CALLS + (self.system.product_cost() or 0) + 4.0 * (m + n)
        return price / iteration if self._fits(entries) else inf

    @cached_property
    def regular_scaling(self) -> Factor | None:
        """A nonsingular P, if the columns are independent."""
        if self._is_wide or not self._normal.is_in_range:
            return None
        root = self._normal.full_rank_root((NOISE_MARGIN * self.system.vectors.eps) ** 2)
        return self._factor(root) if root else None

    @cached_property
    def scaling(self) -> Factor | None:
        """None only if A is zero or not finite, or its squares are out of range."""
        damp, normal, eps = self.system.damp, self._normal, self.system.vectors.eps
        if self.regular_scaling or not normal.is_in_range:
            return self.regular_scaling
        if self._is_wide and damp and self._damping_shows:
            return self._factor(normal.transposed(normal.damped_root(damp), damp))
        # Through the rows, rounding grows with the square of the condition number.
        if self._is_wide and (
            root := normal.full_rank_root(NOISE_MARGIN**2 * max(eps * eps, _EPS))
        ):
            return self._factor(normal.transposed(root, 0.0))
        if self._can_find_the_rank():
            return self._factor(self._normal_matrix(of_rows=False).exact_root(eps))
        root = normal.shifted_root()
        if not is_below_double(eps):  # the shift is √eps, and P divides by it or by its root
            self.noise = NOISE_MARGIN * eps ** (0.5 if self._is_wide else 0.75)
        elif not self._is_wide:  # the solver's own rounding would swamp x in the null space
            root = normal.filtered(root)
        return self._factor(normal.transposed(root, 0.0) if self._is_wide else root)

    def _can_find_the_rank(self) -> bool:
        m, n = self.system.A.shape
        is_dense = not self._is_sparse or m * n <= SPARSITY * self.system.matrix.nnz
        is_cheap = all(self._on_each_rank(is_dense or m * n * min(m, n) <= _CALLS))
        rows = m if self._is_wide and not self.system.damp else n
        return is_cheap and self._fits(_SVD_COPIES * rows * n)

    def _factor(self, root: Root) -> Factor:
        self.a_norm, self.rank_doubt = self._normal.longest, root.rank_doubt
        del self._normal  # its memory is free for the solve
        return Factor(_OnHost(root, self.system), "precond", root.shape[0], self.system.vectors)


def _has_entries(linear: Map) -> bool:
    """Whether it is a diagonal, a dense matrix or one of SciPy's."""
    if not isinstance(linear, StoredMap):
        return linear.diagonal is not None
    return linear.vectors.xp is np or linear.entry_count() == prod(linear.shape)


def _on_host(linear: Map) -> Any:
    vectors = linear.vectors
    if not isinstance(linear, StoredMap):
        return vectors.to_numpy(linear.diagonal)
    return (
        linear.matrix if vectors.xp is np else stored_matrix(linear.matrix, vectors, "A").on_host()
    )


def _like(factor: Any, sparse: bool) -> Any:
    """A matrix or a diagonal, as a dense matrix or else a sparse one in double precision."""
    if not sparse:
        return (
            densified(factor)
            if is_sparse(factor)
            else np.diag(factor)
            if factor.ndim == 1
            else factor
        )
    from scipy.sparse import csr_array, diags_array

    matrix = diags_array(factor) if factor.ndim == 1 else merged(factor)
    return csr_array(matrix, dtype=np.result_type(factor.dtype, float))


class _OnHost(Map):
    """A root, applied in double precision. Columns of zeros make it square, as a P must be."""

    def __init__(self, root: Root, system: LinearSystem) -> None:
        super().__init__((root.shape[0], root.shape[0]), system.vectors)
        self._root, self._ranks = root, system.ranks
        self.is_singular = root.shape[1] < root.shape[0]

    def matvec(self, v: Vector) -> Vector:
        return self._apply(self._root.times, self.vectors.to_numpy(v)[: self._root.shape[1]])

    def rmatvec(self, u: Vector) -> Vector:
        return self._apply(self._root.adjoint_times, self.vectors.to_numpy(u))

    @np.errstate(all="ignore")
    def _apply(self, product: Callable[[Array], Array], x: Array) -> Vector:
        x = x.astype(np.result_type(x.dtype, float), copy=False)
        in_parts = self.vectors.is_complex and not self._root.is_complex
        image = product(x.real) + 1j * product(x.imag) if in_parts else product(x)
        if self._ranks:  # each has factorised by itself, and their BLAS may round differently
            image = self._ranks.sum(image * (self._ranks.u_rank == 0))
        return self.vectors.from_numpy(np.append(image, np.zeros(self.shape[0] - len(image))), "v")
