"""Stored JAX arrays, in pages of one shape, so that nothing is compiled as the block grows."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lsqsolve.backends.jax._vectors import (
    JaxVectors,
    is_explicit,
    replicated,
    unsharded_if_explicit,
)
from lsqsolve.backends.jax._versions import is_committed
from lsqsolve.spaces._array_block import DeviceBlock, DeviceOverlaps
from lsqsolve.spaces._base import Vector, Vectors

_PAGE_BYTES = 1 << 22
_FEWEST_ROWS, _MOST_ROWS = 4, 128


def _put(page: Any, i: int, v: Vector, a: Any) -> Any:
    return jax.lax.dynamic_update_index_in_dim(page, a * v, i, 0)


def _overlaps(page: Any, v: Vector, count: int) -> Any:
    c = jnp.matmul(page, v.conj(), precision="highest").conj()
    return jnp.where(jnp.arange(len(page)) < count, c, 0)


def _subtract(v: Vector, page: Any, c: Any) -> Vector:
    return v - jnp.matmul(c, page, precision="highest")


_put = jax.jit(_put, donate_argnames="page")
_overlaps, _subtract = jax.jit(_overlaps), jax.jit(_subtract)
_row = jax.jit(lambda page, i: page[i])


class JaxBlock(DeviceBlock):
    """An array never changes, so a row is only referred to until its overlap is first wanted."""

    vectors: JaxVectors

    def __init__(self, vectors: Vectors) -> None:
        super().__init__(vectors)
        self._height = self._wanted = 0
        self._pages: list[Any] = []
        self._loose: dict[int, tuple[Vector, float]] = {}

    def reserve(self, room: int, n: int) -> None:
        fitting = _PAGE_BYTES // max(1, n * self.vectors.dtype.itemsize)
        self.room, self._height = room, max(_FEWEST_ROWS, min(fitting, n, _MOST_ROWS))

    def put(self, i: int, v: Vector, a: float) -> None:
        self.vectors.lend(v)
        self._loose[i] = v, a
        self.count += i == self.count

    def row(self, i: int) -> Vector:
        if i in self._loose:
            v, a = self._loose[i]
            return self.vectors.combine(v, v, 0.0, a)
        return _row(self._pages[i // self._height], i % self._height)

    def _bind(self, count: int) -> None:
        for i in sorted(i for i in self._loose if i < count):
            (v, a), (number, place) = self._loose.pop(i), divmod(i, self._height)
            v = unsharded_if_explicit(v)
            if number == len(self._pages):
                home = replicated(v.sharding) if is_committed(v) else None
                self._pages.append(jnp.zeros((self._height, len(v)), v.dtype, device=home))
            page = self._pages[number]
            if is_explicit(v.sharding):  # the rows of a checkpoint may have come without a mesh
                page = jax.device_put(page, v.sharding)
            self._pages[number] = _put(page, place, v, self.vectors.packed(a))

    def overlaps(self, v: Vector, count: int) -> DeviceOverlaps:
        self._bind(count)
        self._wanted, v = count, unsharded_if_explicit(v)
        left = range(count, 0, -self._height)
        parts = [_overlaps(page, v, rest) for page, rest in zip(self._pages, left, strict=False)]
        return DeviceOverlaps(parts, self.vectors)

    def subtract(self, v: Vector, c: DeviceOverlaps) -> Vector:
        for page, part in zip(self._pages, c.parts, strict=False):
            v = _subtract(v, page, part)
        return v

    def to_host(self, c: DeviceOverlaps) -> np.ndarray[Any, Any]:
        return super().to_host(c)[: self._wanted]  # other ranks' pages may be of another height

    def from_host(self, c: np.ndarray[Any, Any]) -> DeviceOverlaps:
        parts = np.pad(c, (0, -len(c) % self._height)).reshape(-1, self._height)
        return DeviceOverlaps([self.vectors.from_numpy(part) for part in parts], self.vectors)
