"""The LSMR iterate (Fong and Saunders, 2011), as a second factorisation on top of LSQR's.

The paper's rotations P̂ₖ and Pₖ are LSQR's, and its h is LSQR's w.

Its ‖r̄‖ takes a third factorisation, which is not needed. LSMR's iterate is a running average of
LSQR's, xₖ = s̄ₖ²·xₖ₋₁ + c̄ₖ²·xₖᴸ, so that xₖ − xₖᴸ = s̄ₖ²·(xₖ₋₁ − xₖᴸ). Under Ā, LSQR's steps have
the lengths |φₖ| and are orthogonal to each other and to LSQR's residual r̄ₖᴸ. Hence

    gapₖ = ‖Ā(xₖ − xₖᴸ)‖ = s̄ₖ²·√(gapₖ₋₁² + φₖ²),    ‖r̄ₖ‖² = ‖r̄ₖᴸ‖² + gapₖ².
"""

from collections.abc import Sequence
from math import hypot, sqrt

from attrs import define

from lsqsolve.krylov._column import Column
from lsqsolve.krylov._iterate import Iterate
from lsqsolve.spaces._base import Scalar, VVector


@define(eq=False, repr=False, kw_only=True)
class LsmrIterate(Iterate):
    """The x with the least ‖Āᵀr̄‖ in the Krylov space."""

    h_bar: VVector
    c_bar: float = 1.0
    s_bar: float = 0.0
    rho_bar: float = 0.0
    zeta_bar: float = 0.0
    gap: float = 0.0

    # The paper estimates the condition number by the extremes of ρ̄. That can be too low by six
    # orders, and then conlim fails to catch a meaningless x. So LSQR's estimate is used, unless
    # these are set to (∞, 0) for an interface that promises the paper's.
    extremes: Sequence[float] | None = None

    @property
    def least_grad(self) -> float:
        return self.grad

    def begin(self, column: Column, damp: float) -> None:
        super().begin(column, damp)
        self.zeta_bar = column.alpha

    def _measure(self) -> Sequence[Scalar]:
        dot, x, w, h = self.vectors.dot, self.x, self.w, self.h_bar
        more = dot(x, h, self.x_scale, 1.0), dot(w, h, 1.0, 1.0), dot(h, h, 1.0, 1.0)
        return *super()._measure(), *more

    def advance(self, column: Column) -> bool:
        qr = self.qr
        xx, xw, ww, xh, wh, hh = self.dots  # type: ignore[misc]

        # Construct and apply the rotations P̂ₖ and Pₖ.
        rho_before, theta_before = qr.rho, qr.theta
        qr.advance(column.beta, column.alpha)
        rho, theta = qr.rho, qr.theta

        # Construct and apply the rotation P̄ₖ: [c̄ρ ζ̄; θ 0] becomes [ρ̄ ζ; 0 ζ̄].
        diagonal = self.c_bar * rho
        rho_bar = hypot(diagonal, theta)
        c_bar, s_bar = diagonal / rho_bar, theta / rho_bar
        zeta, zeta_bar = c_bar * self.zeta_bar, -s_bar * self.zeta_bar

        # h̄ := h − (θ̄ρ / ρₖ₋₁ρ̄ₖ₋₁)·h̄ with θ̄ = s̄ₖ₋₁ρ;  x := x + (ζ/ρρ̄)·h̄;  h := v̂ − (θ/ρ)·h.
        lag = -self.s_bar * (rho / rho_before) * (rho / self.rho_bar) if rho_before else 0.0
        step, carry = zeta / rho_bar / rho * self.rhs_norm, -theta / rho
        x_norm = self._length_after(step, xx, xw + lag * xh, ww + lag * (2.0 * wh + lag * hh))
        if not x_norm <= self.bound:
            return False
        self.x, self.w, self.h_bar, column.v, self.dots = self.vectors.advance_lsmr(
            self.x, self.w, self.h_bar, column.v,
            lag, step, carry, column.v_unit, column.next_v_scale, self.x_scale,
        )  # fmt: skip
        self.c_bar, self.s_bar, self.rho_bar, self.zeta_bar = c_bar, s_bar, rho_bar, zeta_bar

        # The norms.
        self.gap = s_bar * s_bar * hypot(self.gap, qr.phi)
        self.rbar = hypot(qr.phi_bar, qr.psi_norm, self.gap)
        self.grad, self.x_norm, self.w_norm = abs(zeta_bar), x_norm, hypot(1.0, carry * self.w_norm)
        self.a_norm = hypot(self.a_norm, rho, theta_before)
        if column.seam_size:
            self._add_drift(column, step / self.rhs_norm, lag)
        if self.extremes is None:
            self.d_norm = hypot(self.d_norm, sqrt(ww) / rho)
            self.a_cond = self.a_norm * self.d_norm
        else:
            smallest, largest = self.extremes
            self.a_cond = max(largest, diagonal) / min(smallest, diagonal)
            self.extremes = min(smallest, rho_bar), max(largest, rho_bar)
        return True
