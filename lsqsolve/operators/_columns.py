"""The scaling that gives a matrix columns of unit length."""

from typing import Any

import numpy as np

from lsqsolve.operators._libraries import squared_column_lengths
from lsqsolve.operators._matrices import check_structure, is_sparse
from lsqsolve.spaces._base import Vector, Vectors

_BLOCK = 1 << 16  # entries handled at a time, so that A is never copied


def unit_column_scale(matrix: Any, weights: Vector | None, damp: float, vectors: Vectors) -> Vector:
    """The reciprocal column lengths of [diag(weights)·A; damp·I], and 1 for an empty column."""
    xp = vectors.xp
    if xp is np:
        lengths = (_sparse_lengths if is_sparse(matrix) else _dense_lengths)(matrix, weights)
        lengths = vectors.from_numpy(np.hypot(lengths, damp), "v")
    else:
        lengths = xp.sqrt(squared_column_lengths(matrix, weights, vectors) + damp * damp)
    if not bool(xp.all(xp.isfinite(lengths))):
        raise ValueError("A must be finite for its columns to be scaled")
    return 1.0 / xp.where(lengths == 0.0, xp.ones_like(lengths), lengths)


def _dense_lengths(matrix: Any, weights: Vector | None) -> Any:
    m, n = matrix.shape
    lengths, rows = np.zeros(n), max(1, _BLOCK // n)
    for start in range(0, m, rows):
        sizes = _sizes(matrix[start : start + rows])
        if weights is not None:
            sizes *= np.abs(weights[start : start + rows, None])
        largest = np.maximum(sizes.max(axis=0), np.finfo(float).tiny)
        with np.errstate(invalid="ignore"):
            lengths = np.hypot(lengths, largest * np.linalg.norm(sizes / largest, axis=0))
    return lengths


def _sparse_lengths(matrix: Any, weights: Vector | None) -> Any:
    check_structure(matrix, "A")
    if not matrix.has_canonical_format:  # repeated entries add up before they are squared
        matrix = matrix.copy()
        matrix.sum_duplicates()
    lengths, entries = np.zeros(matrix.shape[1]), matrix.indptr[-1]
    for start in range(0, entries, _BLOCK):
        places = np.arange(start, min(start + _BLOCK, entries))
        lines, index = np.searchsorted(matrix.indptr, places, "right") - 1, matrix.indices[places]
        rows, columns = (lines, index) if matrix.format == "csr" else (index, lines)
        sizes = _sizes(matrix.data[places])
        np.hypot.at(lengths, columns, sizes if weights is None else sizes * np.abs(weights[rows]))
    return lengths


def _sizes(values: Any) -> Any:
    return np.abs(values.astype(np.result_type(values.dtype, np.float64), copy=False))
