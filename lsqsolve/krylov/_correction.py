"""The end of a second pass: making the length of x agree with its multiplier.

The first pass finds λ from ‖y‖, but the x of the second pass has a slightly different length,
because the basis is not quite orthogonal and the products may not repeat. Scaling x by 1 + ε
would add ε‖Aᵀb‖ to the gradient, which on hard problems is far above the tolerance.

So the second pass also forms a neighbour x′, for λ′ = λ + δ. The point x + t(x′ − x), with
multiplier λ + tδ, has the gradient (1 − t)g + tg′ + t(1 − t)δ(x − x′), whose last term is of
second order. The secular equation is solved along that line, with measured lengths.
"""

from collections.abc import Sequence
from math import hypot, inf, sqrt

from attrs import define, evolve

from lsqsolve.krylov._lsqr_iterate import LsqrIterate
from lsqsolve.krylov._point import Point, other_leg
from lsqsolve.krylov._projection import Projection, project
from lsqsolve.krylov._secular import Rule, Trial, solve_secular


def neighbour_damp(goal: Projection, eps: float) -> float:
    """The damping that shortens x by eps^¼: far above rounding, and still nearly linear."""
    return hypot(goal.damp, eps**0.125 * goal.mean_singular_value)


@define(eq=False, repr=False, kw_only=True)
class SecularCorrection:
    """The point own·x + other·x′. Its gradient, for a unit b, has two orthogonal parts."""

    own: float
    other: float
    at: Trial
    krylov_grad: float  # the part that more iterations would reduce
    excess_grad: float  # the part that they would not

    @property
    def grad(self) -> float:
        return hypot(self.krylov_grad, self.excess_grad)

    def apply(self, iterate: LsqrIterate, neighbour: LsqrIterate, goal: Projection) -> Point:
        """Move the iterate's x here, and describe it."""
        vectors, at = iterate.vectors, self.at
        iterate.x = vectors.combine(iterate.x, neighbour.x, self.own, self.other)
        if abs(self.other) > 1.0:  # extrapolation magnifies the rounding in the length
            iterate.x = vectors.scale(iterate.x, at.x_norm / vectors.v_norm(iterate.x))
        return Point(
            r_norm=at.r_norm,
            x_norm=at.x_norm,
            grad_norm=self.grad * iterate.rhs_norm,
            damp=at.damp,
            a_norm=goal.a_norm,
            a_cond=goal.a_cond,
            mean_singular_value=at.mean_singular_value,
            grad_bound=self.grad / goal.a_norm * iterate.rhs_norm,
        )


@define(eq=False, repr=False, kw_only=True)
class SecularCorrector:
    """A second pass after k iterations, with the bidiagonal of its own run."""

    rule: Rule
    iterate: LsqrIterate
    neighbour: LsqrIterate
    goal: Projection
    entries: Sequence[float]
    k: int

    def correct(self, *, blend: bool) -> SecularCorrection | None:
        """The better of the point on the line and x scaled into the region. None on overflow."""
        vectors, size = self.iterate.vectors, self.goal.x_norm
        x, other = self.iterate.x, self.neighbour.x
        a = 1.0 if vectors.is_safe(size * size) else vectors.normaliser(size)
        pairs = (x, x), (x, other), (other, other)
        xx, xo, oo = vectors.read((), [vectors.dot(*pair, a, a) for pair in pairs])
        if not xx + oo < inf:
            return None
        measured = self._measured(sqrt(xx) / a)
        scaled = self._scaled(measured)
        if not (blend and 0.0 < xo < xx):
            return scaled
        blended = self._blended(measured, xd=xo / xx - 1.0, dd=(oo - xo) / xx - (xo / xx - 1.0))
        return blended if blended and blended.excess_grad <= scaled.excess_grad else scaled

    def _measured(self, x_norm: float) -> Trial:
        """Describe x, by ‖r‖² = ‖r̄‖² − λ‖x‖² unless that cancels."""
        qr, b_norm = self.iterate.qr, self.iterate.rhs_norm
        r_norm = other_leg(hypot(qr.phi_bar, qr.psi_norm) * b_norm, qr.damp * x_norm)
        if r_norm < 0.1 * qr.damp * x_norm:
            r_norm = project(self.entries, self.k, qr.damp, b_norm).r_norm
        mean = self.goal.mean_singular_value
        return Trial(damp=qr.damp, x_norm=x_norm, r_norm=r_norm, mean_singular_value=mean)

    def _scaled(self, x: Trial) -> SecularCorrection:
        """cx, with the greatest c ≤ 1 that the rule allows."""
        qr, b_norm = self.iterate.qr, self.iterate.rhs_norm
        c = self.rule.bound / x.x_norm if x.x_norm > self.rule.bound else 1.0

        # ⟨r, Ax⟩ = λ‖x‖², since the gradient is orthogonal to x. That also gives ‖Ax‖².
        r, size = x.r_norm / b_norm, x.x_norm / b_norm
        penalty = (x.damp * size) ** 2
        image = max(0.0, 1.0 - r * r - 2.0 * penalty)
        r = hypot(r, sqrt((1.0 - c) * (2.0 * penalty + (1.0 - c) * image)))

        at = evolve(x, x_norm=c * x.x_norm, r_norm=r * b_norm)
        at.damp = self.rule.damp_at(at, 8.0 * self.iterate.vectors.eps)
        moved = (at.damp - x.damp) * ((at.damp + x.damp) * c * size)
        excess = hypot((1.0 - c) * self.entries[0], moved)
        krylov = c * hypot(qr.grad, self.iterate.drift.grad)
        return SecularCorrection(own=c, other=0.0, at=at, krylov_grad=krylov, excess_grad=excess)

    def _blended(self, x: Trial, *, xd: float, dd: float) -> SecularCorrection | None:
        """xd and dd are ⟨x, d⟩ and ⟨d, d⟩ for d = x′ − x, as fractions of ⟨x, x⟩."""
        near, far, b_norm = self.iterate.qr, self.neighbour.qr, self.iterate.rhs_norm
        spread, dd = other_leg(far.damp, near.damp), max(dd, xd * xd)  # spread² = δ
        r, size = x.r_norm / b_norm, x.x_norm / b_norm

        # ‖r‖² is quadratic in t. Aᵀr = λx gives its slope, and (AᵀA + λI)d = −δx′ gives ‖Ad‖².
        penalty = (near.damp * size) ** 2
        r_slope, ad_square = -2.0 * penalty * xd, -((spread * size) ** 2) * (xd + dd) - penalty * dd

        def t_at(damp: float) -> float:
            return (damp - near.damp) / spread * ((damp + near.damp) / spread)

        def evaluate(damp: float) -> Trial:
            t = t_at(damp)
            square, slope = 1.0 + t * (2.0 * xd + t * dd), -(xd + t * dd)
            if not (square > 0.0 and slope > 0.0):  # past the point of the line nearest to 0
                return Trial(damp=damp, x_norm=inf, r_norm=inf, mean_singular_value=inf)
            return Trial(
                damp=damp,
                x_norm=x.x_norm * sqrt(square),
                r_norm=b_norm * sqrt(max(0.0, r * r + t * (r_slope + t * ad_square))),
                mean_singular_value=spread * sqrt(square / slope),
            )

        _, damp, _ = solve_secular(self.rule, evaluate, near.damp, steps=12)
        if damp is None:
            return None
        t = t_at(damp)
        krylov = (1.0 - t) * near.rho_bar * near.phi_bar + t * far.rho_bar * far.phi_bar
        drift = abs(1.0 - t) * self.iterate.drift.grad + abs(t) * self.neighbour.drift.grad
        krylov = hypot(krylov, drift)
        excess = abs(t * (1.0 - t)) * spread * (spread * size) * sqrt(dd)
        return SecularCorrection(
            own=1.0 - t, other=t, at=evaluate(damp), krylov_grad=krylov, excess_grad=excess
        )
