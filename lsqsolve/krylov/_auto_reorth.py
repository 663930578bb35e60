"""Whether automatic reorthogonalisation has to begin, and how much of it pays.

Orthogonality is lost only towards singular vectors that have converged (Paige's theorem). Those lie
in the span of the first v̂, which is why the first are kept, not the last. Until one converges there
is nothing to do, and a single inner product shows when that happens: with a sum of the stored
vectors, under irregular signs. From then on the work is needed at every step.

It pays if many have converged, since the plain process would find each again and again. All this is
decided from counts and from the bidiagonal, so runs repeat and MPI ranks agree.
"""

from collections.abc import Sequence

from attrs import define, field

from lsqsolve.krylov._column import Column
from lsqsolve.spaces._base import VVector

_SIGNS = 0xB5AD4ECEDA1CE2A9  # bit k mod 61 gives the sign of vector k
_FEWER = 32  # this many are enough for a few singular values that stand far above the rest
_FEWEST_CONVERGED = 4  # `converged_count` finds up to 3 where there are none
_LOOK_GAP = 4  # iterations between two looks ahead, each of which costs about as much as one


@define(eq=False, repr=False, kw_only=True)
class AutoReorthPolicy:
    sketch: VVector | None  # that sum, until the work has begun
    review_at: int  # the column at which the decision falls
    share: float  # of the singular values that must have converged by then
    looks_ahead: bool = False  # whether to decide sooner, if the review is sure to fail
    entries: list[float] = field(factory=list)  # α₁, β₂, α₂, …

    def observe(self, column: Column) -> None:
        k = column.k
        self.entries += (column.beta, column.alpha) if k else (column.alpha,)
        if self.sketch is not None and k < self.review_at:
            sign = 1.0 if _SIGNS >> k % 61 & 1 else -1.0
            self.sketch = column.vectors.combine(self.sketch, column.v, 1.0, sign * column.v_unit)

    def has_time(self, k: int) -> bool:
        """Whether enough could still converge by the review, if the first has only now."""
        return 4 * k <= 3 * self.review_at

    def is_due(self, k: int) -> bool:
        """Whether to decide at column k."""
        if k == self.review_at:
            return True
        if not self.looks_ahead or k % _LOOK_GAP or 2 * k <= self.review_at:
            return False
        if self.sketch is not None:
            return not self.has_time(k + 1)
        # The review's last half has begun, and its norm can only grow. So by interlacing, the
        # review will count at most one more than stand above that norm now.
        return converged_count(self.entries, self.review_at) + 1 < self._needed(self.review_at)

    def worth_using(self, most: int) -> int:
        """How many of the first vectors to go on with: `most`, a few, or none."""
        if self.sketch is not None:
            return 0
        if self._pays(self.review_at):
            return most
        return _FEWER if self.review_at > _FEWER and self._pays(_FEWER) else 0

    def _pays(self, k: int) -> bool:
        is_reached = len(self.entries) > 2 * k
        return is_reached and converged_count(self.entries[: 2 * k + 1], k) >= self._needed(k)

    def _needed(self, k: int) -> float:
        return max(_FEWEST_CONVERGED, self.share * k)


def converged_count(entries: Sequence[float], split: int) -> int:
    """How many singular values of the bidiagonal stand above all those of `entries[split:]`.

    Their vectors have died out before that part, so further iterations will not move them.
    """
    size = max(entries)
    squares = [(entry / size) ** 2 for entry in entries]
    last_part = squares[split:]
    low = max(last_part) ** 0.5 or 1e-300
    high = 2.0 * low  # its norm lies between these
    for _ in range(9):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if count_above(last_part, middle) else (low, middle)
    return count_above(squares, high)


def count_above(squares: Sequence[float], shift: float) -> int:
    """The singular values above `shift`, by a Sturm sequence on the squared entries."""
    count, pivot = 0, shift
    for square in squares:
        pivot = shift - square / pivot or -1e-300
        count += pivot < 0.0
    return count
