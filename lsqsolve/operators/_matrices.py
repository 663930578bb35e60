"""Whatever a caller gives as a matrix, as a pair of functions on the solver's own vectors."""

from typing import Any

import numpy as np

from lsqsolve.backends import backend_of, library_of
from lsqsolve.backends._stored import stored_matrix
from lsqsolve.operators._arrays import as_numbers, is_sparse
from lsqsolve.operators._calling import Calls
from lsqsolve.operators._foreign import as_operator, is_operator
from lsqsolve.operators._maps import Function, Map, with_conjugation
from lsqsolve.operators._operator import Operator
from lsqsolve.spaces._base import Vector, Vectors

_PARTS = "data", "indices", "indptr"


def recognise(value: Any, name: str) -> Any:
    """Return an `Operator`, a CSR or CSC array, a NumPy array, or another library's matrix."""
    if is_operator(value):
        return as_operator(value, name)
    matrix = value if is_sparse(value) else as_numbers(value, name)
    if isinstance(matrix, np.ndarray) and matrix.dtype.hasobject:
        raise TypeError(f"{name} must be a matrix or an Operator, not {type(value).__name__}")
    if len(matrix.shape) != 2:
        raise ValueError(f"{name} must be two-dimensional, but has shape {tuple(matrix.shape)}")
    return matrix.tocsr() if is_sparse(matrix) and matrix.format not in ("csr", "csc") else matrix


def stored_entries(matrix: Any) -> int:
    backend = backend_of(matrix)
    return int(matrix.size) if backend is None else backend.stored_entries(matrix)


def where_not_finite(linear: Map, shape: tuple[int, int], name: str, vectors: Vectors) -> str:
    """A sentence on where a stored matrix holds NaN or infinity, or "" if it holds none."""

    def faults(product: Function, size: int) -> Any:
        means = product(vectors.zeros(size) + 1.0 / max(size, 1))  # a mean cannot overflow
        return np.flatnonzero(~np.isfinite(vectors.to_numpy(means)))

    rows, columns = faults(linear.matvec, shape[1]), faults(linear.rmatvec, shape[0])
    if not (rows.size and columns.size):
        return ""
    if rows.size == 1 or columns.size == 1:
        return f"{name} holds NaN or infinity in row {rows[0]}, column {columns[0]}."
    return (
        f"{name} holds NaN or infinity in {rows.size} rows, from row {rows[0]}, "
        f"and in {columns.size} columns, from column {columns[0]}."
    )


def check_structure(matrix: Any, name: str) -> None:
    """Refuse a CSR or CSC array whose indices would take SciPy outside its arrays."""
    starts, index = matrix.indptr, matrix.indices
    major, minor = matrix.shape if matrix.format == "csr" else matrix.shape[::-1]
    if len(starts) != major + 1 or starts[0] != 0 or np.any(starts[1:] < starts[:-1]):
        fault = "indptr must have an entry for each line, start at 0 and never decrease"
    elif starts[-1] > min(len(index), len(matrix.data)):
        fault = "indptr points beyond the indices or values"
    elif starts[-1] and not 0 <= index[: starts[-1]].min() <= index[: starts[-1]].max() < minor:
        fault = "an index is out of range"
    else:
        return
    raise ValueError(f"{name} is not a valid sparse matrix: {fault}")


def as_map(matrix: Any, vectors: Vectors, name: str) -> Map:
    """Make the map of anything that `recognise` returns."""
    if isinstance(matrix, Operator):
        calls = Calls(matrix, vectors, name)
        return Map(calls.matvec, calls.rmatvec)
    ours, theirs = vectors.place()["library"], library_of(matrix) or "numpy"
    if ours != theirs:
        raise TypeError(f"{name} is a {theirs} matrix, but b is a {ours} vector: convert one")
    vectors.check_kind(matrix.dtype, name)
    if ours == "numpy":
        return _numpy_map(matrix, vectors, name)
    stored = stored_matrix(matrix, vectors, name)
    return with_conjugation(stored.times, stored.transpose_times, vectors.xp, vectors.is_complex)


def _numpy_map(matrix: Any, vectors: Vectors, name: str) -> Map:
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

    return with_conjugation(product(matrix), product(transpose), np, matrix.dtype.kind == "c")


def _whole(derived: Any, matrix: Any) -> Any:
    """Share all of a sparse matrix's arrays or none, since SciPy may sort them in place."""
    shared = {np.may_share_memory(getattr(derived, part), getattr(matrix, part)) for part in _PARTS}
    return derived if len(shared) == 1 else derived.copy()
