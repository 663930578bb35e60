"""Keeping each new v orthogonal to stored ones, by classical Gram–Schmidt.

One round leaves overlaps of the order of eps times the length that v had before. So if it has
shortened v much, as it does when α is tiny, it is repeated. Twice is enough (Kahan and Parlett).

An operator such as z ↦ z + conj(z)/2 is linear only over the reals. The process then makes v
orthogonal in the real inner product alone, and the imaginary overlaps are large and must stay.
"""

from collections.abc import Callable, Sequence
from math import copysign, hypot, sqrt

from attrs import define, field

from lsqsolve.krylov._column import Column
from lsqsolve.krylov._probation import Probation
from lsqsolve.krylov._ring import VectorRing
from lsqsolve.krylov._seam import Seam
from lsqsolve.spaces._base import Scalar
from lsqsolve.spaces._block import Block

# Returns ‖v‖, and completes the given sums in the same read.
Measure = Callable[[Sequence[Scalar]], tuple[float, Sequence[float]]]

_MUCH = 0.5  # the part removed, beside the part left, that calls for another round
_LITTLE = 1e-6  # the square of such a part, below which what is left cannot be rounding


@define(eq=False, repr=False, kw_only=True)
class Orthogonaliser:
    """The vectors that a process keeps: its first ones, and its most recent."""

    first: VectorRing | None = None
    first_used: int = 0  # how many of those each v is made orthogonal to
    first_replayed: int = 0  # how many a second pass wants, even if none are used here
    recent: VectorRing | None = None
    probation: Probation | None = None  # while it is open how many of the first ones pay
    tolerated: float = 0.0  # the loss of orthogonality at which a probation begins the work
    seam: Seam | None = None  # once the process has gone past the first ones that are used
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
            self.probation.observe(column)
            if k == self.probation.review_at:
                self._end_probation(self.probation)
        if k == self.first_used and k:
            self.seam = Seam.at(column)

    def _end_probation(self, probation: Probation) -> None:
        assert self.first is not None
        count, self.probation = probation.worth_using(self.first_used), None
        if count == self.first_used:
            return
        self.first_used, self.is_used = count, bool(count or self.recent)
        self.first.capacity = max(self.first_replayed, self.first.rows.count)
        if count:
            self.seam = Seam.at(self.stored_column(count, probation.entries))
        elif not self.first_replayed:
            self.first = None

    def stored_column(self, k: int, entries: Sequence[float]) -> Column:
        """Column k, from the first vectors and the bidiagonal α₁, β₂, α₂, …."""
        assert self.first is not None
        vectors, v = self.first.rows.vectors, self.first.rows.row(k)
        column = Column(
            vectors=vectors, k=k, beta=entries[2 * k - 1] if k else 0.0, alpha=entries[2 * k], v=v
        )
        if self.seam is not None and k > self.seam.k:
            parts = vectors.read((), self.seam.sums(v, vectors, self.real_only))
            column.seam_size, column.stray = self.seam.size, complex(*parts)
        return column

    def recall(self, column: Column) -> None:
        """Make `recent` what it was at a column that comes right after the first ones."""
        if self.first is not None and self.recent is not None:
            for k in range(max(0, column.k + 1 - self.recent.capacity), column.k):
                self.recent.put(k, self.first.rows.row(k), 1.0)
            self.recent.put(column.k, column.v, column.v_unit)

    def apply_quickly(self, column: Column, k: int) -> float | None:
        """`apply` in its usual case, for real vectors whose sums need no read. Otherwise None."""
        waiting = self.probation is not None and self.probation.sketch is not None
        if self.first is None or self.recent or self.seam or waiting or column.vectors.is_complex:
            return None
        rows = self.first.rows
        c = rows.overlaps(column.v, k)
        column.v = rows.subtract(column.v, c)
        length = column.vectors.v_norm(column.v)
        return length if length and rows.square(c, 1.0 / length) < _LITTLE else None

    def apply(self, column: Column, k: int, size: float, measure: Measure) -> tuple[float, float]:
        """Clean the v of column k. Return its length, and that of the real overlaps removed.

        `size` is ‖A‖ on the scale of v, with the sign of v.
        """
        vectors, probation = column.vectors, self.probation
        targets = [] if self.recent is None else [(self.recent.rows, min(k, self.recent.capacity))]
        if probation is not None and probation.sketch is not None:
            length, (overlap,) = measure([vectors.dot(probation.sketch, column.v, 1.0, 1.0)])
            if abs(overlap) > self.tolerated * length:
                probation.sketch = None
            elif not targets:
                return length, 0.0
        if self.first and self.first_used and (probation is None or probation.sketch is None):
            targets.append((self.first.rows, min(k, self.first_used)))

        length, real, imaginary = self._round(column, targets, size, measure)
        if hypot(real, imaginary) > _MUCH * length:
            length, *again = self._round(column, targets, size, measure)
            if hypot(*again) > length:
                length = 0.0
        # What is left at the level of rounding is not a direction, nor orthogonal to the rest.
        return 0.0 if length <= vectors.eps * abs(size) else length, real

    def _round(
        self, column: Column, targets: Sequence[tuple[Block, int]], size: float, measure: Measure
    ) -> tuple[float, float, float]:
        """Return the lengths of what is left of v, and of the real and imaginary overlaps."""
        vectors, scale, sums, imaginary_parts = column.vectors, abs(size), [], []
        for block, count in targets:
            c = real_part = block.overlaps(column.v, count)
            if vectors.is_complex:
                real_part = block.real_part(c)
                if not self.real_only:
                    imaginary_parts.append((block, c - real_part))
            column.v = block.subtract(column.v, real_part if self.real_only else c)
            sums.append(block.square(real_part, 1.0 / scale))
        for block, c in imaginary_parts:
            sums.append(block.square(c, 1.0 / scale))
        reals, squares = len(targets), len(sums)
        if self.seam is not None:
            sums += self.seam.sums(column.v, vectors, self.real_only)
        length, values = measure(sums)
        real, imaginary = sqrt(sum(values[:reals])), sqrt(sum(values[reals:squares]))

        if imaginary and self._shows_real_linearity(real, imaginary, vectors.eps):
            self.real_only = True
            for block, c in imaginary_parts:
                column.v = block.subtract(column.v, -c)
            return self._round(column, targets, size, measure)[0], real * scale, 0.0
        if self.seam is not None:
            column.seam_size = self.seam.size
            column.stray = complex(*values[squares:]) / copysign(length, size) if length else 0j
        return length, real * scale, imaginary * scale

    def _shows_real_linearity(self, real: float, imaginary: float, eps: float) -> bool:
        """Rounding makes the two alike. Past a seam they are large, and of any phase."""
        return self.seam is None and imaginary > max(4.0 * real, 1e-4 if eps > 1e-10 else 1e-10)
