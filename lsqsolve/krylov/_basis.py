"""What a two-pass method keeps of the Golub–Kahan process, so as to go through it again."""

from array import array

from attrs import define, field

from lsqsolve.krylov._column import Column, Entries
from lsqsolve.krylov._golub_kahan import Bookmark, GolubKahan


@define(eq=False, repr=False, kw_only=True)
class Basis:
    """The bidiagonal, and the process as it stood right after the first v̂, which it keeps.

    Products need not repeat bit for bit, and two runs of the process that differ in the last bit
    soon differ entirely. So the entries of different runs are never joined.
    """

    frontier: Bookmark | None = None
    current: Entries = field(factory=lambda: array("d"))
    longest: Entries = field(factory=lambda: array("d"))

    @property
    def known(self) -> int:
        """The most iterations that any run has made."""
        return max(len(self.current), len(self.longest)) // 2

    def entries(self, k: int) -> Entries:
        """A bidiagonal of at least k columns, from the current run if that is long enough."""
        return self.current if len(self.current) > 2 * k else self.longest

    def record(self, process: GolubKahan) -> None:
        k = process.k
        if k:
            self.current.append(process.beta)
        self.current.append(process.alpha)
        if self.frontier is None and process.kept is not None:
            first = process.kept.first
            if first is not None and k == first.capacity:
                self.frontier = process.bookmark()

    def begin_run(self, k: int) -> None:
        """Make way for a new run of the process, whose first column will be k."""
        if len(self.current) >= len(self.longest):
            self.longest = self.current
        self.current = self.current[: max(0, 2 * k - 1)]

    def replay(self, k: int, process: GolubKahan) -> Column:
        """Return column k without a product. The last such column is the process, taken back."""
        if self.frontier is not None and k == self.frontier.k:
            self.begin_run(k)
            process.return_to(self.frontier)
            return process
        assert process.kept is not None
        return process.kept.stored_column(k, self.current)
