"""A stored matrix as a map, and the quickest way to multiply by it."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from lsqsolve.backends import backend_of, library_of
from lsqsolve.backends._stored import stored_matrix
from lsqsolve.operators._arrays import check_structure, is_sparse
from lsqsolve.operators._calling import OperatorMap
from lsqsolve.operators._compiled import compiled_map
from lsqsolve.operators._maps import Function, Map, Sweeping, by_columns
from lsqsolve.operators._operator import Operator
from lsqsolve.spaces._base import Vector, Vectors

_PARTS = "data", "indices", "indptr"
_LEAST_DENSE_BLOCK = 4  # fewer vectors are served sooner by a sweep each
_BAND_BYTES = 4 << 20  # stays in the last cache, and is still worth BLAS's threads
_LEAST_BANDS = 16


def as_map(matrix: Any, vectors: Vectors, name: str) -> "OperatorMap | StoredMap":
    """Make the map of anything that `recognise` returns."""
    return (OperatorMap if isinstance(matrix, Operator) else StoredMap)(matrix, vectors, name)


class StoredMap(Map):
    """A dense or sparse matrix of any library. Under MPI it is this rank's rows alone."""

    def __init__(self, matrix: Any, vectors: Vectors, name: str) -> None:
        super().__init__(tuple(matrix.shape), vectors)
        ours, theirs = vectors.place()["library"], library_of(matrix) or "numpy"
        if ours != theirs:
            raise TypeError(f"{name} is a {theirs} matrix, but b is a {ours} vector: convert one")
        vectors.check_kind(matrix.dtype, name)
        self.matrix, self.name = matrix, name
        if not (vectors.distributed or is_sparse(matrix)):
            self.least_block = _LEAST_DENSE_BLOCK if vectors.xp is np else 2

    @cached_property
    def _products(self) -> tuple[Function, Function]:
        """The library's own, for a vector or a block. They may need a converted copy."""
        vectors, xp = self.vectors, self.vectors.xp
        if xp is np:
            times, transposed = _numpy_products(self.matrix, vectors, self.name)
        else:
            stored = stored_matrix(self.matrix, vectors, self.name)
            times, transposed = stored.times, stored.transpose_times
        if not vectors.is_complex or (xp is np and self.matrix.dtype.kind != "c"):
            return times, transposed
        return times, lambda u: xp.conj(transposed(xp.conj(u)))  # spares a conjugated copy

    def checked(self) -> "StoredMap":
        """Itself, having raised now whatever a first product would raise."""
        _ = self._products
        return self

    def matvec(self, v: Vector) -> Vector:
        return self._products[0](v)

    def rmatvec(self, u: Vector) -> Vector:
        return self._products[1](u)

    def matmat(self, vs: list[Vector]) -> list[Vector]:
        if not self.least_block:
            return super().matmat(vs)
        return by_columns(self.matvec, vs, self.vectors)

    def rmatmat(self, us: list[Vector]) -> list[Vector]:
        if not self.least_block:
            return super().rmatmat(us)
        return by_columns(self.rmatvec, us, self.vectors)

    def between(self, weights: Map | None, scaling: Map | None = None) -> Map:
        """W·A·P, in as few passes over A and the vectors as can be."""
        plain = (self if weights is None else weights.after(self)).after(scaling)
        if compiled := compiled_map(plain, self.matrix, weights, scaling):
            return compiled
        if weights is None and (rows := _rows_of_a_band(self.matrix, self.vectors)):
            return _InBands(self, rows).after(scaling)
        self.checked()
        return plain

    def entry_count(self) -> int:
        backend = backend_of(self.matrix)
        return int(self.matrix.size) if backend is None else backend.stored_entries(self.matrix)

    def where_not_finite(self) -> str:
        """A sentence on where the matrix holds NaN or infinity, or "" if it holds none."""
        vectors, (m, n) = self.vectors, self.shape

        def faults(product: Function, size: int) -> Any:
            means = product(vectors.zeros(size) + 1.0 / max(size, 1))  # a mean cannot overflow
            return np.flatnonzero(~np.isfinite(vectors.to_numpy(means)))

        rows, columns = faults(self.matvec, n), faults(self.rmatvec, m)
        if not (rows.size and columns.size):
            return ""
        if rows.size == 1 or columns.size == 1:
            return f"{self.name} holds NaN or infinity in row {rows[0]}, column {columns[0]}."
        return (
            f"{self.name} holds NaN or infinity in {rows.size} rows, from row {rows[0]}, "
            f"and in {columns.size} columns, from column {columns[0]}."
        )


class _InBands(Sweeping):
    """A sweep through BLAS, for a large dense matrix that the compiled loops do not take."""

    def __init__(self, plain: StoredMap, rows: int) -> None:
        super().__init__(plain, partial(_sweep_in_bands, plain.matrix, rows))

    def rmatvec(self, u: Vector) -> Vector:
        # It sums in the order of a sweep, so that a resumed solve has the same bits.
        return self._sweep(u, None)[1]


def _rows_of_a_band(matrix: Any, vectors: Vectors) -> int | None:
    if not (isinstance(matrix, np.ndarray) and matrix.dtype == vectors.dtype):
        return None
    if not matrix.flags.c_contiguous or matrix.nbytes < _LEAST_BANDS * _BAND_BYTES:
        return None
    rows: int = _BAND_BYTES // matrix[0].nbytes
    return rows if rows >= 8 else None


@np.errstate(all="ignore")
def _sweep_in_bands(matrix: Any, rows: int, u: Vector, v: Vector | None) -> tuple[Vector, Vector]:
    z, total = u.copy(), np.zeros(matrix.shape[1], matrix.dtype)
    for start in range(0, len(z), rows):
        band, part = matrix[start : start + rows], z[start : start + rows]
        if v is not None:
            part += band @ v
        total += part.conj() @ band
    return z, total.conj()


def _numpy_products(matrix: Any, vectors: Vectors, name: str) -> tuple[Function, Function]:
    in_parts = vectors.is_complex and matrix.dtype.kind != "c"
    dtype = np.finfo(vectors.dtype).dtype if in_parts else vectors.dtype
    if is_sparse(matrix):
        check_structure(matrix, name)
        if matrix.dtype != dtype:
            parts = matrix.data.astype(dtype), matrix.indices, matrix.indptr
            matrix = _whole(type(matrix)(parts, shape=matrix.shape), matrix)
        transpose = _whole(matrix.T, matrix)
    else:
        matrix = matrix.astype(dtype, copy=False)
        transpose = matrix.T

    def product(factor: Any) -> Function:
        def by_parts(x: Vector) -> Vector:
            pairs = factor @ np.ascontiguousarray(x).view(dtype).reshape(len(x), -1)
            return np.ascontiguousarray(pairs).view(vectors.dtype).reshape(-1, *x.shape[1:])

        def dense(x: Vector) -> Vector:
            # OpenBLAS takes a few vectors as rows in two thirds of the time that columns need.
            return factor @ x if x.ndim == 1 else (x.T @ factor.T).T

        if is_sparse(factor):
            return by_parts if in_parts else factor.__matmul__
        # The solver reports what is not finite. SciPy's sparse products do not warn of it anyway.
        return np.errstate(all="ignore")(by_parts if in_parts else dense)

    return product(matrix), product(transpose)


def _whole(derived: Any, matrix: Any) -> Any:
    """Share all of a sparse matrix's arrays or none, since SciPy may sort them in place."""
    shared = {np.may_share_memory(getattr(derived, part), getattr(matrix, part)) for part in _PARTS}
    return derived if len(shared) == 1 else derived.copy()
