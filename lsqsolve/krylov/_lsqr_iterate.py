"""The LSQR iterate: x += (φ/ρ)·w, then w := v̂ − (θ/ρ)·w (Paige and Saunders, 1982).

‖x‖ is not taken from the paper's recurrence, which drifts once the basis loses orthogonality.
The update also yields the inner products of the new x and w, and from those the length of the
next x is known before it is formed: in time to stop at a boundary, or short of overflow.
"""

from collections.abc import Sequence
from math import copysign, hypot, nan, sqrt

from attrs import define, field

from lsqsolve.krylov._golub_kahan import Column
from lsqsolve.krylov._point import Point, other_leg
from lsqsolve.krylov._rotations import Rotations
from lsqsolve.spaces._base import Scalar, Vectors, VVector


@define(eq=False, repr=False, kw_only=True)
class LsqrIterate:
    """x, its search direction w, and its norms."""

    vectors: Vectors
    x: VVector
    w: VVector
    qr: Rotations = field(factory=lambda: Rotations(0.0, nan))

    rhs_norm: float  # of the residual that the process started from
    rbar: float = 1.0  # ‖r̄‖ / rhs_norm
    grad: float = nan  # ‖gradient‖ / rhs_norm
    x_norm: float = 0.0
    a_norm: float = 0.0
    a_cond: float = 0.0
    d_norm: float = 0.0  # of D = [w₁/ρ₁, w₂/ρ₂, …], for which DDᵀ tends to (ĀᵀĀ)⁻¹
    bound: float  # on ‖x‖

    tracking: bool = False  # whether `dots` are wanted
    dots: Sequence[float] | None = None  # ⟨x, x⟩, ⟨x, w⟩, ⟨w, w⟩, with x times x_scale
    x_scale: float = 1.0

    variance: VVector | None = None  # the diagonal of DDᵀ, times variance_unit²
    variance_unit: float = 1.0

    def begin(self, column: Column, damp: float) -> None:
        """Start at the present x, whose length is `x_norm`, from column 0."""
        vectors = self.vectors
        self.w = vectors.combine(self.w, column.v, 0.0, column.v_unit)
        self.qr = Rotations(damp, column.alpha)
        self.rbar, self.grad = 1.0, column.alpha
        self.a_norm = self.a_cond = self.d_norm = 0.0
        self.tracking, self.dots, self.x_scale = True, None, 1.0
        if self.x_norm and not vectors.low < self.x_norm * self.x_norm < vectors.high:
            self.x_scale = vectors.normaliser(self.x_norm)

    def clear(self) -> None:
        self.x, self.x_norm = self.vectors.scale(self.x, 0.0), 0.0

    def unread_dots(self) -> Sequence[Scalar]:
        if not self.tracking:
            return ()
        return self.dots or self._measure()

    def set_dots(self, dots: Sequence[float]) -> None:
        self.dots = dots

    def _measure(self) -> Sequence[Scalar]:
        dot, x, w, a = self.vectors.dot, self.x, self.w, self.x_scale
        return dot(x, x, a, a), dot(x, w, a, 1.0), dot(w, w, 1.0, 1.0)

    def advance(self, column: Column) -> bool:
        """Take a column. Return False, with x where it was, if the step would pass `bound`."""
        qr, vectors = self.qr, self.vectors
        theta = qr.theta
        qr.advance(column.beta, column.alpha)
        rho = qr.rho
        step = qr.phi / rho * self.rhs_norm

        xx, xw, ww = self.dots  # type: ignore[misc]
        self.a_norm = hypot(self.a_norm, rho, theta)
        self.d_norm = hypot(self.d_norm, sqrt(ww) / rho)
        self.a_cond = self.a_norm * self.d_norm
        t = step * self.x_scale
        square = xx + t * (2.0 * xw + t * ww)
        if vectors.low < square < vectors.high:
            x_norm = sqrt(square) / self.x_scale
        else:
            x_norm = self._rescale(step, xw, ww)
        if not x_norm <= self.bound:
            return False

        if self.variance is not None:
            if column.k == 1:
                self.variance_unit = rho
            self.variance = vectors.add_squares(self.variance, self.w, self.variance_unit / rho)
        self.x, self.w, column.v, self.dots = vectors.advance_lsqr(
            self.x,
            self.w,
            column.v,
            step,
            -qr.theta / rho,
            column.v_unit,
            column.turn,
            self.x_scale,
        )
        self.x_norm = x_norm
        self.rbar, self.grad = hypot(qr.phi_bar, qr.psi_norm), abs(qr.rho_bar * qr.phi_bar)
        return True

    def _rescale(self, step: float, xd: float, dd: float) -> float:
        """Return ‖x + step·d‖ without squares, and choose an x_scale that suits it."""
        along = xd / sqrt(dd) / self.x_scale
        x_norm = hypot(along + step * sqrt(dd), other_leg(self.x_norm, abs(along)))
        if x_norm <= self.bound:
            self.x_scale = self.vectors.normaliser(x_norm)
        return x_norm

    def advance_with(self, twin: "LsqrIterate", column: Column) -> None:
        """Take a column together with another iterate, without watching ‖x‖ or the conditioning."""
        near, far, length = self.qr, twin.qr, self.rhs_norm
        near.advance(column.beta, column.alpha)
        far.advance(column.beta, column.alpha)
        self.x, self.w, twin.x, twin.w, column.v = self.vectors.advance_pair(
            self.x, self.w, twin.x, twin.w, column.v,
            near.phi / near.rho * length, -near.theta / near.rho,
            far.phi / far.rho * length, -far.theta / far.rho,
            column.v_unit, column.turn,
        )  # fmt: skip

    def stop_at_bound(self) -> Point:
        """Take the part of a refused step that ends at ‖x‖ = bound, and describe that x."""
        qr, bound = self.qr, self.bound
        _, xw, ww = self.dots  # type: ignore[misc]
        direction = copysign(1.0 / sqrt(ww), qr.phi)
        along = xw * direction / self.x_scale
        room = other_leg(bound, self.x_norm)
        reach = hypot(along, room)
        distance = room * (room / (along + reach)) if along > 0.0 else reach - along
        self.x = self.vectors.combine(self.x, self.w, 1.0, distance * direction)
        self.tracking = False

        # The residuals at the two ends differ by φ, and their gradients are orthogonal.
        t = distance * direction / self.rhs_norm * qr.rho / qr.phi
        r_norm = hypot(qr.phi_bar, (1.0 - t) * qr.phi) * self.rhs_norm
        grad_norm = hypot((1.0 - t) * self.grad, t * qr.rho_bar * qr.phi_bar) * self.rhs_norm
        return Point(r_norm, bound, grad_norm, 0.0, self.a_norm, self.a_cond)

    def point(self, damp: float, x_norm: float | None = None) -> Point:
        """Describe x, for the problem with this damping."""
        x_norm = self.x_norm if x_norm is None else x_norm
        r_norm = self.rbar * self.rhs_norm
        if damp:
            r_norm = other_leg(r_norm, damp * x_norm)
        return Point(r_norm, x_norm, self.grad * self.rhs_norm, damp, self.a_norm, self.a_cond)
