"""The basis vectors that a process keeps, and making each new v orthogonal to them."""

from array import array
from collections.abc import Callable, Sequence
from math import copysign, hypot, sqrt

from attrs import define, field

from lsqsolve.krylov._auto_reorth import AutoReorthPolicy
from lsqsolve.krylov._column import Column, Entries
from lsqsolve.krylov._seam import Seam
from lsqsolve.spaces._base import Scalar, Vector, Vectors
from lsqsolve.spaces._block import Block, new_block
from lsqsolve.spaces._dtypes import is_below_double

# Returns ‖v‖, and completes the given sums in the same read.
Measure = Callable[[Sequence[Scalar]], tuple[float, Sequence[float]]]
Targets = Sequence[tuple[Block, int]]  # each block, with the number of its rows to use

_QUICK_GROWTH = 128  # rows, up to which the block grows eightfold, since each growth copies it
# Bounds on the length that a round removes, as a fraction of the length that it leaves.
_MUCH = 0.5  # above this, another round is needed
_LITTLE = 1e-3  # below this, what is left cannot be rounding


@define(eq=False, repr=False)
class GramSchmidt:
    """Classical Gram–Schmidt.

    One round leaves overlaps of the order of eps times the length that v had before. So if it has
    shortened v much, as it does when α is tiny, it is repeated. Twice is enough (Kahan and
    Parlett).

    An operator such as z ↦ z + conj(z)/2 is linear only over the reals. The process then makes v
    orthogonal in the real inner product alone, and the imaginary overlaps are large and must stay.
    """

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
        longer = min(max(8 * room, 4), _QUICK_GROWTH)
        if 2 * room <= longer <= self.capacity - room:
            return longer
        return min(self.capacity, room + max(room // 2, 4))


@define(eq=False, repr=False, kw_only=True)
class KeptVectors:
    """Each new v is made orthogonal to them, and a second pass goes through the first again."""

    first: VectorRing | None = None
    first_used: int = 0  # how many of those each v is made orthogonal to
    first_replayed: int = 0  # how many a second pass wants, even if none are used here
    recent: VectorRing | None = None
    auto_policy: AutoReorthPolicy | None = None  # until it has decided on `first_used`
    tolerated: float = 0.0  # the loss of orthogonality at which the policy begins the work
    seam: Seam | None = None  # once the process has gone past the first ones that are used
    gram_schmidt: GramSchmidt = field(factory=GramSchmidt)
    entries: Entries = field(factory=lambda: array("d"))  # of the columns that gave the first ones
    is_used: bool = field(init=False)  # whether there is anything to orthogonalise against

    def __attrs_post_init__(self) -> None:
        self.is_used = bool(self.first_used or self.recent)

    def spans(self, k: int) -> bool:
        """Whether the v of column k is made orthogonal to all before it."""
        return k <= self.first_used or (self.recent is not None and k <= self.recent.capacity)

    def keep(self, column: Column) -> None:
        k, first = column.k, self.first
        if first is not None and k < first.capacity:
            first.put(k, column.v, column.v_unit)
            if len(self.entries) == max(0, 2 * k - 1):  # and not again in a second pass
                self.entries.extend((column.beta, column.alpha) if k else (column.alpha,))
        if self.recent is not None:
            self.recent.put(k, column.v, column.v_unit)
        if self.auto_policy is not None:
            self.auto_policy.observe(column)
            if self.auto_policy.is_due(k):
                self._end_auto_policy(self.auto_policy)
        if k == self.first_used and k:
            self._place_seam(column)

    def _end_auto_policy(self, auto_policy: AutoReorthPolicy) -> None:
        assert self.first is not None
        count, self.auto_policy = auto_policy.worth_using(self.first_used), None
        if count == self.first_used:
            return
        self.first_used, self.is_used = count, bool(count or self.recent)
        self.first.capacity = max(self.first_replayed, self.first.rows.count)
        if count:
            self._place_seam(self.stored_column(count, auto_policy.entries))
        elif not self.first_replayed:
            self.first = None

    def stored_column(self, k: int, entries: Sequence[float]) -> Column:
        """Column k, from the first vectors and the bidiagonal α₁, β₂, α₂, …."""
        assert self.first is not None
        vectors, v = self.first.rows.vectors, self.first.rows.row(k)
        beta = entries[2 * k - 1] if k else 0.0
        column = Column(vectors=vectors, k=k, beta=beta, alpha=entries[2 * k], v=v)
        if self.seam is not None and k > self.seam.k:
            parts = vectors.read((), self._sums_at(self.seam, column))
            column.seam_size, column.seam_overlap = self.seam.size, complex(*parts)
        return column

    def recall(self, column: Column) -> None:
        """Make `recent` what it was at a column that comes right after the first ones."""
        if self.first is not None and self.recent is not None:
            for k in range(max(0, column.k + 1 - self.recent.capacity), column.k):
                self.recent.put(k, self.first.rows.row(k), 1.0)
            self.recent.put(column.k, column.v, column.v_unit)

    def orthogonalise_quickly(self, column: Column, k: int) -> float | None:
        """`orthogonalise` in its usual case: one round, and sums that need no read. Else None."""
        waiting = self.auto_policy is not None and self.auto_policy.sketch is not None
        if self.first is None or self.recent or self.seam or waiting or column.vectors.is_complex:
            return None
        block = self.first.rows
        c = block.overlaps(column.v, k)
        column.v = block.subtract(column.v, c)
        length = column.vectors.v_norm(column.v)
        return length if length and block.square(c, 1.0 / length) < _LITTLE**2 else None

    def orthogonalise(
        self, column: Column, k: int, size: float, measure: Measure
    ) -> tuple[float, float]:
        """As `GramSchmidt.apply`, for the v of column k. Here `size` has the sign of v."""
        vectors, auto_policy, seam = column.vectors, self.auto_policy, self.seam
        targets = [] if self.recent is None else [(self.recent.rows, min(k, self.recent.capacity))]
        if auto_policy is not None and auto_policy.sketch is not None:
            length, (overlap,) = measure([vectors.dot(auto_policy.sketch, column.v, 1.0, 1.0)])
            if abs(overlap) > self.tolerated * length and auto_policy.has_time(k):
                auto_policy.sketch = None
            elif not targets:
                return length, 0.0
        if self.first and self.first_used and (auto_policy is None or auto_policy.sketch is None):
            targets.append((self.first.rows, min(k, self.first_used)))
        if seam is None:
            return self.gram_schmidt.apply(column, targets, abs(size), measure)

        def measure_with_overlap(sums: Sequence[Scalar]) -> tuple[float, Sequence[float]]:
            length, values = measure([*sums, *self._sums_at(seam, column)])
            seam_overlap = complex(*values[len(sums) :])
            column.seam_size = seam.size
            column.seam_overlap = seam_overlap / copysign(length, size) if length else 0j
            return length, values[: len(sums)]

        return self.gram_schmidt.apply(column, targets, abs(size), measure_with_overlap)

    def _place_seam(self, column: Column) -> None:
        # Past it the overlaps are large, and of any phase.
        self.seam, self.gram_schmidt.in_doubt = Seam.at(column), False

    def _sums_at(self, seam: Seam, column: Column) -> list[Scalar]:
        return seam.sums(column.v, column.vectors, self.gram_schmidt.real_only)
