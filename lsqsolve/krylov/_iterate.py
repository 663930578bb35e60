"""What the iterates of LSQR and LSMR share: x, the direction w, and their norms.

Both papers estimate ‖x‖ by a recurrence, which drifts once the basis loses orthogonality. Here the
pass that updates the vectors also yields their inner products. From those, the length of the next
x is known before it is formed: in time to stop at a boundary, or short of overflow.
"""

from collections.abc import Sequence
from math import hypot, inf, nan, sqrt
from typing import Self

from attrs import define, field

from lsqsolve.krylov._column import Column
from lsqsolve.krylov._point import Point, other_leg
from lsqsolve.krylov._rotations import Rotations
from lsqsolve.krylov._seam import Drift
from lsqsolve.spaces._base import Scalar, Vectors, VVector


@define(eq=False, repr=False, kw_only=True)
class Iterate:
    """An iterate for min ‖Āx − b̄‖, where Ā = [A; damp·I], with the residual r̄."""

    vectors: Vectors
    x: VVector
    w: VVector
    qr: Rotations = field(factory=lambda: Rotations(0.0, nan))

    rhs_norm: float  # of the residual that the process started from
    rbar: float = 1.0  # ‖r̄‖ / rhs_norm
    grad: float = nan  # ‖Āᵀr̄‖ / rhs_norm
    x_norm: float = 0.0
    a_norm: float = 0.0
    least_a_norm: float = 0.0  # what is known of it beforehand
    a_cond: float = 0.0
    d_norm: float = 0.0  # of D = [w₁/ρ₁, w₂/ρ₂, …], for which DDᵀ tends to (ĀᵀĀ)⁻¹
    w_norm: float = 1.0  # as its recurrence gives it, with the v̂ taken as orthogonal
    converged_d_norm: float = 0.0  # d_norm when only rounding was left, if it has come to that
    converged_grad: float = 0.0  # and least_grad at that time
    has_refused: bool = False  # a column that was only rounding
    unconfirmed_error: float = 0.0  # the backward error when x seemed accurate, if it has
    unconfirmed_d_norm: float = 0.0  # and d_norm at that time
    bound: float = inf  # on ‖x‖

    drift: Drift = field(factory=Drift)

    tracking: bool = False  # whether `dots` are wanted
    dots: Sequence[float] | None = None  # ⟨x, x⟩, ⟨x, w⟩, ⟨w, w⟩, …, with x times x_scale
    x_scale: float = 1.0

    @classmethod
    def at_zero(cls, column: Column, b_norm: float, **more: VVector) -> Self:
        x, w = column.zeros(), column.zeros()
        return cls(vectors=column.vectors, x=x, w=w, rhs_norm=b_norm, **more)

    def __attrs_post_init__(self) -> None:
        self.set_bound(self.bound)

    def set_bound(self, bound: float) -> None:
        self.bound = min(bound, self.vectors.huge / 4.0)

    def begin(self, column: Column, damp: float) -> None:
        """Start at the present x, whose length is `x_norm`, from column 0."""
        vectors = self.vectors
        self.w = vectors.combine(self.w, column.v, 0.0, column.v_unit)
        self.qr, self.drift = Rotations(damp, column.alpha), Drift()
        self.rbar, self.grad = 1.0, column.alpha
        self.a_norm = self.least_a_norm
        self.a_cond = self.d_norm = self.converged_d_norm = 0.0
        self.w_norm, self.unconfirmed_d_norm, self.has_refused = 1.0, 0.0, False
        self.tracking, self.dots, self.x_scale = True, None, 1.0
        if self.x_norm and not vectors.is_safe(self.x_norm * self.x_norm):
            self.x_scale = vectors.normaliser(self.x_norm)

    def advance(self, column: Column) -> bool:
        """Take a column. Return False, with x where it was, if the step would pass `bound`."""
        raise NotImplementedError

    @property
    def least_grad(self) -> float:
        """The least `grad` of any point in the Krylov space."""
        raise NotImplementedError

    def refuse(self, column: Column) -> None:
        """Take a column that is only rounding: x stays, and its gradient counts as zero."""
        self.grad = self.qr.rho_bar = self.drift.grad = 0.0
        self.has_refused = True
        column.scale_v()

    def clear(self) -> None:
        self.x, self.x_norm = self.vectors.scale(self.x, 0.0), 0.0

    def unread_dots(self) -> Sequence[Scalar]:
        """The process reads these together with α, which saves a reduction."""
        if not self.tracking:
            return ()
        return self.dots or self._measure()

    def _measure(self) -> Sequence[Scalar]:
        dot, x, w, a = self.vectors.dot, self.x, self.w, self.x_scale
        return dot(x, x, a, a), dot(x, w, a, 1.0), dot(w, w, 1.0, 1.0)

    def _add_drift(self, column: Column, step: float, lag: float = 0.0) -> None:
        """Complete `grad` past a seam, unless both of its parts are only rounding by now."""
        self.drift.advance(column, self.qr, step, lag)
        if self.grad <= 8.0 * self.vectors.eps * self.a_norm * self.rbar:
            self.drift.grad = 0.0
        self.grad = hypot(self.grad, self.drift.grad)

    def _length_after(self, step: float, xx: float, xd: float, dd: float) -> float:
        """Return ‖x + step·d‖, given the inner products of x and d."""
        t = step * self.x_scale
        square = xx + t * (2.0 * xd + t * dd)
        if self.vectors.is_safe(square):
            return sqrt(square) / self.x_scale
        # The same without squares, and an x_scale that suits the new length.
        along = xd / sqrt(dd) / self.x_scale
        x_norm = hypot(along + step * sqrt(dd), other_leg(self.x_norm, abs(along)))
        if x_norm <= self.bound:
            self.x_scale = self.vectors.normaliser(x_norm)
        return x_norm

    def point(self, damp: float, *, measured: bool = False) -> Point:
        """Describe x, for the problem with this damping. Measuring ‖x‖ afresh is collective."""
        x_norm = self.vectors.v_norm(self.x) if measured else self.x_norm
        rbar_norm = self.rbar * self.rhs_norm
        return Point(
            r_norm=other_leg(rbar_norm, damp * x_norm) if damp else rbar_norm,
            x_norm=x_norm,
            grad_norm=self.grad * self.rhs_norm,
            damp=damp,
            a_norm=self.a_norm,
            a_cond=self.a_cond,
            grad_bound=self.least_grad / (self.a_norm or 1.0) * self.rhs_norm,
        )
