"""What a stepper is waiting for.

START ─▶ (GUESS) ─▶ ADJOINT ─▶ (TEST) ─▶ FORWARD ─▶ ADJOINT ─▶ …
                       ▲          │  └──▶ REPLAY ──▶ …
                     RESET ◀──────┤
                                  └─▶ DONE ─▶ RESUME ─▶ …

A halt that finds a product pending leaves it where it is. To go on from there, or from a
checkpoint, the solver must know whether the caller did that product.

The process knows the length L of the vector that it handed out. If the length has changed, the
product was done. If not, it probably was not, but β may equal α. So the vector y is copied and the
product p is asked for again. If y held it already, then y − p has the length L. If not, y − p is
at least twice as long.
"""

from enum import IntEnum

from attrs import define

from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.spaces._base import UVector, Vector, VVector


class Phase(IntEnum):
    START = 0
    GUESS = 1  # for u = b − A·x0
    FORWARD = 2
    ADJOINT = 3  # which completes a column
    RESET = 4
    TEST = 5
    REPLAY = 6  # about to take a column from storage
    REOFFER = 7  # about to find out whether a pending product was done
    REPEATED = 8  # for a product that may now have been done twice
    RESUME = 9
    DONE = 10

    RECHECK = REPEATED  # its name in released checkpoints


@define(eq=False, repr=False)
class PendingProduct:
    """The product that a phase waited for, and a copy of y once it has been asked for again."""

    phase: Phase
    u: UVector | None = None
    v: VVector | None = None

    def may_be_owed(self, process: GolubKahan) -> bool:
        """False if the product has certainly been done. Otherwise, get ready to ask again."""
        forward = self.phase is Phase.FORWARD
        if not self._is_as_handed_out(process.u if forward else process.v, process):
            return False
        copy = process.vectors.copy
        self.u, self.v = (copy(process.u), None) if forward else (None, copy(process.v))
        return True

    def take_back(self, process: GolubKahan) -> None:
        """Undo the product that was asked for again."""
        if self.u is not None:
            process.u = process.vectors.combine(process.u, self.u, 0.0, 1.0)
        else:
            process.v = process.vectors.combine(process.v, self.v, 0.0, 1.0)

    def take_back_if_twice(self, process: GolubKahan) -> None:
        y, now = (self.v, process.v) if self.u is None else (self.u, process.u)
        y_minus_p = process.vectors.combine(process.vectors.copy(y), now, 2.0, -1.0)
        if self._is_as_handed_out(y_minus_p, process):
            self.take_back(process)

    def _is_as_handed_out(self, y: Vector, process: GolubKahan) -> bool:
        vectors, expected = process.vectors, abs(process.u_length)
        if self.phase is Phase.FORWARD:
            length = vectors.norm(y, process.u_lower)
        else:
            length, expected = vectors.v_norm(y), expected * process.beta
        return abs(length - expected) <= vectors.agreement * expected
