"""Making a new v orthogonal to stored ones, by classical Gram–Schmidt.

One round leaves overlaps of the order of eps times the length that v had before. So if it has
shortened v much, as it does when α is tiny, it is repeated. Twice is enough (Kahan and Parlett).

An operator such as z ↦ z + conj(z)/2 is linear only over the reals. The process then makes v
orthogonal in the real inner product alone, and the imaginary overlaps are large and must stay.
"""

from collections.abc import Callable, Sequence
from math import hypot, sqrt

from attrs import define

from lsqsolve.krylov._column import Column
from lsqsolve.spaces._base import Scalar
from lsqsolve.spaces._block import Block
from lsqsolve.spaces._dtypes import is_below_double

# Returns ‖v‖, and completes the given sums in the same read.
Measure = Callable[[Sequence[Scalar]], tuple[float, Sequence[float]]]
Targets = Sequence[tuple[Block, int]]  # each block, with the number of its rows to use

# Bounds on the length that a round removes, as a fraction of the length that it leaves.
_MUCH = 0.5  # above this, another round is needed
_LITTLE = 1e-3  # below this, what is left cannot be rounding


@define(eq=False, repr=False)
class GramSchmidt:
    real_only: bool = False
    in_doubt: bool = True  # whether large imaginary overlaps may still set `real_only`

    def apply(
        self, column: Column, targets: Targets, size: float, measure: Measure
    ) -> tuple[float, float]:
        """Clean the column's v. Return its length, and that of the real overlaps removed.

        `size` is ‖A‖ on the scale of v.
        """
        length, real, imaginary = self._round(column, targets, size, measure)
        if hypot(real, imaginary) > _MUCH * length:
            length, *again = self._round(column, targets, size, measure)
            if hypot(*again) > length:
                return 0.0, real
        return length, real

    def _round(
        self, column: Column, targets: Targets, size: float, measure: Measure
    ) -> tuple[float, float, float]:
        """Return the lengths of what is left of v, and of the real and imaginary overlaps."""
        real_parts, imaginary_parts = [], []
        for block, count in targets:
            c = block.overlaps(column.v, count)
            real_part = block.real_part(c) if column.vectors.is_complex else c
            column.v = block.subtract(column.v, real_part if self.real_only else c)
            real_parts.append((block, real_part))
            if column.vectors.is_complex and not self.real_only:
                imaginary_parts.append((block, c - real_part))
        parts = real_parts + imaginary_parts
        length, squares = measure([block.square(c, 1.0 / size) for block, c in parts])
        real, imaginary = sqrt(sum(squares[: len(targets)])), sqrt(sum(squares[len(targets) :]))

        # Rounding alone makes the real and imaginary overlaps alike, and small unless β is tiny.
        noise = 1e-4 if is_below_double(column.vectors.eps) else 1e-10
        is_large = imaginary > max(4.0 * real, noise)
        if self.in_doubt and is_large and imaginary > column.overlap_of_rounding():
            self.real_only = True
            for block, c in imaginary_parts:
                column.v = block.subtract(column.v, -c)
            return self._round(column, targets, size, measure)[0], real * size, 0.0
        return length, real * size, imaginary * size


def apply_quickly(column: Column, block: Block, count: int) -> float | None:
    """One round, for real vectors whose sums need no read. Return ‖v‖, if that was enough."""
    c = block.overlaps(column.v, count)
    column.v = block.subtract(column.v, c)
    length = column.vectors.v_norm(column.v)
    return length if length and block.square(c, 1.0 / length) < _LITTLE**2 else None
