"""Starting from a guess x0: the process then runs on the residual b − A·x0."""

from math import hypot, isfinite

from attrs import define

from lsqsolve.krylov._golub_kahan import GolubKahan, unit_factor
from lsqsolve.krylov._iterate import Iterate
from lsqsolve.spaces._base import UVector


def guess_is_useless(residual: float, b_norm: float, eps: float) -> bool:
    """Whether b would be lost in the rounding of b − A·x0, which no recurrence could notice."""
    return bool(residual > b_norm * eps**-0.25)


@define(eq=False, repr=False, kw_only=True)
class Guess:
    """What is needed until the guess, which stands in the iterate's x, has been judged."""

    b: UVector
    b_norm: float
    damp: float
    kept: bool = False  # however poor it is
    scale: float = 1.0  # of u and v as they were offered

    def offer(self, process: GolubKahan, iterate: Iterate) -> None:
        """Set u and v so that a FORWARD yields the residual."""
        vectors = process.vectors
        scale = unit_factor(iterate.x_norm, vectors) if process.unit_vectors else 1.0
        self.scale = scale if scale * self.b_norm < vectors.huge / 4.0 else 1.0
        process.u = vectors.combine(process.u, self.b, 0.0, self.scale)
        process.v = vectors.combine(process.v, iterate.x, 0.0, -self.scale)

    def absorb(self, process: GolubKahan, iterate: Iterate) -> bool:
        """Keep the guess or drop it, and set `rhs_norm`. False if the residual is not finite."""
        vectors = process.vectors
        if self.scale != 1.0:
            process.u = vectors.scale(process.u, 1.0 / self.scale)
        residual = hypot(vectors.u_norm(process.u), self.damp * iterate.x_norm)
        if not isfinite(residual):
            return False
        if not self.kept and guess_is_useless(residual, self.b_norm, vectors.eps):
            iterate.clear()
            process.u, residual = vectors.combine(process.u, self.b, 0.0, 1.0), self.b_norm
        elif self.damp:
            # The correction's right-hand side is [b − A·x0; −damp·x0]. The usual rotations
            # assume that its lower part is zero, so the process runs on [A; damp·I] itself.
            process.u_lower = vectors.scale(vectors.copy(iterate.x), -self.damp)
            process.damp = self.damp
        iterate.rhs_norm = residual
        return True
