"""The four working types, and how other types map onto them."""

from typing import Any

import numpy as np

DType = np.dtype[Any]

_WORKING = {name: np.dtype(name) for name in ("float32", "float64", "complex64", "complex128")}
SINGLE, DOUBLE = _WORKING["float32"], _WORKING["float64"]
_WIDENED = {
    "float16": _WORKING["float32"],
    "bfloat16": _WORKING["float32"],
    "complex32": _WORKING["complex64"],
}
HALF_EPS = {"float16": 2.0**-10, "complex32": 2.0**-10, "bfloat16": 2.0**-7}
_BY_DTYPE = {dtype: dtype for dtype in _WORKING.values()}


def dtype_name(dtype: Any) -> str:
    """Return NumPy's name for a dtype of any array library."""
    if isinstance(dtype, np.dtype | type):
        return np.dtype(dtype).name
    return str(dtype).rpartition(".")[2]


def working_dtype(dtype: Any, name: str, whole: DType = DOUBLE) -> DType:
    """Return the type in which data of this type is solved. Integers become `whole`."""
    if isinstance(dtype, np.dtype) and dtype in _BY_DTYPE:
        return _BY_DTYPE[dtype]
    kind = dtype_name(dtype)
    if kind.startswith(("int", "uint", "bool")):
        return whole
    if kind not in _WORKING and kind not in _WIDENED:
        raise TypeError(f"{name} must hold real or complex numbers of at most 64 bits, not {kind}")
    return _WORKING.get(kind) or _WIDENED[kind]


def asked_dtype(dtype: Any) -> DType:
    """Check the option ``dtype``."""
    if isinstance(dtype, np.dtype) and dtype in _BY_DTYPE:
        return _BY_DTYPE[dtype]
    try:
        return _WORKING[dtype_name(np.dtype(dtype) if isinstance(dtype, str) else dtype)]
    except (KeyError, TypeError):
        raise TypeError(f"dtype must be one of {', '.join(_WORKING)}, not {dtype!r}") from None


def is_below_double(eps: float) -> bool:
    """Whether this is the machine epsilon of single precision, or of a lower one."""
    return eps > 1e-10
