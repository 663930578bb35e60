"""Room for copies of basis vectors."""

from attrs import define, field

from lsqsolve.spaces._base import Vector, Vectors, VVector

# This many are allocated at once and any more when needed, so a huge capacity costs nothing.
_RESERVED = 32


@define(eq=False, repr=False)
class VectorRing:
    """Up to `capacity` unit vectors. Vector number k stands in row k mod capacity."""

    vectors: Vectors
    capacity: int
    rows: list[VVector] = field(factory=list)
    spare: list[Vector] = field(factory=list, init=False)

    @classmethod
    def reserve(cls, vectors: Vectors, capacity: int, n: int) -> "VectorRing":
        ring = cls(vectors, capacity)
        ring.spare = [vectors.zeros(n) for _ in range(min(capacity, _RESERVED))]
        return ring

    def put(self, k: int, v: Vector, v_unit: float) -> None:
        """Keep v_unit·v."""
        vectors, place = self.vectors, k % self.capacity
        if place == len(self.rows):
            self.rows.append(self.spare.pop() if self.spare else vectors.zeros(vectors.size(v)))
        self.rows[place] = vectors.combine(self.rows[place], v, 0.0, v_unit)
