"""Checks of scalar arguments. Each returns a plain Python value, or names the argument at fault."""

import operator
from math import isfinite
from typing import Any

import numpy as np


def whole_number(value: Any, name: str, least: int = 0) -> int:
    if type(value) is not int:
        if isinstance(value, bool | np.bool_) or not hasattr(value, "__index__"):
            raise TypeError(f"{name} must be an integer, not {value!r}")
        value = operator.index(value)
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def real_number(value: Any, name: str, least: float = 0.0, *, above: bool = False) -> float:
    if type(value) is not float:
        try:
            if isinstance(value, bool | np.bool_ | str | bytes | np.complexfloating):
                raise TypeError
            value = float(value)
        except (TypeError, ValueError, RuntimeError):
            raise TypeError(f"{name} must be a real number, not {value!r}") from None
    if not isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    if value < least or (above and value == least):
        raise ValueError(
            f"{name} must be {'above' if above else 'at least'} {least:g}, not {value}"
        )
    return float(value)


def flag(value: Any, name: str) -> bool:
    if not (isinstance(value, int | np.bool_ | np.integer) and value in (0, 1)):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def count(value: Any, name: str) -> int:
    return whole_number(value, name, 1)


def positive(value: Any, name: str) -> float:
    return real_number(value, name, above=True)
