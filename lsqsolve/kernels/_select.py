"""Choose between the compiled loops and their NumPy twins."""

import importlib
import os
from collections.abc import Callable
from typing import Any

from lsqsolve.kernels import _twins

_VECTOR_LOOPS = (
    "square",
    "dot",
    "scale",
    "combine",
    "advance_lsqr",
    "advance_lsmr",
    "advance_pair",
    "overlaps",
    "subtract_rows",
)
_WITHOUT_TWINS = "is_safe", "length"  # Vectors has these in Python


def _import_native() -> tuple[Any, str]:
    if os.environ.get("LSQSOLVE_PURE", "") not in ("", "0"):
        return None, "LSQSOLVE_PURE is set"
    try:
        return importlib.import_module("lsqsolve.kernels._native"), ""
    except ImportError as error:
        return None, f"the extension is not available: {error}"


native, why_not_native = _import_native()

solve_projected: Callable[..., tuple[float, ...]] = (native or _twins).solve_projected


def vector_kernels(single: bool) -> dict[str, Any]:
    """Return the vector loops by name, for single or double precision."""
    if native is None:
        return {name: getattr(_twins, name) for name in _VECTOR_LOOPS}
    suffix = "_f32" if single else "_f64"
    return {name: getattr(native, name + suffix) for name in _VECTOR_LOOPS + _WITHOUT_TWINS}
