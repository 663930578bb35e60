"""Finding out whether the caller has done a pending product.

The process knows the length L of the vector that it handed out. If the length has changed, the
product was done. If not, it probably was not, but β may equal α. So the vector y is copied and the
product p is asked for again. If y held it already, then y − p has the length L. If not, y − p is
at least twice as long.
"""

from attrs import define

from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.spaces._base import UVector, Vector, VVector


def _as_handed_out(process: GolubKahan, vector: Vector, forward: bool) -> bool:
    vectors, expected = process.vectors, abs(process.u_length)
    if forward:
        length = vectors.norm(vector, process.tail)
    else:
        length, expected = vectors.norm(None, vector), expected * process.beta
    return abs(length - expected) <= vectors.agreement * expected


@define(eq=False, repr=False)
class Redo:
    """A copy of u or of v, from before a product that may be done twice."""

    u: UVector | None = None
    v: VVector | None = None

    @classmethod
    def if_needed(cls, process: GolubKahan, forward: bool) -> "Redo | None":
        """Return None if the pending FORWARD or ADJOINT has certainly been done."""
        if not _as_handed_out(process, process.u if forward else process.v, forward):
            return None
        copy = process.vectors.copy
        return cls(u=copy(process.u)) if forward else cls(v=copy(process.v))

    def undo(self, process: GolubKahan) -> None:
        if self.u is not None:
            process.u = process.vectors.combine(process.u, self.u, 0.0, 1.0)
        else:
            process.v = process.vectors.combine(process.v, self.v, 0.0, 1.0)

    def undo_if_twice(self, process: GolubKahan) -> None:
        vectors, forward = process.vectors, self.u is not None
        y, now = (self.u, process.u) if forward else (self.v, process.v)
        if _as_handed_out(process, vectors.combine(vectors.copy(y), now, 2.0, -1.0), forward):
            self.undo(process)
