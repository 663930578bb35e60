"""Stored matrices of PyTorch, JAX, CuPy and other array libraries."""

from typing import Any

import numpy as np

from lsqsolve.operators._maps import Map, with_conjugation
from lsqsolve.operators._stored import Stored
from lsqsolve.spaces._array_api import ArrayVectors, library_of
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._mpi import MPIVectors


def library_map(matrix: Any, vectors: Vectors, name: str) -> Map:
    """The two products, which also take blocks of columns."""
    stored = _stored(matrix, vectors, name)
    return with_conjugation(stored.times, stored.transpose_times, vectors.xp, vectors.is_complex)


@np.errstate(all="ignore")  # NumPy may lie beneath
def library_column_lengths(matrix: Any, weights: Vector | None, vectors: Vectors) -> Vector:
    """The lengths of the columns of diag(weights)·A, even if their squares are out of range."""
    xp, stored, facts = vectors.xp, _stored(matrix, vectors, "A"), np.finfo(vectors.dtype)
    rows = xp.abs(vectors.zeros(matrix.shape[0]) + 1.0 if weights is None else weights)
    squares = stored.column_squares(rows)
    lengths, boost = xp.sqrt(squares), 2.0 ** (facts.maxexp * 3 // 5)
    too_short, too_long = squares < float(facts.tiny / facts.eps**2), squares > float(facts.max)
    for doubtful, a in ((too_short, boost), (too_long, 1.0 / boost)):
        if bool(xp.any(doubtful)):
            lengths = xp.where(doubtful, xp.sqrt(stored.column_squares(a * rows)) / a, lengths)
    return lengths


def _stored(matrix: Any, vectors: Vectors, name: str) -> Stored:
    local: Any = vectors.local if isinstance(vectors, MPIVectors) else vectors
    match library_of(matrix):
        case "torch":
            from lsqsolve.operators._torch_matrices import torch_matrix

            return torch_matrix(matrix, local, name)
        case "jax":
            from lsqsolve.operators._jax_matrices import jax_matrix

            return jax_matrix(matrix, local, name)
    return (_CupySparse if hasattr(matrix, "tocsr") else Stored)(matrix, local, name)


class _CupySparse(Stored):
    """CuPy would convert a COO or DIA matrix at every product, so that is done here, once."""

    def __init__(self, matrix: Any, vectors: ArrayVectors, name: str) -> None:
        self._vectors = vectors
        vectors.check_device(matrix.data, name)
        if matrix.dtype != vectors.dtype:
            matrix = matrix.astype(vectors.dtype)
        self._matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocsr()
        self._transpose = self._matrix.T

    def column_squares(self, rows: Vector) -> Vector:
        xp, entries = self._vectors.xp, self._matrix.tocoo(copy=True)
        entries.sum_duplicates()
        squares = xp.square(xp.abs(entries.data) * rows[entries.row])
        totals = xp.bincount(entries.col, squares, minlength=entries.shape[1])
        return xp.astype(totals, squares.dtype)
