"""The part of the gradient that the rotations miss when only the first K vectors are used.

Those K satisfy their three-term recurrences, so a v̂ⱼ that is orthogonal to them makes AᵀAv̂ⱼ
orthogonal to them too, but for the last: AᵀAv̂_K holds α·β·v̂_{K+1}, the vector at the seam.
The later v̂ⱼ lose their orthogonality to that one. Gram–Schmidt then removes α·β·⟨v̂_{K+1}, v̂ⱼ⟩
along v̂_K, which is not in the bidiagonal.

So for x = Σ yⱼv̂ⱼ the true gradient has another part, of the length

    α·β·|Σ yⱼ⟨v̂_{K+1}, v̂ⱼ⟩|,  over j > K + 1.

It vanishes as x converges, but can be several times the part that the rotations give. The sum
obeys the recurrences of x itself, with those inner products in the place of the v̂ⱼ.
"""

from math import sqrt

from attrs import define

from lsqsolve.krylov._column import Column
from lsqsolve.krylov._rotations import Rotations
from lsqsolve.spaces._base import Scalar, Vector, Vectors, VVector


@define(eq=False, repr=False, kw_only=True)
class Seam:
    k: int  # the column that yielded the vector
    size: float  # √(αβ)
    vector: VVector
    turned: VVector | None  # i times that, since only real inner products are read

    @classmethod
    def at(cls, column: Column) -> "Seam":
        vectors = column.vectors
        vector = vectors.combine(column.zeros(), column.v, 0.0, column.v_unit)
        turned = vectors.subtract(column.zeros(), vector, -1j) if vectors.is_complex else None
        size = sqrt(column.alpha) * sqrt(column.beta)
        return cls(k=column.k, size=size, vector=vector, turned=turned)

    def sums(self, v: Vector, vectors: Vectors, real_only: bool) -> list[Scalar]:
        """The real and imaginary parts of the inner product with v."""
        parts = (self.vector,) if self.turned is None or real_only else (self.vector, self.turned)
        return [vectors.dot(part, v, 1.0, 1.0) for part in parts]


@define(eq=False, repr=False)
class Drift:
    """The images of an iterate's vectors under v̂ⱼ ↦ ⟨v̂_{K+1}, v̂ⱼ⟩, for a unit b."""

    x: complex = 0j
    w: complex = 0j
    h_bar: complex = 0j
    grad: float = 0.0  # the part of the gradient that follows

    def advance(self, column: Column, qr: Rotations, step: float, lag: float = 0.0) -> None:
        self.h_bar = self.w + lag * self.h_bar
        self.x += step * self.h_bar
        self.w = column.seam_overlap - qr.theta / qr.rho * self.w
        # A value far above the rotations' part is only rounding, and must not delay the end.
        self.grad = min(column.seam_size * (column.seam_size * abs(self.x)), 100.0 * qr.grad)
