"""PyTorch's matrices, in every layout."""

import warnings
from typing import Any

import torch

from lsqsolve.backends._stored import Stored
from lsqsolve.backends.torch._vectors import TorchVectors, product
from lsqsolve.spaces._array_api import ArrayVectors
from lsqsolve.spaces._base import Vector


def torch_matrix(matrix: Any, vectors: TorchVectors, name: str) -> Stored:
    vectors.has_stored_a |= name == "A"
    matrix = matrix.detach().to_dense() if matrix.is_mkldnn else matrix.detach()
    return (Dense if matrix.layout == torch.strided else Sparse)(matrix, vectors, name)


class Dense(Stored):
    def times(self, v: Vector) -> Vector:
        return product(self._matrix, v)

    def transpose_times(self, u: Vector) -> Vector:
        return product(self._transpose, u)


class Sparse(Dense):
    """PyTorch multiplies quickly by rows only, so both A and Aᵀ are held as CSR."""

    is_dense = False

    def __init__(self, matrix: Any, vectors: ArrayVectors, name: str) -> None:
        self._vectors = vectors
        vectors.check_device(matrix, name)
        with warnings.catch_warnings():
            # The caller may not have asked for CSR, and should not hear that it is in beta.
            warnings.filterwarnings("ignore", "Sparse (CSR tensor support|invariant checks)")
            matrix = vectors.converted(matrix)
            if matrix.layout not in (torch.sparse_csr, torch.sparse_csc):
                matrix = _single_entries(matrix)
            self._matrix, self._transpose = matrix.to_sparse_csr(), matrix.t().to_sparse_csr()

    def column_squares(self, rows: Vector) -> Vector:
        entries = self._matrix.to_sparse_coo().coalesce()
        row, column = entries.indices()
        squares = (entries.values().abs() * rows[row]).square()
        return squares.new_zeros(entries.shape[1]).index_put_((column,), squares, accumulate=True)


def _single_entries(matrix: Any) -> Any:
    """A COO matrix whose values are numbers, from one that may hold blocks or dense rows."""
    if matrix.dense_dim() == 2:
        return matrix.to_dense().to_sparse_coo()
    matrix = matrix.to_sparse_coo().coalesce()
    if matrix.dense_dim() == 0:
        return matrix
    dense_rows = matrix.values().to_sparse_coo()
    stored_row, column = dense_rows.indices()
    indices = torch.stack([matrix.indices()[0, stored_row], column])
    return torch.sparse_coo_tensor(indices, dense_rows.values(), matrix.shape)
