"""The problem within a Krylov space: x = Vₖy, with ‖x‖ = ‖y‖ and ‖Ax − b‖ = ‖Bₖy − ‖b‖e₁‖."""

from collections.abc import Sequence
from math import hypot

from attrs import define

from lsqsolve.kernels._select import solve_projected
from lsqsolve.krylov._point import Point, other_leg
from lsqsolve.krylov._rotations import Rotations
from lsqsolve.krylov._secular import Report, Rule, solve_secular

ACCURATE = 1e-10  # in ‖x‖. The landing removes the rest.
ROUGH = 1e-2  # enough for a multiplier that only serves to estimate the gradient


@define(eq=False, repr=False, kw_only=True)
class Projection:
    """The damped solution in the space of dimension k. Only x_norm is in units of b."""

    k: int
    damp: float
    x_norm: float
    reach: float
    fit: float  # √(1 − ‖r̄‖²)
    qr: Rotations  # as LSQR would have them after k iterations
    a_norm: float
    a_cond: float
    solved: bool = False  # whether damp satisfies the secular equation
    steps: int = 0

    def point(self, b_norm: float, bound: float) -> Point:
        rbar_norm = hypot(self.qr.phi_bar, self.qr.psi_norm) * b_norm
        return Point(
            r_norm=other_leg(rbar_norm, self.damp * self.x_norm),
            x_norm=min(self.x_norm, bound),
            grad_norm=self.qr.grad * b_norm,
            damp=self.damp,
            a_norm=self.a_norm,
            a_cond=self.a_cond,
        )


def project(entries: Sequence[float], k: int, damp: float, b_norm: float) -> Projection:
    """Solve the damped problem on the first k columns of a bidiagonal, in O(k)."""
    y_norm, reach, fit, rho_bar, phi_bar, psi_norm, a_norm, a_cond = solve_projected(
        entries, k, damp
    )[:8]
    return Projection(
        k=k,
        damp=damp,
        x_norm=y_norm * b_norm,
        reach=reach,
        fit=fit,
        qr=Rotations(damp, rho_bar, phi_bar, psi_norm),
        a_norm=a_norm,
        a_cond=a_cond,
    )


@define(eq=False, repr=False)
class Projector:
    """Solves one problem in Krylov spaces of any dimension."""

    rule: Rule
    b_norm: float
    most_steps: int

    def solve(
        self,
        entries: Sequence[float],
        k: int,
        damp: float,
        accuracy: float = ACCURATE,
        report: Report | None = None,
    ) -> Projection:
        """Solve in dimension k, starting from `damp`."""
        found, root, steps = solve_secular(
            self.rule,
            lambda damp: project(entries, k, damp, self.b_norm),
            damp,
            accuracy=accuracy,
            steps=self.most_steps,
            smallest=1e-70 * entries[0],
            report=report,
        )
        found.solved, found.steps = root is not None, steps
        return found

    def shorten(self, entries: Sequence[float], best: Projection, fraction: float) -> Projection:
        """The solution in the smallest space that achieves a fraction of the best decrease."""

        def decrease(at: Projection) -> float:
            return self.rule.decrease(at.fit, at.damp * (at.x_norm / self.b_norm))

        # The spaces are nested, so the decrease grows with k.
        wanted, too_small = fraction * decrease(best), 0
        while best.k - too_small > 1:
            trial = self.solve(entries, (too_small + best.k) // 2, best.damp)
            if trial.solved and decrease(trial) >= wanted:
                best = trial
            else:
                too_small = trial.k
        return best
