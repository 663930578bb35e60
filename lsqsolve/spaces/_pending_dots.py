"""Inner products that wait until they are read, so that one launch can give them all."""

from collections.abc import Callable, Sequence
from itertools import chain
from math import hypot
from typing import Any

from attrs import define, field

from lsqsolve.spaces._base import Scalar, Vector

Pairs = tuple[tuple[int, int], ...]


@define(eq=False)
class DotArray:
    """An array on the device, and the flat position in it of each pair's inner product."""

    array: Any
    positions: Sequence[int]
    holds_roots: bool = False


HostValues = Sequence[Sequence[complex]]  # those of some arrays, each flat, on the host


@define(eq=False)
class Dot:
    """The real part of an inner product. Once launched, it has a place in a `DotArray`."""

    launched: DotArray = field(init=False)
    number: int = 0

    @property
    def sources(self) -> Sequence[Any]:
        return (self.launched.array,)

    def value(self, entries: HostValues) -> float:
        value = entries[0][self.launched.positions[self.number]].real
        return value * value if self.launched.holds_roots else value


@define(eq=False)
class SquareOnHost:
    """‖ac‖² for a short c, which costs less to read whole than to launch a sum for."""

    sources: Sequence[Any]
    a: float

    def value(self, entries: HostValues) -> float:
        length = self.a * hypot(*map(abs, chain.from_iterable(entries)))
        return length * length


@define(eq=False)
class Single:
    """A number that is on the device already."""

    sources: Sequence[Any]

    def value(self, entries: HostValues) -> complex:
        return entries[0][0] if "complex" in str(self.sources[0].dtype) else entries[0][0].real


def completed(values: Sequence[Scalar], read: Callable[[list[Any]], HostValues]) -> list[Any]:
    """Numbers for scalars that have been launched, from one read of the arrays that hold them."""
    waiting = {
        i: value if isinstance(value, Dot | SquareOnHost) else Single([value])
        for i, value in enumerate(values)
        if not isinstance(value, float | complex)
    }
    arrays = {id(array): array for value in waiting.values() for array in value.sources}
    entries = dict(zip(arrays, read(list(arrays.values())), strict=True))
    numbers = list(values)
    for i, value in waiting.items():
        numbers[i] = value.value([entries[id(array)] for array in value.sources])
    return numbers


class PendingDots:
    """The inner products that have been asked for. Launch them before any vector is written to.

    `tabulate` takes distinct vectors of one length, and the pairs of them that are wanted.
    """

    def __init__(self) -> None:
        self._by_length: dict[int, list[tuple[Dot, Vector, Vector]]] = {}

    def add(self, x: Vector, y: Vector) -> Dot:
        dot = Dot()
        self._by_length.setdefault(x.shape[0], []).append((dot, x, y))
        return dot

    def launch(self, tabulate: Callable[[list[Vector], Pairs], DotArray]) -> None:
        while self._by_length:
            _, waiting = self._by_length.popitem()
            distinct = {id(x): x for _, *pair in waiting for x in pair}
            row = {key: i for i, key in enumerate(distinct)}
            pairs = tuple((row[id(x)], row[id(y)]) for _, x, y in waiting)
            launched = tabulate(list(distinct.values()), pairs)
            for number, (dot, _, _) in enumerate(waiting):
                dot.launched, dot.number = launched, number
