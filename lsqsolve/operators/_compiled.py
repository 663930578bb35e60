"""Products with a stored NumPy or SciPy matrix, in place, by the compiled loops."""

from functools import partial
from typing import Any

import numpy as np

from lsqsolve.kernels._select import native, note_large_solve_on_twins
from lsqsolve.operators._matrices import is_sparse
from lsqsolve.operators._products import Products
from lsqsolve.spaces._base import Vector, Vectors

_WORK_FOR_THREADS = 1 << 16  # entries
_LARGE = 1 << 19  # entries
_CACHED = 1 << 14  # columns


def _plain(array: Any, dtype: Any) -> Any:
    """The array itself if compiled code can read it, and otherwise a copy that it can."""
    if array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned:
        return array
    return np.array(array, dtype, order="C")


def _parts(entries: int, accumulator_bytes: int, matrix_bytes: int) -> int:
    """One accumulator for each thread, as long as the extra ones take less than half of A."""
    if entries < _WORK_FOR_THREADS:
        return 1
    return int(min(native.thread_count(), 1 + matrix_bytes // (2 * accumulator_bytes)))


def compiled_products(
    matrix: Any, vectors: Vectors, weights: Vector | None, scale: Vector | None
) -> Products | None:
    """Serve diag(weights)·A·diag(scale), or return None if the loops do not cover it."""
    sparse = is_sparse(matrix)
    if vectors.xp is not np or not (sparse or isinstance(matrix, np.ndarray)):
        return None
    if native is None:
        if matrix.size >= _LARGE:
            note_large_solve_on_twins()
        return None
    if (matrix.dtype.kind == "c") != vectors.is_complex or 0 in matrix.shape:
        return None
    if vectors.is_complex:
        if not sparse or any(d is not None and d.imag.any() for d in (weights, scale)):
            return None
        weights, scale = (None if d is None else d.real.copy() for d in (weights, scale))

    # A matrix stored by columns is the adjoint of one stored by rows.
    if sparse:
        by_rows = matrix.format == "csr"
        narrow = matrix.indices.dtype == matrix.indptr.dtype == np.int32
        index_type = np.dtype(np.int32 if narrow else np.int64)
        structure = _plain(matrix.indices, index_type), _plain(matrix.indptr, index_type)
        values, index_size = _plain(matrix.data, vectors.dtype), index_type.itemsize
    elif matrix.flags.forc:
        by_rows, structure, index_size = matrix.flags.c_contiguous, (None, None), 0
        values = _plain(matrix if by_rows else matrix.T, vectors.dtype)
    else:
        return None
    rows, columns = matrix.shape if by_rows else matrix.shape[::-1]
    row_scale, column_scale = (weights, scale) if by_rows else (scale, weights)

    width = 2 if vectors.is_complex else 1
    if column_scale is not None and width == 2:
        column_scale = np.repeat(column_scale, 2)
    scaled = None if column_scale is None else np.empty_like(column_scale)
    parts = _parts(values.size, 8 * width * columns, values.size * (values.itemsize + index_size))
    # Pairing x with the sums pays when they overflow the cache and each is used many times.
    paired = sparse and by_rows and width == 1 and _CACHED < columns < values.size / (16 * parts)
    sums, pairs = (
        np.zeros(parts * width * columns),
        np.empty(2 * parts * columns) if paired else None,
    )
    buffers = values, *structure, row_scale, column_scale, scaled, sums, pairs
    sizes = rows, columns, values.itemsize // width, width, index_size
    try:
        plan = native.plan_matrix(*buffers, *sizes, not by_rows, parts)
    except ValueError as error:
        raise ValueError(f"A is not a valid sparse matrix: {error}") from None

    gather, scatter = partial(native.gather, plan), partial(native.scatter, plan)
    if by_rows:
        return Products(partial(native.sweep, plan), scatter, partial(native.collect, plan))
    return Products(scatter, gather, gather)
