"""Stored vectors on a device. Their overlaps stay there, and come back with the next read."""

from collections.abc import Callable, Iterable
from operator import neg, sub
from typing import Any

import numpy as np
from attrs import frozen

from lsqsolve.spaces._array_api import ArrayVectors
from lsqsolve.spaces._base import Scalar, Vector
from lsqsolve.spaces._block import Block
from lsqsolve.spaces._pending_dots import SquareOnHost


@frozen(eq=False)
class DeviceOverlaps:
    """A number for each row, in one or more arrays."""

    parts: list[Any]
    vectors: ArrayVectors

    def mapped(self, function: Callable[..., Any], *others: Iterable[Any]) -> "DeviceOverlaps":
        with self.vectors.on_device():
            return DeviceOverlaps(list(map(function, self.parts, *others)), self.vectors)

    def __neg__(self) -> "DeviceOverlaps":
        return self.mapped(neg)

    def __sub__(self, other: "DeviceOverlaps") -> "DeviceOverlaps":
        return self.mapped(sub, other.parts)


class DeviceBlock(Block):
    """What the blocks of all array libraries do with their overlaps."""

    vectors: ArrayVectors

    def real_part(self, c: DeviceOverlaps) -> DeviceOverlaps:
        return c.mapped(lambda part: self.vectors.converted(self.vectors.real(part)))

    def square(self, c: DeviceOverlaps, a: float) -> Scalar:
        return SquareOnHost(c.parts, a)

    def to_host(self, c: DeviceOverlaps) -> np.ndarray[Any, Any]:
        return np.concatenate([self.vectors.to_numpy(part) for part in c.parts])

    def from_host(self, c: np.ndarray[Any, Any]) -> DeviceOverlaps:
        return DeviceOverlaps([self.vectors.from_numpy(c)], self.vectors)


class ArrayBlock(DeviceBlock):
    """One array that can be written to."""

    def reserve(self, room: int, n: int) -> None:
        vectors = self.vectors
        with vectors.on_device():
            rows = vectors.xp.reshape(vectors.zeros(room * n), (room, n))
            if self.count:
                rows[: self.count, :] = self._rows[: self.count, :]
        self._rows, self.room = rows, room

    def put(self, i: int, v: Vector, a: float) -> None:
        with self.vectors.on_device():
            self._rows[i, :] = a * v
        self.count += i == self.count

    def row(self, i: int) -> Vector:
        return self._rows[i, :]

    def overlaps(self, v: Vector, count: int) -> DeviceOverlaps:
        rows, conj = self._rows[:count, :], self.vectors.xp.conj
        with self.vectors.on_device():
            c = conj(rows @ conj(v)) if self.vectors.is_complex else rows @ v
        return DeviceOverlaps([c], self.vectors)

    def subtract(self, v: Vector, c: DeviceOverlaps) -> Vector:
        (part,) = c.parts
        self.vectors.before_writing()
        with self.vectors.on_device():
            v -= part @ self._rows[: part.shape[0], :]
        return v
