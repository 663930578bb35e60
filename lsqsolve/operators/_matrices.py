"""Whatever a caller gives as a matrix, as a pair of functions on the solver's own vectors."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from lsqsolve.operators._layout import Layout, as_layout, structured
from lsqsolve.operators._libraries import library_map
from lsqsolve.operators._maps import Function, Map, with_conjugation
from lsqsolve.operators._operator import Operator
from lsqsolve.spaces._array_api import library_of
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._numpy import as_numpy


def is_sparse(value: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")  # if it is not imported, nobody holds its arrays
    return sparse is not None and bool(sparse.issparse(value))


def is_operator(value: Any) -> bool:
    return hasattr(value, "matvec")


def recognise(value: Any, name: str) -> Any:
    """Return an `Operator`, a CSR or CSC array, a NumPy array, or another library's matrix."""
    if isinstance(value, Operator):
        return value
    if is_operator(value):
        if not (hasattr(value, "rmatvec") and hasattr(value, "shape")):
            raise TypeError(f"{name} has matvec, but needs rmatvec and shape as well")
        dtype = getattr(value, "dtype", None)
        return Operator(value.shape, value.matvec, value.rmatvec, dtype=dtype)
    if not (is_sparse(value) or library_of(value)):
        array = as_numpy(value, name)
        if array.dtype.hasobject:
            raise TypeError(f"{name} must be a matrix or an Operator, not {type(value).__name__}")
        value = array
    if len(value.shape) != 2:
        raise ValueError(f"{name} must be two-dimensional, but has shape {tuple(value.shape)}")
    return value.tocsr() if is_sparse(value) and value.format not in ("csr", "csc") else value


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
        return Map(
            caller_function(matrix, matrix.matvec, vectors, f"matvec of {name}", forward=True),
            caller_function(matrix, matrix.rmatvec, vectors, f"rmatvec of {name}", forward=False),
        )
    ours, theirs = vectors.place()["library"], library_of(matrix) or "numpy"
    if ours != theirs:
        raise TypeError(f"{name} is a {theirs} matrix, but b is a {ours} vector: convert one")
    vectors.check_kind(matrix.dtype, name)
    return (_numpy_map if ours == "numpy" else library_map)(matrix, vectors, name)


def call_out(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call the caller's code. Nothing is half done, so Ctrl-C is safe below this frame."""
    return function(*arguments)


def flattened(value: Any, layout: Layout | None, size: int, vectors: Vectors, name: str) -> Vector:
    """Check what a caller's function returned, and give it as a flat vector."""
    if value is None:
        raise TypeError(f"{name} is None: the function must return its product")
    return vectors.accept(value if layout is None else layout.flatten(value, name), name, size)


def caller_function(
    operator: Operator, function: Function, vectors: Vectors, name: str, *, forward: bool
) -> Function:
    layouts = as_layout(operator.in_shape), as_layout(operator.out_shape)
    given, returned = layouts if forward else layouts[::-1]
    size, name = operator.shape[0 if forward else 1], f"the result of {name}"
    if layouts == (None, None):
        return lambda x: flattened(call_out(function, x), None, size, vectors, name)
    return lambda x: flattened(
        call_out(function, structured(x, given)), returned, size, vectors, name
    )


def _numpy_map(matrix: Any, vectors: Vectors, name: str) -> Map:
    in_parts = vectors.is_complex and matrix.dtype.kind != "c"
    dtype = np.finfo(vectors.dtype).dtype if in_parts else vectors.dtype
    if is_sparse(matrix):
        check_structure(matrix, name)
        if matrix.dtype != dtype:
            parts = matrix.data.astype(dtype), matrix.indices, matrix.indptr
            matrix = type(matrix)(parts, shape=matrix.shape)
    else:
        matrix = matrix.astype(dtype, copy=False)

    def product(factor: Any) -> Function:
        def by_parts(x: Vector) -> Vector:
            pairs = factor @ np.ascontiguousarray(x).view(dtype).reshape(-1, 2)
            return np.ascontiguousarray(pairs).view(vectors.dtype).reshape(-1)

        multiply: Function = by_parts if in_parts else factor.__matmul__
        # The solver reports what is not finite. SciPy's sparse products do not warn of it anyway.
        return multiply if is_sparse(factor) else np.errstate(all="ignore")(multiply)

    return with_conjugation(product(matrix), product(matrix.T), np, matrix.dtype.kind == "c")
