"""The LSQR iterate (Paige and Saunders, 1982, section 4.1; its norms are in section 5)."""

from math import copysign, hypot, sqrt

from attrs import define

from lsqsolve.krylov._column import Column
from lsqsolve.krylov._iterate import Iterate
from lsqsolve.krylov._point import Point, other_leg
from lsqsolve.spaces._base import VVector


@define(eq=False, repr=False, kw_only=True)
class LsqrIterate(Iterate):
    """The x with the least ‖r̄‖ in the Krylov space."""

    variance: VVector | None = None  # the diagonal of DDᵀ, times variance_unit²
    variance_unit: float = 1.0

    @property
    def least_grad(self) -> float:
        return hypot(self.qr.grad / self.w_norm, self.drift.grad)

    def advance(self, column: Column) -> bool:
        qr, vectors = self.qr, self.vectors
        xx, xw, ww = self.dots  # type: ignore[misc]

        # Construct and apply the next orthogonal transformation.
        theta_before = qr.theta
        qr.advance(column.beta, column.alpha)
        rho, theta, phi = qr.rho, qr.theta, qr.phi

        # ‖Ā‖ ≈ ‖R‖ and ‖Ā⁺‖ ≈ ‖D‖, both in the Frobenius norm.
        self.a_norm = hypot(self.a_norm, rho, theta_before)
        self.d_norm = hypot(self.d_norm, sqrt(ww) / rho)
        self.a_cond = self.a_norm * self.d_norm

        # x := x + (φ/ρ)·w, and w := v̂ − (θ/ρ)·w.
        step, carry = phi / rho * self.rhs_norm, -theta / rho
        x_norm = self._length_after(step, xx, xw, ww)
        if not x_norm <= self.bound:
            return False
        if self.variance is not None:
            if column.k == 1:
                self.variance_unit = rho
            self.variance = vectors.add_squares(self.variance, self.w, self.variance_unit / rho)
        self.x, self.w, column.v, self.dots = vectors.advance_lsqr(
            self.x, self.w, column.v, step, carry, column.v_unit, column.next_v_scale, self.x_scale
        )
        self.x_norm, self.w_norm = x_norm, hypot(1.0, carry * self.w_norm)
        self.rbar, self.grad = hypot(qr.phi_bar, qr.psi_norm), abs(qr.rho_bar * qr.phi_bar)
        if column.seam_size:
            self._add_drift(column, phi / rho)
        return True

    def advance_with(self, neighbour: "LsqrIterate", column: Column) -> None:
        """Take a column together with another iterate, without watching ‖x‖ or the conditioning."""
        near, far, length = self.qr, neighbour.qr, self.rhs_norm
        near.advance(column.beta, column.alpha)
        far.advance(column.beta, column.alpha)
        self.x, self.w, neighbour.x, neighbour.w, column.v = self.vectors.advance_pair(
            self.x, self.w, neighbour.x, neighbour.w, column.v,
            near.phi / near.rho * length, -near.theta / near.rho,
            far.phi / far.rho * length, -far.theta / far.rho,
            column.v_unit, column.next_v_scale,
        )  # fmt: skip
        if column.seam_size:
            self.drift.advance(column, near, near.phi / near.rho)
            neighbour.drift.advance(column, far, far.phi / far.rho)

    def stop_at_bound(self) -> Point:
        """Take the part of a refused step that ends at ‖x‖ = bound, and describe that x."""
        qr, bound = self.qr, self.bound
        _, xw, ww = self.dots  # type: ignore[misc]

        # The positive root of ‖x + distance·d‖ = bound for a unit d, without cancellation.
        w_to_d = copysign(1.0 / sqrt(ww), qr.phi)
        xd, room = xw * w_to_d / self.x_scale, other_leg(bound, self.x_norm)
        root = hypot(xd, room)
        distance = room * (room / (xd + root)) if xd > 0.0 else root - xd
        self.x = self.vectors.combine(self.x, self.w, 1.0, distance * w_to_d)
        self.tracking = False

        # That is a fraction t of the step. The residuals at its ends differ by φ, and their
        # gradients are orthogonal.
        t = distance * w_to_d / self.rhs_norm * qr.rho / qr.phi
        grad = hypot((1.0 - t) * self.grad, t * qr.rho_bar * qr.phi_bar)
        return Point(
            r_norm=hypot(qr.phi_bar, (1.0 - t) * qr.phi) * self.rhs_norm,
            x_norm=bound,
            grad_norm=grad * self.rhs_norm,
            damp=0.0,
            a_norm=self.a_norm,
            a_cond=self.a_cond,
            grad_bound=grad / self.a_norm * self.rhs_norm,
        )
