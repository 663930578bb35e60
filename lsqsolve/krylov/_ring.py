"""Room for copies of basis vectors."""

from attrs import define

from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._block import Block, new_block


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
            rows.reserve(min(self.capacity, place + max(place // 2, 4)), rows.vectors.size(v))
        rows.put(place, v, v_unit)
