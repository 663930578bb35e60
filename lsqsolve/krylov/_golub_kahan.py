"""The Golub–Kahan process, with the normalisation of u left out.

With unit vectors ûₖ and v̂ₖ, the process is

    β₁û₁ = b,   α₁v̂₁ = Aᵀû₁,   βₖ₊₁ûₖ₊₁ = Av̂ₖ − αₖûₖ,   αₖ₊₁v̂ₖ₊₁ = Aᵀûₖ₊₁ − βₖ₊₁v̂ₖ.

The caller can only add, so each subtraction is arranged by scaling v beforehand. If u = s·ûₖ:

    v = −(s/αₖ)·v̂ₖ     makes   u + Av  = s′·ûₖ₊₁,   where s′ = −s·βₖ₊₁/αₖ;
    v = −βₖ₊₁s′·v̂ₖ     makes   v + Aᵀu = s′αₖ₊₁·v̂ₖ₊₁.

So v is multiplied by −1/α² before a FORWARD and by −β² before an ADJOINT, and u is only read,
except when a power of two brings its length back towards 1.

With `unit_vectors`, a power of two is applied before every product, so that the vector which it
reads has a length near 1: |s| ≈ α for a FORWARD and |s′| ≈ 1 for an ADJOINT. That changes no bit
of the result, but a product in half precision or by finite differences needs it.
"""

from collections.abc import Sequence
from math import hypot, inf, sqrt

from attrs import define, field

from lsqsolve.krylov._adjoint_check import ITERATIONS_TESTED, AdjointTest
from lsqsolve.krylov._column import Column
from lsqsolve.krylov._iterate import Iterate
from lsqsolve.krylov._kept import KeptVectors
from lsqsolve.spaces._base import Scalar, UVector, Vectors, VVector
from lsqsolve.spaces._dtypes import is_below_double

# The range of ‖u‖². It is narrow because the caller may work in a lower precision than we do.
_SHORTEST, _LONGEST = 2.0**-32, 2.0**32


def unit_factor(length: float, vectors: Vectors) -> float:
    """A power of two that brings a length well within a factor of 2 of 1, or 1 if it is there."""
    return 1.0 if 0.55 < abs(length) < 1.8 else vectors.normaliser(length * 0.5**0.5)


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
    product_error: float = 0.0  # relative to ‖A‖: eps, unless the products have shown more
    adjoint_test: AdjointTest
    shape: tuple[int, int] = field(default=(1, 1), init=False)  # of A, over all ranks
    kept: KeptVectors | None = None
    unit_vectors: bool = field(default=False, init=False)
    u_as_given: bool = field(default=True, init=False)  # False if it was scaled after the FORWARD

    # If `u_lower` is set, the operator is [A; damp·I], and that is the lower part of u.
    u_lower: VVector | None = None
    damp: float = 0.0

    def __attrs_post_init__(self) -> None:
        self.product_error = max(self.product_error, self.vectors.eps)

    def usual_error(self) -> float:
        """The most that rounding makes of `product_error`, as calibrated on random problems."""
        eps = self.vectors.product_eps()
        margin = 6.0 if is_below_double(eps) else 32.0  # double precision has digits to spare
        return (margin + min(sqrt(max(self.shape)) / 8.0, 50.0)) * eps

    def overlap_of_rounding(self) -> float:
        return self.usual_error() * self.largest / self.beta if self.beta else inf

    def begin(self, length: float) -> None:
        """Start from the right-hand side in u, and ready v for the first ADJOINT."""
        self.k, self.beta, self.alpha, self.u_length = -1, 0.0, 0.0, length
        self.v, self.adjoint_test.trust = self.vectors.scale(self.v, 0.0), 1.0
        self._scale_u(self._to_unit_u() if self.unit_vectors else self.vectors.normaliser(length))

    def absorb_forward(self) -> bool:
        """Find β from the new u, and ready v for the ADJOINT. False if u is not finite."""
        vectors, s = self.vectors, self.u_length
        if self.u_lower is None:
            length = vectors.u_norm(self.u)
        else:
            self.u_lower = vectors.combine(self.u_lower, self.v, 1.0, self.damp)
            length = vectors.norm(self.u, self.u_lower)
        s_next = length if s < 0.0 else -length
        beta = self.alpha * (-s_next / s)
        if not beta <= vectors.huge:
            return False
        self.beta, self.u_length, factor = beta, s_next, 1.0
        if self.unit_vectors:
            factor = self._scale_u(self._to_unit_u())
        self.u_as_given = factor == 1.0

        if vectors.is_safe(beta * beta):
            self.v = vectors.scale(self.v, -beta * beta * factor)
        else:
            self.v = vectors.scale(vectors.scale(self.v, -beta), beta * factor)
        if beta > self.largest:
            self.largest, self.rounding = beta, vectors.eps * beta
        return True

    def absorb_adjoint(self, iterate: Iterate) -> bool:
        """Find α from the new v, which completes a column. False if v is not finite."""
        vectors, k, s = self.vectors, self.k + 1, self.u_length
        length, kept = None, self.kept
        if self.u_lower is None and k > ITERATIONS_TESTED and not vectors.deferred:
            if kept is None or not kept.is_used:
                length = vectors.v_norm(self.v)
            elif k < min(self.shape):
                length = kept.orthogonalise_quickly(self, k)
        if length is None:
            length = self._complete_v(k, iterate)
        v_length = -length if s < 0.0 else length
        alpha = v_length / s if s else length * 0.0
        if not alpha <= vectors.huge:
            return False
        if alpha <= self.product_error * self.largest and kept is not None and kept.is_used:
            alpha = 0.0  # what is left of v is the error of the product, and not a direction
        elif alpha > self.largest:
            self.largest, self.rounding = alpha, vectors.eps * alpha

        if vectors.is_safe(alpha * alpha):
            v_unit, next_v_scale = 1.0 / v_length, -1.0 / (alpha * alpha)
        elif alpha:  # in two halves, of which this is the first
            self.v = vectors.scale(self.v, 1.0 / alpha)
            v_unit, next_v_scale = 1.0 / (v_length / alpha), -1.0 / alpha
        else:  # the process has ended
            v_unit, next_v_scale = 0.0, 1.0
        if self.unit_vectors and alpha:
            next_v_scale *= self._scale_u(unit_factor(s / alpha, vectors))
        elif not _SHORTEST < s * s < _LONGEST and alpha:
            next_v_scale *= self._scale_u(vectors.normaliser(s))
        self.k, self.alpha, self.v_unit, self.next_v_scale = k, alpha, v_unit, next_v_scale
        if kept is not None:
            kept.keep(self)
        return True

    def _to_unit_u(self) -> float:
        visible = self.u_length if self.u_lower is None else self.vectors.u_norm(self.u)
        return unit_factor(visible, self.vectors)

    def _scale_u(self, factor: float) -> float:
        if factor == 1.0:
            return factor
        self.u, self.u_length = self.vectors.scale(self.u, factor), self.u_length * factor
        if self.u_lower is not None:
            self.u_lower = self.vectors.scale(self.u_lower, factor)
        return factor

    def _complete_v(self, k: int, iterate: Iterate) -> float:
        """Return ‖v‖, with all that the usual case can skip, as a rule still in a single read."""
        vectors, s = self.vectors, abs(self.u_length)
        if self.u_lower is not None:
            self.v = vectors.combine(self.v, self.u_lower, 1.0, self.damp)

        testing, along_w = self.adjoint_test.active and k > 0, 0.0

        def measure(sums: Sequence[Scalar]) -> tuple[float, Sequence[float]]:
            nonlocal along_w
            if k > ITERATIONS_TESTED and not vectors.deferred:  # every sum is a float already
                return vectors.v_norm(self.v), sums
            test = [vectors.dot(self.v, iterate.w, 1.0, 1.0)] if testing else []
            dots = iterate.unread_dots() if k > 0 else ()
            square, *values = vectors.read((), (vectors.square(self.v), *test, *sums, *dots))
            if test:
                along_w = values.pop(0)
            if dots:
                iterate.dots = values[len(sums) :]
            return vectors.root(square, None, self.v), values[: len(sums)]

        if self.kept is not None and self.kept.is_used and k > 0 and s:
            length, removed = self.kept.orthogonalise(
                self, k, self.largest * self.u_length, measure
            )
            if k >= min(self.shape) and removed > length and self.kept.spans(k):
                length = 0.0  # the kept vectors are a basis of the range of Aᵀ
        else:
            length, removed = measure(())[0], 0.0
        if testing and s and length <= vectors.huge:
            size = max(self.largest, length / s)
            self.adjoint_test.judge(
                k,
                overlap=hypot(along_w, removed) / s / size,
                beta=self.beta / size,
                alpha=self.alpha / size,
                eps=vectors.product_eps(),
            )
            self._revise_product_error()
        return length

    def _revise_product_error(self) -> None:
        """A mismatch is the error along one direction, and noise is as large along each other."""
        if not self.adjoint_test.defect:
            mismatch = self.adjoint_test.mismatch
            noise = (mismatch - self.usual_error()) * sqrt(min(self.shape))
            self.product_error = max(
                self.product_error, self.vectors.product_eps(), mismatch, noise
            )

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
            seam_size=self.seam_size,
            seam_overlap=self.seam_overlap,
        )

    def return_to(self, mark: Bookmark) -> None:
        """Go back to a bookmark, before which every v̂ has been kept."""
        self.k, self.beta, self.alpha = mark.k, mark.beta, mark.alpha
        self.u, self.u_length = self.vectors.combine(self.u, mark.u, 0.0, 1.0), mark.u_length
        self.v = self.vectors.combine(self.v, mark.v, 0.0, 1.0)
        self.v_unit, self.next_v_scale = mark.v_unit, mark.next_v_scale
        self.seam_size, self.seam_overlap = mark.seam_size, mark.seam_overlap
        if self.kept is not None:
            self.kept.recall(self)
