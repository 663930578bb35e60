"""Operators of other packages, such as SciPy's and PyLops's."""

import sys
from math import prod
from typing import Any

from lsqsolve.operators._layout import Shaped
from lsqsolve.operators._operator import Operator


def is_operator(value: Any) -> bool:
    return hasattr(value, "matvec")


def as_operator(value: Any, name: str) -> Operator:
    if isinstance(value, Operator):
        return value
    if not (hasattr(value, "rmatvec") and hasattr(value, "shape")):
        raise TypeError(f"{name} has matvec, but needs rmatvec and shape as well")
    return Operator(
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
    get wrong in silence. SciPy has no public way to tell whether it is in use.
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
