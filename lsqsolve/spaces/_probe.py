"""A checksum of a vector that, unlike a hash, forgives rounding."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

_WIDTH = 1024


def irregular(count: int) -> np.ndarray[Any, Any]:
    """Fixed numbers in [−1, 1) without a pattern. Checkpoints depend on them."""
    index = np.arange(1, count + 1) % 1_000_003
    return np.asarray((index * index * 7919 + index * 104_729) % 65_521 / 32_760.5 - 1.0)


@cache
def pattern(is_complex: bool) -> np.ndarray[Any, Any]:
    return irregular(_WIDTH) * (0.8 + 0.6j) if is_complex else irregular(_WIDTH)


def _heights(rows: int) -> np.ndarray[Any, Any]:
    return np.asarray(1.0 + 0.5 * irregular(rows))


def probe(xp: Any, convert: Callable[[Any], Any], x: Any, a: float, is_complex: bool) -> Any:
    """The inner product of ax with a vector of rank-one structure, which is never formed."""
    rows, rest = divmod(x.shape[0], _WIDTH)
    row = convert(a * pattern(is_complex)[: x.shape[0]])
    if not rows:
        return xp.vecdot(row, x)
    sums = xp.vecdot(row, xp.reshape(x[: rows * _WIDTH], (rows, _WIDTH)))
    total = xp.sum(convert(_heights(rows)) * sums)
    return total + xp.vecdot(row[:rest], x[rows * _WIDTH :]) if rest else total


def probe_weights(
    xp: Any, convert: Callable[[Any], Any], n: int, a: float, is_complex: bool
) -> Any:
    """a times the vector of `probe`, formed on a device, for an x that may not be reshaped."""
    row = convert(a * pattern(is_complex)[:n])
    if n < _WIDTH:
        return row
    heights = convert(np.append(_heights(n // _WIDTH), 1.0))
    return xp.reshape(heights[:, None] * row, (-1,))[:n]
