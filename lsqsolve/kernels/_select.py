"""Choose between the compiled loops and their NumPy twins."""

import importlib
import os
from collections.abc import Callable
from typing import Any

from lsqsolve.kernels import _twins


def _import_native() -> tuple[Any, str]:
    if os.environ.get("LSQSOLVE_PURE", "") not in ("", "0"):
        return None, "LSQSOLVE_PURE is set"
    try:
        return importlib.import_module("lsqsolve.kernels._native"), ""
    except ImportError as error:
        return None, f"the extension is not available: {error}"


native, why_not_native = _import_native()

solve_projected: Callable[..., tuple[float, ...]] = (native or _twins).solve_projected


def vector_kernel(name: str, single: bool) -> Any:
    """Return the vector loop of that name, for single or double precision."""
    if native is None:
        return getattr(_twins, name)
    return getattr(native, f"{name}_{'f32' if single else 'f64'}")
