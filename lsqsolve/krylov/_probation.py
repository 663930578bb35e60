"""Whether automatic reorthogonalisation has to begin, and whether it pays.

Orthogonality is lost only towards singular vectors that have converged (Paige, 1976). Those lie in
the span of the first v̂, which is why the first are kept, not the last. Until one converges there
is nothing to do, and a single inner product shows when that happens: with a sum of the stored
vectors, under irregular signs. From then on the work is needed at every step.

It pays if many converge, since the plain process would find each again and again. Everything is
decided from counts and from the bidiagonal, so runs repeat and MPI ranks agree.
"""

from collections.abc import Sequence

from attrs import define, field

from lsqsolve.krylov._column import Column
from lsqsolve.spaces._base import VVector

_SIGNS = 0xB5AD4ECEDA1CE2A9  # bit k mod 61 gives the sign of vector k
_LAST_REVIEW = 100


@define(eq=False, repr=False, kw_only=True)
class Probation:
    sketch: VVector | None  # that sum, until the work has begun
    entries: list[float] = field(factory=list)  # α₁, β₂, α₂, …

    def has_lost_orthogonality(self, overlap: float, eps: float) -> bool:
        """Judge the inner product of the sketch and a new unit vector."""
        return abs(overlap) > 256 * eps

    def observe(self, column: Column, stored: bool) -> bool | None:
        """Take a column. Return whether the work pays, or None while that is open."""
        k = column.k
        if len(self.entries) <= 2 * k:  # or else the process has been here before
            self.entries += (column.beta, column.alpha) if k else (column.alpha,)
        if stored and self.sketch is not None:
            sign = 1.0 if _SIGNS >> k % 61 & 1 else -1.0
            self.sketch = column.vectors.combine(self.sketch, column.v, 1.0, sign * column.v_unit)
        if k < _LAST_REVIEW:
            return None
        return self.sketch is None and converged_count(self.entries) >= 0.1 * k


def converged_count(entries: Sequence[float]) -> int:
    """How many singular values of the bidiagonal stand above all those of its last half.

    Their vectors have died out before that half, so further iterations will not move them.
    """
    size = max(entries)
    squares = [(entry / size) ** 2 for entry in entries]
    last_half, low, high = squares[len(squares) // 2 :], 2.0**-60, 2.0
    for _ in range(16):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if _count_above(last_half, middle) else (low, middle)
    return _count_above(squares, high)


def _count_above(squares: Sequence[float], shift: float) -> int:
    """The singular values above `shift`, by a Sturm sequence on the squared entries."""
    count, pivot = 0, shift
    for square in squares:
        pivot = shift - square / pivot or -1e-300
        count += pivot < 0.0
    return count
