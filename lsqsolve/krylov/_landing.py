"""The end of a second pass: making the length of x agree with its multiplier.

The first pass finds λ from ‖y‖, but the x of the second pass has a slightly different length,
because the basis is not quite orthogonal and the products may not repeat. Scaling x by 1 + ε
would add ε‖Aᵀb‖ to the gradient, which on hard problems is far above the tolerance.

So the second pass also forms a twin x′, for λ′ = λ + δ. The point x + t(x′ − x), with multiplier
λ + tδ, has the gradient (1 − t)g + tg′ + t(1 − t)δ(x − x′), whose last term is of second order.
The secular equation is solved along that line, with measured lengths.
"""

from math import hypot, inf, sqrt

from attrs import define

from lsqsolve.krylov._lsqr_iterate import LsqrIterate
from lsqsolve.krylov._point import Point, other_leg
from lsqsolve.krylov._projection import ACCURATE, Projection
from lsqsolve.krylov._secular import Rule, solve_secular


def twin_damp(goal: Projection, eps: float) -> float:
    """The damping that shortens x by eps^¼: far above rounding, and still nearly linear."""
    return hypot(goal.damp, eps**0.125 * goal.reach)


@define(eq=False, repr=False, kw_only=True)
class Landing:
    """The point own·x + other·x′. The norms other than x_norm are for a unit b."""

    own: float
    other: float
    damp: float
    x_norm: float
    r: float
    krylov_grad: float  # the part of the gradient that more iterations would reduce
    excess_grad: float  # the part that they would not

    @property
    def grad(self) -> float:
        return hypot(self.krylov_grad, self.excess_grad)

    def apply(self, iterate: LsqrIterate, twin: LsqrIterate, goal: Projection) -> Point:
        """Move the iterate's x here, and describe it."""
        vectors = iterate.vectors
        iterate.x = vectors.combine(iterate.x, twin.x, self.own, self.other)
        if abs(self.other) > 1.0:  # extrapolation magnifies the rounding in the length
            iterate.x = vectors.scale(iterate.x, self.x_norm / vectors.v_norm(iterate.x))
        return Point(
            r_norm=self.r * iterate.rhs_norm,
            x_norm=self.x_norm,
            grad_norm=self.grad * iterate.rhs_norm,
            damp=self.damp,
            a_norm=goal.a_norm,
            a_cond=goal.a_cond,
        )


@define(eq=False, repr=False)
class _OnLine:
    t: float
    damp: float
    x_norm: float
    reach: float


def land(
    rule: Rule,
    iterate: LsqrIterate,
    twin: LsqrIterate,
    *,
    goal: Projection,
    alpha_1: float,
    blend: bool,
) -> Landing | None:
    """Find the better of the point on the line and x scaled into the region. None on overflow."""
    vectors, x, other = iterate.vectors, iterate.x, twin.x
    a = 1.0 if vectors.is_safe(goal.x_norm * goal.x_norm) else vectors.normaliser(goal.x_norm)
    pairs = (x, x), (x, other), (other, other)
    xx, xo, oo = vectors.read((), [vectors.dot(*pair, a, a) for pair in pairs])
    if not xx + oo < inf:
        return None
    x_norm = sqrt(xx) / a
    scaled = _scaled(rule, iterate, x_norm, alpha_1)
    if not (blend and 0.0 < xo < xx):
        return scaled
    blended = _blended(rule, iterate, twin, x_norm, xo / xx - 1.0, (oo - xo) / xx - (xo / xx - 1.0))
    return blended if blended and blended.excess_grad <= scaled.excess_grad else scaled


def _residual(iterate: LsqrIterate, size: float) -> float:
    qr = iterate.qr
    return other_leg(hypot(qr.phi_bar, qr.psi_norm), qr.damp * size)


def _scaled(rule: Rule, iterate: LsqrIterate, x_norm: float, alpha_1: float) -> Landing:
    qr, size = iterate.qr, x_norm / iterate.rhs_norm
    c = rule.bound / x_norm if x_norm > rule.bound else 1.0
    damp = rule.damp_at(c * x_norm, qr.damp, 8.0 * iterate.vectors.eps)

    # ⟨r, Ax⟩ = λ‖x‖², since the gradient is orthogonal to x.
    r, penalty = _residual(iterate, size), (qr.damp * size) ** 2
    image = max(0.0, 1.0 - r * r - 2.0 * penalty)
    r = sqrt(r * r + (1.0 - c) * (2.0 * penalty + (1.0 - c) * image))
    excess = hypot((1.0 - c) * alpha_1, (damp - qr.damp) * ((damp + qr.damp) * c * size))
    return Landing(
        own=c,
        other=0.0,
        damp=damp,
        x_norm=c * x_norm,
        r=r,
        krylov_grad=c * qr.rho_bar * qr.phi_bar,
        excess_grad=excess,
    )


def _blended(
    rule: Rule, iterate: LsqrIterate, twin: LsqrIterate, x_norm: float, xd: float, dd: float
) -> Landing | None:
    """xd and dd are ⟨x, d⟩ and ⟨d, d⟩ for d = x′ − x, as fractions of ⟨x, x⟩."""
    near, far = iterate.qr, twin.qr
    spread, dd = other_leg(far.damp, near.damp), max(dd, xd * xd)

    def evaluate(damp: float) -> _OnLine:
        t = (damp - near.damp) / spread * ((damp + near.damp) / spread)
        square, slope = 1.0 + t * (2.0 * xd + t * dd), -(xd + t * dd)
        if not (square > 0.0 and slope > 0.0):  # past the point of the line nearest to 0
            return _OnLine(t, damp, inf, inf)
        return _OnLine(t, damp, x_norm * sqrt(square), spread * sqrt(square / slope))

    _, damp, _ = solve_secular(rule, evaluate, near.damp, accuracy=ACCURATE, steps=12)
    if damp is None:
        return None
    found = evaluate(damp)
    t, size = found.t, x_norm / iterate.rhs_norm

    # ‖r‖² is quadratic along the line, and (AᵀA + λI)d = −δx′ gives its curvature ‖Ad‖².
    r_near, r_far = _residual(iterate, size), _residual(twin, size * sqrt(1.0 + 2.0 * xd + dd))
    curvature = -((spread * size) ** 2) * (xd + dd) - (near.damp * size) ** 2 * dd
    r_square = (1.0 - t) * r_near * r_near + t * r_far * r_far - t * (1.0 - t) * curvature
    krylov = (1.0 - t) * near.rho_bar * near.phi_bar + t * far.rho_bar * far.phi_bar
    excess = abs(t * (1.0 - t)) * spread * (spread * size) * sqrt(dd)
    return Landing(
        own=1.0 - t,
        other=t,
        damp=damp,
        x_norm=found.x_norm,
        r=sqrt(max(0.0, r_square)),
        krylov_grad=krylov,
        excess_grad=excess,
    )
