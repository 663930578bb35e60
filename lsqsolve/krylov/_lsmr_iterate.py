"""The LSMR iterate (Fong and Saunders, 2011), as a second factorisation on top of LSQR's.

The paper's h is LSQR's w, and `h` here is the paper's h̄.
"""

from collections.abc import Sequence
from math import hypot, sqrt

from attrs import define

from lsqsolve.krylov._golub_kahan import Column
from lsqsolve.krylov._lsqr_iterate import LsqrIterate
from lsqsolve.spaces._base import Scalar, VVector


@define(eq=False, repr=False, kw_only=True)
class LsmrIterate(LsqrIterate):
    """x, two directions, and the QR factorisation of the transpose of LSQR's bidiagonal."""

    h: VVector
    c_bar: float = 1.0
    s_bar: float = 0.0
    rho_bar: float = 0.0
    zeta_bar: float = 0.0
    gap: float = 0.0  # ‖Ā(x − LSQR's x)‖ / rhs_norm

    # The paper estimates the condition number by the extremes of ρ̄. That can be too low by six
    # orders, and then conlim fails to catch a meaningless x. So LSQR's estimate is used, unless
    # these are set to (∞, 0) for an interface that promises the paper's.
    extremes: Sequence[float] | None = None

    def begin(self, column: Column, damp: float) -> None:
        super().begin(column, damp)
        self.zeta_bar = column.alpha

    def _measure(self) -> Sequence[Scalar]:
        dot, x, w, h = self.vectors.dot, self.x, self.w, self.h
        more = dot(x, h, self.x_scale, 1.0), dot(w, h, 1.0, 1.0), dot(h, h, 1.0, 1.0)
        return *super()._measure(), *more

    def advance(self, column: Column) -> bool:
        qr, vectors = self.qr, self.vectors
        rho_before, theta_before = qr.rho, qr.theta
        qr.advance(column.beta, column.alpha)
        rho, theta = qr.rho, qr.theta

        # [c̄ρ ζ̄; θ 0] becomes [ρ̄ ζ; 0 ζ̄].
        lag = -self.s_bar * (rho / rho_before) * (rho / self.rho_bar) if rho_before else 0.0
        diagonal = self.c_bar * rho
        rho_bar = hypot(diagonal, theta)
        c_bar, s_bar = diagonal / rho_bar, theta / rho_bar
        step = c_bar * self.zeta_bar / rho_bar / rho * self.rhs_norm

        xx, xw, ww, xh, wh, hh = self.dots  # type: ignore[misc]
        xd, dd = xw + lag * xh, ww + lag * (2.0 * wh + lag * hh)
        t = step * self.x_scale
        square = xx + t * (2.0 * xd + t * dd)
        if vectors.low < square < vectors.high:
            x_norm = sqrt(square) / self.x_scale
        else:
            x_norm = self._rescale(step, xd, dd)
        if not x_norm <= self.bound:
            return False
        carry, v_unit, turn = -theta / rho, column.v_unit, column.turn
        self.x, self.w, self.h, column.v, self.dots = vectors.advance_lsmr(
            self.x, self.w, self.h, column.v, lag, step, carry, v_unit, turn, self.x_scale
        )
        self.x_norm, self.c_bar, self.s_bar, self.rho_bar = x_norm, c_bar, s_bar, rho_bar
        self.zeta_bar *= -s_bar
        self.grad = abs(self.zeta_bar)

        # x = s̄²·(the last x) + c̄²·(LSQR's x), and Ā times LSQR's steps are orthogonal.
        self.gap = s_bar * s_bar * hypot(self.gap, qr.phi)
        self.rbar = hypot(qr.phi_bar, qr.psi_norm, self.gap)

        self.a_norm = hypot(self.a_norm, rho, theta_before)
        if self.extremes is None:
            self.d_norm = hypot(self.d_norm, sqrt(ww) / rho)
            self.a_cond = self.a_norm * self.d_norm
        else:
            smallest, largest = self.extremes
            self.a_cond = max(largest, diagonal) / min(smallest, diagonal)
            self.extremes = min(smallest, rho_bar), max(largest, rho_bar)
        return True
