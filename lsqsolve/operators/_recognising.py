"""Telling what a caller has given as A, or as weights, a scaling or a penalty."""

import sys
from math import prod
from typing import Any

import numpy as np

from lsqsolve.operators._arrays import as_numbers, compressed, flat, is_sparse
from lsqsolve.operators._layout import Layout, Shaped, reshaped
from lsqsolve.operators._operator import Operator


class ForeignOperator(Operator):
    """Another package's, whose block products may be stand-ins that nobody has vouched for."""


def recognise(value: Any, name: str) -> Any:
    """Return an `Operator`, a CSR or CSC array, a NumPy array, or another library's matrix."""
    if is_operator(value):
        return _as_operator(value, name)
    matrix = value if is_sparse(value) else as_numbers(value, name)
    if isinstance(matrix, np.ndarray) and matrix.dtype.hasobject:
        raise TypeError(f"{name} must be a matrix or an Operator, not {type(value).__name__}")
    if len(matrix.shape) != 2:
        raise ValueError(f"{name} must be two-dimensional, but has shape {tuple(matrix.shape)}")
    return compressed(matrix) if is_sparse(matrix) else matrix


def recognise_factor(value: Any, name: str, layout: Layout | None) -> Any:
    """Return None, a flat array, or a matrix of any kind."""
    if value is None:
        return None
    if isinstance(value, str):
        raise ValueError(f"{name} must be a vector, a matrix or an operator, not {value!r}")
    if is_operator(value):
        return recognise(value, name)
    if not is_sparse(value) or value.ndim == 1 or 1 in value.shape:
        value = flat(value, name, layout)
        if value.ndim == 2 and value.shape[0] == 1 and name != "penalty":  # L may have one row
            value = reshaped(value, (-1,))
    return recognise(value, name) if value.ndim == 2 else value


def is_operator(value: Any) -> bool:
    return hasattr(value, "matvec")


def _as_operator(value: Any, name: str) -> Operator:
    if isinstance(value, Operator):
        return value
    if not (hasattr(value, "rmatvec") and hasattr(value, "shape")):
        raise TypeError(f"{name} has matvec, but needs rmatvec and shape as well")
    return ForeignOperator(
        value.shape,
        value.matvec,
        value.rmatvec,
        dtype=getattr(value, "dtype", None),
        matmat=value.matmat if _has_block_product(value, "matmat") else None,
        rmatmat=value.rmatmat if _has_block_product(value, "rmatmat") else None,
    )


def pylops_layouts(value: Any) -> tuple[Shaped, Shaped] | None:
    """The shapes of a PyLops operator's data and model. Its own products take flat vectors."""
    shapes = getattr(value, "dimsd", None), getattr(value, "dims", None)
    if not (isinstance(shapes[0], tuple) and isinstance(shapes[1], tuple)):
        return None
    fits = (prod(shapes[0]), prod(shapes[1])) == tuple(value.shape)
    return (Shaped(shapes[0]), Shaped(shapes[1])) if fits else None


def _has_block_product(value: Any, name: str) -> bool:
    """Whether "matmat" or "rmatmat" is more than SciPy's stand-in.

    That one hands ``matvec`` arrays of shape (n, 1), which a function written for vectors may
    get wrong in silence. SciPy has no public way to tell whether it is in use. What passes here,
    as any other package's stand-in does, is tried against ``matvec`` before it is used.
    """
    base = getattr(sys.modules.get("scipy.sparse.linalg"), "LinearOperator", None)
    if base is None or not isinstance(value, base):
        return callable(getattr(value, name, None))
    if hasattr(value, given := f"_CustomLinearOperator__{name}_impl"):
        return getattr(value, given) is not None
    parts = [part for part in getattr(value, "args", ()) if isinstance(part, base)]
    if parts and type(value).__name__ == "_AdjointMatrixOperator":
        return True  # in older SciPy its part is the matrix's own operator, which leads back here
    if not all(_has_block_product(part, way) for part in parts for way in ("matmat", "rmatmat")):
        return False

    def overrides(method: str) -> bool:
        return getattr(type(value), method, None) is not getattr(base, method, None)

    if name == "rmatmat" and not overrides("_rmatmat") and overrides("_adjoint"):
        return _has_block_product(value.H, "matmat")
    return overrides(name) or overrides(f"_{name}")
