"""The Golub–Kahan process, with the normalisation of u left out.

With unit vectors ûₖ and v̂ₖ, the process is

    β₁û₁ = b,   α₁v̂₁ = Aᵀû₁,   βₖ₊₁ûₖ₊₁ = Av̂ₖ − αₖûₖ,   αₖ₊₁v̂ₖ₊₁ = Aᵀûₖ₊₁ − βₖ₊₁v̂ₖ.

The caller can only add, so each subtraction is arranged by scaling v beforehand. If u = s·ûₖ:

    v = −(s/αₖ)·v̂ₖ     makes   u + Av  = s′·ûₖ₊₁,   where s′ = −s·βₖ₊₁/αₖ;
    v = −βₖ₊₁s′·v̂ₖ     makes   v + Aᵀu = s′αₖ₊₁·v̂ₖ₊₁.

So v is multiplied by −1/α² before a FORWARD and by −β² before an ADJOINT, and u is only read,
except when a power of two brings its length back towards 1.
"""

from collections.abc import Sequence
from typing import Protocol

from attrs import define

from lsqsolve.krylov._adjoint_test import ITERATIONS_TESTED, AdjointTest
from lsqsolve.krylov._ring import VectorRing
from lsqsolve.spaces._base import Scalar, UVector, Vector, Vectors, VVector

# The range of ‖u‖². It is narrow because the caller may work in a lower precision than we do.
_SHORTEST, _LONGEST = 2.0**-32, 2.0**32


class DeferredDots(Protocol):
    """An iterate, whose inner products are read together with α to save a reduction."""

    w: Vector

    def unread_dots(self) -> Sequence[Scalar]: ...

    def set_dots(self, dots: Sequence[float]) -> None: ...


@define(eq=False, repr=False, kw_only=True)
class Column:
    """What iteration k yields: βₖ₊₁, αₖ₊₁ and v̂ₖ₊₁ = v_unit·v. Iteration 0 yields α₁ and v̂₁.

    Whoever uses a column must then multiply v by `next_v_scale`, for the next FORWARD. That is
    left to the user because it is free in a pass that reads v anyway.
    """

    vectors: Vectors
    k: int = -1
    beta: float = 0.0
    alpha: float = 0.0
    v: VVector
    v_unit: float = 1.0
    next_v_scale: float = 1.0

    def scale_v(self) -> None:
        if self.next_v_scale != 1.0:
            self.v = self.vectors.scale(self.v, self.next_v_scale)


@define(eq=False, repr=False, kw_only=True)
class Bookmark(Column):
    """A copy of the process at one column, to which it can return."""

    u: UVector
    u_length: float


@define(eq=False, repr=False, kw_only=True)
class GolubKahan(Column):
    """The process itself, which is also its own latest column. Before iteration 0, k is −1."""

    u: UVector
    u_length: float = 0.0  # s above, with its sign
    largest: float = 0.0  # of all α and β: a lower bound on ‖A‖
    rounding: float = 0.0  # eps·largest: the error of a product with a unit vector
    adjoint_test: AdjointTest
    recent: VectorRing | None = None  # for reorthogonalisation

    # With a tail, the operator is [A; damp·I] and `tail` is the lower part of u.
    tail: VVector | None = None
    damp: float = 0.0

    def begin(self, length: float) -> None:
        """Start from the right-hand side in u, and ready v for the first ADJOINT."""
        self.k, self.beta, self.alpha, self.u_length = -1, 0.0, 0.0, length
        self.v, self.adjoint_test.trust = self.vectors.scale(self.v, 0.0), 1.0
        self._scale_u(self.vectors.normaliser(length))

    def absorb_forward(self) -> bool:
        """Find β from the new u, and ready v for the ADJOINT. False if u is not finite."""
        vectors, s = self.vectors, self.u_length
        if self.tail is None:
            length = vectors.u_norm(self.u)
        else:
            self.tail = vectors.combine(self.tail, self.v, 1.0, self.damp)
            length = vectors.norm(self.u, self.tail)
        s_next = length if s < 0.0 else -length
        beta = self.alpha * (-s_next / s)

        if vectors.is_safe(beta * beta):
            self.v = vectors.scale(self.v, -beta * beta)
        elif beta <= vectors.huge:
            self.v = vectors.scale(vectors.scale(self.v, -beta), beta)
        else:
            return False
        if beta > self.largest:
            self.largest, self.rounding = beta, vectors.eps * beta
        self.beta, self.u_length = beta, s_next
        return True

    def absorb_adjoint(self, iterate: DeferredDots) -> bool:
        """Find α from the new v, which completes a column. False if v is not finite."""
        vectors, k, s = self.vectors, self.k + 1, self.u_length
        plain = self.tail is None and self.recent is None and not vectors.deferred
        if plain and k > ITERATIONS_TESTED:
            length = vectors.v_norm(self.v)
        else:
            length = self._complete_v(k, iterate)
        v_length = -length if s < 0.0 else length
        alpha = v_length / s if s else length * 0.0

        if vectors.is_safe(alpha * alpha):
            next_v_scale = -1.0 / (alpha * alpha)
        elif not alpha <= vectors.huge:
            return False
        elif alpha:  # in two halves, of which this is the first
            self.v = vectors.scale(self.v, 1.0 / alpha)
            v_length, next_v_scale = v_length / alpha, -1.0 / alpha
        else:
            self.k, self.alpha, self.v_unit, self.next_v_scale = k, 0.0, 0.0, 1.0
            return True
        if alpha > self.largest:
            self.largest, self.rounding = alpha, vectors.eps * alpha
        if not _SHORTEST < s * s < _LONGEST:
            next_v_scale *= self._scale_u(vectors.normaliser(s))
        self.k, self.alpha = k, alpha
        self.v_unit, self.next_v_scale = 1.0 / v_length, next_v_scale
        if self.recent is not None:
            self.recent.put(k, self.v, self.v_unit)
        return True

    def _scale_u(self, factor: float) -> float:
        self.u, self.u_length = self.vectors.scale(self.u, factor), self.u_length * factor
        if self.tail is not None:
            self.tail = self.vectors.scale(self.tail, factor)
        return factor

    def _complete_v(self, k: int, iterate: DeferredDots) -> float:
        """Return ‖v‖, with all that the plain case can skip, still in a single read."""
        vectors, s = self.vectors, abs(self.u_length)
        if self.tail is not None:
            self.v = vectors.combine(self.v, self.tail, 1.0, self.damp)
        testing = self.adjoint_test.active and k > 0
        overlap = [vectors.dot(self.v, iterate.w, 1.0, 1.0)] if testing else []
        if self.recent is not None and k > 0:
            self.v = vectors.orthogonalise(self.v, self.recent.rows[:k])
        dots = iterate.unread_dots() if k > 0 else ()
        square, *sums = vectors.read((), (vectors.square(self.v), *overlap, *dots))
        if dots:
            iterate.set_dots(sums[len(overlap) :])
        length = vectors.root(square, None, self.v)
        if testing and s and length <= vectors.huge:
            size = max(self.largest, length / s)
            self.adjoint_test.judge(
                k,
                overlap=abs(sums[0]) / s / size,
                beta=self.beta / size,
                alpha=self.alpha / size,
                eps=vectors.eps,
            )
        if self.recent is not None and length <= self.rounding * s:
            return 0.0  # only rounding is left, and that is not orthogonal to the basis
        return length

    def bookmark(self) -> Bookmark:
        return Bookmark(
            vectors=self.vectors,
            k=self.k,
            beta=self.beta,
            alpha=self.alpha,
            u=self.vectors.copy(self.u),
            u_length=self.u_length,
            v=self.vectors.copy(self.v),
            v_unit=self.v_unit,
            next_v_scale=self.next_v_scale,
        )

    def return_to(self, mark: Bookmark, earlier: Sequence[Vector]) -> None:
        """Go back to a bookmark, given all the unit vectors v̂ that came before it."""
        self.k, self.beta, self.alpha = mark.k, mark.beta, mark.alpha
        self.u, self.u_length = self.vectors.combine(self.u, mark.u, 0.0, 1.0), mark.u_length
        self.v = self.vectors.combine(self.v, mark.v, 0.0, 1.0)
        self.v_unit, self.next_v_scale = mark.v_unit, mark.next_v_scale
        if self.recent is not None:
            for k in range(max(0, self.k + 1 - self.recent.capacity), self.k):
                self.recent.put(k, earlier[k], 1.0)
            self.recent.put(self.k, self.v, self.v_unit)
