"""Keeping each new v orthogonal to stored ones, by classical Gram–Schmidt.

One round leaves overlaps of the order of eps times the length that v had before. So if it has
shortened v much, as it does when α is tiny, it is repeated. Twice is enough (Kahan and Parlett).

An operator such as z ↦ z + conj(z)/2 is linear only over the reals. The process then makes v
orthogonal in the real inner product alone, and the imaginary overlaps are large and must stay.
"""

from collections.abc import Callable, Sequence
from math import sqrt

from attrs import define, field

from lsqsolve.krylov._column import Column
from lsqsolve.krylov._probation import Probation
from lsqsolve.krylov._ring import VectorRing
from lsqsolve.spaces._base import Scalar
from lsqsolve.spaces._block import Block

# Returns ‖v‖, and completes the given sums in the same read.
Measure = Callable[[Sequence[Scalar]], tuple[float, Sequence[float]]]

_MUCH = 0.1  # the part removed, beside the part left, that calls for another round


@define(eq=False, repr=False, kw_only=True)
class Orthogonaliser:
    """The vectors that a process keeps: its first ones, and its most recent."""

    first: VectorRing | None = None
    first_used: int = 0  # how many of those each v is made orthogonal to
    first_replayed: int = 0  # how many a second pass wants, even if none are used here
    recent: VectorRing | None = None
    probation: Probation | None = None  # while it is open whether using the first ones pays
    real_only: bool = False
    is_used: bool = field(init=False)  # whether there is anything to apply

    def __attrs_post_init__(self) -> None:
        self.is_used = bool(self.first_used or self.recent)

    def keep(self, column: Column) -> None:
        k, first = column.k, self.first
        if first is not None and k < first.capacity:
            first.put(k, column.v, column.v_unit)
        if self.recent is not None:
            self.recent.put(k, column.v, column.v_unit)
        if self.probation is not None:
            pays = self.probation.observe(column, k < self.first_used)
            if pays is not None:
                self._end_probation(pays)

    def _end_probation(self, pays: bool) -> None:
        self.probation = None
        if pays or self.first is None:
            return
        self.first_used, self.is_used = 0, self.recent is not None
        self.first.capacity = max(self.first_replayed, self.first.rows.count)
        if not self.first_replayed:
            self.first = None

    def recall(self, column: Column) -> None:
        """Make `recent` what it was at a column that comes right after the first ones."""
        if self.first is not None and self.recent is not None:
            for k in range(max(0, column.k + 1 - self.recent.capacity), column.k):
                self.recent.put(k, self.first.rows.row(k), 1.0)
            self.recent.put(column.k, column.v, column.v_unit)

    def apply(self, column: Column, k: int, size: float, measure: Measure) -> float:
        """Clean the v of column k, and return its length. `size` is ‖A‖ on the scale of v."""
        vectors, probation = column.vectors, self.probation
        targets = [] if self.recent is None else [(self.recent.rows, min(k, self.recent.capacity))]
        if probation is not None and probation.sketch is not None:
            length, (overlap,) = measure([vectors.dot(probation.sketch, column.v, 1.0, 1.0)])
            if length and probation.has_lost_orthogonality(overlap / length, vectors.eps):
                probation.sketch = None
            elif not targets:
                return length
        if (
            self.first is not None
            and self.first_used
            and not (probation and probation.sketch is not None)
        ):
            targets.append((self.first.rows, min(k, self.first_used)))

        for _ in range(2):
            length, removed = self._round(column, targets, size, measure)
            if not removed > _MUCH * length:
                break
        # What is left at the level of rounding is not a direction, nor orthogonal to the rest.
        return 0.0 if length <= vectors.eps * size or removed > length else length

    def _round(
        self, column: Column, targets: Sequence[tuple[Block, int]], size: float, measure: Measure
    ) -> tuple[float, float]:
        """Return the lengths of what is left of v, and of what was removed."""
        is_complex = column.vectors.is_complex
        doubtful, squares, imaginary = is_complex and not self.real_only, [], []
        for block, count in targets:
            c = block.overlaps(column.v, count)
            real = block.real_part(c) if is_complex else c
            column.v = block.subtract(column.v, c if doubtful else real)
            squares.append(block.square(real, 1.0 / size))
            if doubtful:
                imaginary.append((block, c - real))
        squares += [block.square(c, 1.0 / size) for block, c in imaginary]
        length, sums = measure(squares)
        real_square, imaginary_square = sum(sums[: len(targets)]), sum(sums[len(targets) :])

        noise = 1e-4 if column.vectors.eps > 1e-10 else 1e-10
        if imaginary_square > max(16.0 * real_square, noise * noise):
            self.real_only = True
            for block, c in imaginary:
                column.v = block.subtract(column.v, -c)
            return self._round(column, targets, size, measure)
        return length, size * sqrt(real_square + imaginary_square)
