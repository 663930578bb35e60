"""Stored matrices of PyTorch, JAX, CuPy and other array libraries."""

from typing import Any

from lsqsolve.operators._maps import Map, with_conjugation
from lsqsolve.spaces._array_api import library_of
from lsqsolve.spaces._base import Vector, Vectors


def library_map(matrix: Any, vectors: Vectors, name: str) -> Map:
    xp, dtype = vectors.xp, getattr(vectors.xp, vectors.dtype.name)
    if library_of(matrix) == "torch":
        matrix = matrix.detach().to(dtype)
        if matrix.layout != xp.strided:  # PyTorch multiplies quickly by rows only
            matrix, transpose = (
                part.coalesce() if part.is_sparse else part.to_sparse_csr()
                for part in (matrix, matrix.t())
            )
            return with_conjugation(matrix.mv, transpose.mv, xp, vectors.is_complex)
    elif matrix.dtype != dtype:
        matrix = matrix.astype(dtype) if hasattr(matrix, "astype") else xp.astype(matrix, dtype)
    return with_conjugation(lambda v: matrix @ v, lambda u: u @ matrix, xp, vectors.is_complex)


def squared_column_lengths(matrix: Any, weights: Vector | None, vectors: Vectors) -> Vector:
    """The squared length of each column of diag(weights)·A."""
    xp = vectors.xp
    rows = xp.abs(vectors.zeros(matrix.shape[0]) + 1.0 if weights is None else weights) ** 2
    if str(getattr(matrix, "layout", "")).startswith("torch.sparse"):
        matrix = matrix.to_sparse_coo()  # the one layout that can be squared
    sizes = abs(matrix) if vectors.is_complex else matrix
    squares = sizes.multiply(sizes) if hasattr(sizes, "multiply") else sizes * sizes
    rows = vectors.accept(rows, "weights")
    return library_map(squares, vectors, "A").rmatvec(rows)
