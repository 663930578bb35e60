"""A sweep through BLAS, for a large dense matrix that the compiled loops do not take."""

from typing import Any

import numpy as np

from lsqsolve.operators._operator import Operator
from lsqsolve.spaces._base import Vector, Vectors

_BLOCK_BYTES = 4 << 20  # stays in the last cache, and is still worth BLAS's threads
_LEAST_BLOCKS = 16


def in_blocks(matrix: Any, vectors: Vectors) -> Any:
    """Return an operator that reads the matrix once an iteration, or the matrix if that is best."""
    if not (isinstance(matrix, np.ndarray) and vectors.xp is np and matrix.dtype == vectors.dtype):
        return matrix
    if not matrix.flags.c_contiguous or matrix.nbytes < _LEAST_BLOCKS * _BLOCK_BYTES:
        return matrix
    rows = _BLOCK_BYTES // matrix[0].nbytes
    if rows < 8:
        return matrix

    @np.errstate(all="ignore")
    def sweep(u: Vector, v: Vector | None) -> tuple[Vector, Vector]:
        z, total = u.copy(), vectors.zeros(matrix.shape[1])
        for start in range(0, len(z), rows):
            block, part = matrix[start : start + rows], z[start : start + rows]
            if v is not None:
                part += block @ v
            total += part.conj() @ block
        return z, total.conj()

    # The adjoint alone sums in the same order, so that a resumed solve has the same bits.
    matvec = np.errstate(all="ignore")(matrix.dot)
    return Operator(matrix.shape, matvec, lambda u: sweep(u, None)[1], sweep=sweep)
