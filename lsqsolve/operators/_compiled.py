"""Products with a stored NumPy or SciPy matrix, in place, by the compiled loops."""

from functools import partial
from typing import Any

import numpy as np
from attrs import define

from lsqsolve.kernels._select import native, note_large_solve_on_twins
from lsqsolve.operators._arrays import is_sparse
from lsqsolve.operators._maps import Map, Variant
from lsqsolve.spaces._base import Vector, Vectors

_WORK_FOR_THREADS = 1 << 16  # entries
_LARGE = 1 << 19  # entries
_CACHED = 1 << 14  # columns
_TALL = 1 << 18  # rows
_HUGE_PAGE = 2 << 20  # bytes
_LARGEST_COPY = 256 << 20  # bytes
# On Zen 4 a sweep was fastest with panels of this size, but of no fewer than 128 rows. With rows
# that make a panel twice as large, it gained little over two passes.
_PANEL_BYTES, _LOWEST_PANEL = 3 << 19, 128


@define(eq=False, repr=False)
class _Rows:
    """A matrix that compiled code reads row by row: A, or the transpose of A."""

    values: Any
    shape: tuple[int, int]
    is_transpose: bool
    indices: Any = None  # these two are None for a dense matrix
    indptr: Any = None
    panel_height: int = 0  # if it is stored by columns, the rows that are read together

    @property
    def index_size(self) -> int:
        return 0 if self.indices is None else int(self.indices.itemsize)

    @property
    def width(self) -> int:
        """The real numbers in one entry."""
        return 2 if self.values.dtype.kind == "c" else 1

    def parts(self) -> int:
        """One accumulator for each thread, as long as the extra ones take less than half of A."""
        if self.values.size < _WORK_FOR_THREADS:
            return 1
        matrix_bytes = self.values.size * (self.values.itemsize + self.index_size)
        accumulator_bytes = 8 * self.width * self.shape[1]
        return int(min(native.thread_count(), 1 + matrix_bytes // (2 * accumulator_bytes)))

    def pairing_pays(self, parts: int) -> bool:
        """Whether x and the sums of a sweep overflow the cache, and each is used many times."""
        sweeps = self.indices is not None and not self.is_transpose and self.width == 1
        return sweeps and _CACHED < self.shape[1] < self.values.size / (16 * parts)

    def plan(self, row_scale: Vector | None = None, column_scale: Vector | None = None) -> Any:
        """Check the structure, and give the loops their real scales and their workspace."""
        (rows, columns), width, parts = self.shape, self.width, self.parts()
        if column_scale is not None and width == 2:
            column_scale = np.repeat(column_scale, 2)
        try:
            return native.plan_matrix(
                values=self.values,
                indices=self.indices,
                indptr=self.indptr,
                row_scale=row_scale,
                column_scale=column_scale,
                scaled=None if column_scale is None else np.empty_like(column_scale),
                sums=np.zeros(parts * width * columns),
                pairs=_on_huge_pages(2 * parts * columns) if self.pairing_pays(parts) else None,
                rows=rows,
                columns=columns,
                item_size=self.values.itemsize // width,
                width=width,
                index_size=self.index_size,
                conjugate=self.is_transpose,
                parts=parts,
                panel_height=self.panel_height,
            )
        except ValueError as error:
            raise ValueError(f"A is not a valid sparse matrix: {error}") from None


def _on_huge_pages(count: int) -> Any:
    """Doubles that are quick to reach at random. NumPy asks for huge pages from a size of two."""
    block = np.empty(count + 2 * _HUGE_PAGE // 8)
    return block[-block.ctypes.data % _HUGE_PAGE // 8 :][:count]


def _is_readable(array: Any, dtype: Any) -> bool:
    return bool(array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned)


def _sparse_rows(matrix: Any, dtype: Any) -> _Rows:
    narrow = matrix.indices.dtype == matrix.indptr.dtype == np.int32
    index_type = np.int32 if narrow else np.int64
    arrays = (matrix.data, dtype), (matrix.indices, index_type), (matrix.indptr, index_type)
    # Copy all or none: SciPy may sort the matrix in place during a solve, in a callback.
    shared = all(_is_readable(array, kind) for array, kind in arrays)
    values, indices, indptr = (array if shared else np.array(array, kind) for array, kind in arrays)
    is_transpose = matrix.format == "csc"
    shape = matrix.shape[::-1] if is_transpose else matrix.shape
    return _Rows(values, shape, is_transpose, indices=indices, indptr=indptr)


def _dense_rows(matrix: Any, dtype: Any) -> _Rows:
    is_transpose = not matrix.flags.c_contiguous
    values = matrix.T if is_transpose else matrix
    if not _is_readable(values, dtype):
        values = np.array(values, dtype, order="C")
    m, n = matrix.shape
    height = _PANEL_BYTES // (n * values.itemsize) // 16 * 16  # whole cache lines
    if is_transpose and m >= n and 2 * height >= _LOWEST_PANEL:
        height = max(height, _LOWEST_PANEL)
        return _Rows(values, (m, n), is_transpose=False, panel_height=height)
    return _Rows(values, values.shape, is_transpose)


def _is_covered(matrix: Any, is_complex: bool) -> bool:
    if not is_sparse(matrix):
        if not isinstance(matrix, np.ndarray) or is_complex or not matrix.flags.forc:
            return False
    elif matrix.format not in ("csr", "csc"):
        return False
    return (matrix.dtype.kind == "c") == is_complex and 0 not in matrix.shape


class _Compiled(Variant):
    def __init__(self, plain: Map, plan: Any, *, is_transpose: bool) -> None:
        super().__init__(plain)
        self.sweeps = not is_transpose
        if is_transpose:
            loops = native.scatter, native.gather, native.gather
        else:
            loops = native.sweep, native.scatter, native.collect
        # The loops themselves, so that no Python frame stands between a solver and them.
        for name, loop in zip(("forward", "adjoint", "adjoint_after_forward"), loops, strict=True):
            setattr(self, name, partial(loop, plan))

    def rmatvec(self, u: Vector) -> Vector:
        # It sums in the order of a sweep, so that a resumed solve has the same bits.
        return self.adjoint(self.vectors.zeros(self.shape[1]), self.vectors.accept(u, "u"))


def compiled_map(plain: Map, matrix: Any, weights: Map | None, scaling: Map | None) -> Map | None:
    """The plain map of W·A·P, for a diagonal P, with compiled updates if the loops cover it."""
    vectors = plain.vectors
    if vectors.xp is not np or not _is_covered(matrix, vectors.is_complex):
        return None
    if weights and weights.diagonal is None:
        return None
    if native is None:
        if matrix.size >= _LARGE:
            note_large_solve_on_twins()
        return None
    left, right = weights.diagonal if weights else None, scaling.diagonal if scaling else None
    if vectors.is_complex:
        if any(d is not None and d.imag.any() for d in (left, right)):
            return None
        left, right = (None if d is None else d.real.copy() for d in (left, right))

    stored = (_sparse_rows if is_sparse(matrix) else _dense_rows)(matrix, vectors.dtype)
    plan = stored.plan(right, left) if stored.is_transpose else stored.plan(left, right)
    return _Compiled(plain, plan, is_transpose=stored.is_transpose)


def is_much_faster_by_rows(matrix: Any, vectors: Vectors) -> bool:
    """Whether A is a CSC matrix whose columns jump about in a u that overflows the cache.

    A copy by rows takes half the time, as it jumps about in the short v, and is read only once.
    """
    if native is None or vectors.xp is not np or getattr(matrix, "format", None) != "csc":
        return False
    m, n = matrix.shape
    size = matrix.nnz * (vectors.dtype.itemsize + matrix.indices.itemsize)
    fits = _is_covered(matrix, vectors.is_complex) and size <= _LARGEST_COPY
    return bool(fits and max(_TALL, 4 * n) <= m <= matrix.nnz // 4)


def compiled_column_squares(matrix: Any, weights: Vector | None) -> Vector | None:
    """Σᵢ |wᵢaᵢⱼ|² for each column of a sparse A, or None if the loops do not cover it.

    The sums are in double precision, and may overflow. Duplicate entries are squared apart.
    """
    if native is None or not is_sparse(matrix):
        return None
    dtype = matrix.dtype
    if dtype not in map(np.dtype, "fdFD") or not _is_covered(matrix, dtype.kind == "c"):
        return None
    sizes = None if weights is None else np.abs(weights).astype(np.float64, copy=False)
    plan = _sparse_rows(matrix, dtype).plan()
    return native.add_column_squares(plan, sizes, np.zeros(matrix.shape[1]))
