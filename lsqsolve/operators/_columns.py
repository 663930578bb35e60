"""The lengths of a stored matrix's columns, found without a copy of it."""

from typing import Any

import numpy as np

from lsqsolve.backends._stored import stored_matrix
from lsqsolve.operators._arrays import is_sparse
from lsqsolve.operators._compiled import compiled_column_squares
from lsqsolve.spaces._base import Vector, Vectors

_BLOCK = 1 << 14  # entries handled at a time
_LOW, _HIGH = 1e-270, 1e300  # a sum of squares between these has lost nothing


def column_lengths(matrix: Any, weights: Vector | None, vectors: Vectors) -> Vector:
    """Those of diag(weights)·A, as a real array. Repeated sparse entries count one by one."""
    if vectors.xp is not np:
        return stored_matrix(matrix, vectors, "A").column_lengths(weights)
    with np.errstate(all="ignore"):
        rows = None if weights is None else _sizes(weights)
        squares = (_sparse_squares if is_sparse(matrix) else _dense_squares)(matrix, rows)
        lengths = np.sqrt(squares)
        if not _LOW < squares.min() <= squares.max() < _HIGH:
            doubtful = np.flatnonzero(~((squares > _LOW) & (squares < _HIGH)))
            lengths[doubtful] = _lengths_without_squares(matrix[:, doubtful], rows)
    return lengths


def _dense_squares(matrix: Any, rows: Any) -> Any:
    if matrix.dtype.kind == "c":
        return _dense_squares(matrix.real, rows) + _dense_squares(matrix.imag, rows)
    if rows is None:
        return np.einsum("ij,ij->j", matrix, matrix, dtype=float)
    return np.einsum("ij,ij,i->j", matrix, matrix, rows * rows, dtype=float)


def _sparse_squares(matrix: Any, rows: Any) -> Any:
    if (compiled := compiled_column_squares(matrix, rows)) is not None:
        return compiled
    squares, starts, lines = np.zeros(matrix.shape[1]), matrix.indptr, len(matrix.indptr) - 1
    step = max(1, lines * _BLOCK // max(1, int(starts[-1])))
    for first in range(0, lines, step):
        bounds = starts[first : first + step + 1]
        entries = slice(bounds[0], bounds[-1])
        line = np.repeat(np.arange(first, first + len(bounds) - 1), np.diff(bounds))
        index, sizes = matrix.indices[entries], _sizes(matrix.data[entries])
        row, column = (line, index) if matrix.format == "csr" else (index, line)
        np.add.at(squares, column, np.square(sizes if rows is None else sizes * rows[row]))
    return squares


def _lengths_without_squares(matrix: Any, rows: Any) -> Any:
    if not is_sparse(matrix):
        return np.hypot.reduce(_sizes(matrix) * (1.0 if rows is None else rows[:, None]), axis=0)
    entries, lengths = matrix.tocoo(), np.zeros(matrix.shape[1])
    sizes = _sizes(entries.data) * (1.0 if rows is None else rows[entries.row])
    np.hypot.at(lengths, entries.col, sizes)
    return lengths


def _sizes(values: Any) -> Any:
    return np.abs(values.astype(np.result_type(values.dtype, np.float64), copy=False))
