"""Room for copies of basis vectors."""

from attrs import define

from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._block import Block, new_block

_QUICK_GROWTH = 128  # rows, up to which the block grows fourfold


@define(eq=False, repr=False)
class VectorRing:
    """Up to `capacity` unit vectors. Vector number k stands in row k mod capacity.

    The block grows as it fills, so a huge capacity costs nothing.
    """

    capacity: int
    rows: Block

    @classmethod
    def reserve(cls, vectors: Vectors, *, capacity: int, room: int, n: int) -> "VectorRing":
        ring = cls(capacity, new_block(vectors))
        ring.rows.reserve(min(capacity, room), n)
        return ring

    def put(self, k: int, v: Vector, v_unit: float) -> None:
        """Keep v_unit·v."""
        rows, place = self.rows, k % self.capacity
        if place == rows.room:
            rows.reserve(self._next_room(place), rows.vectors.size(v))
        rows.put(place, v, v_unit)

    def _next_room(self, room: int) -> int:
        """Take long strides while the old block and the new fit in the capacity together."""
        longer = min(4 * max(room, 1), _QUICK_GROWTH)
        if 2 * room <= longer <= self.capacity - room:
            return longer
        return min(self.capacity, room + max(room // 2, 4))
