"""The problem within a Krylov space: x = Vₖy, with ‖x‖ = ‖y‖ and ‖Ax − b‖ = ‖Bₖy − ‖b‖e₁‖."""

from collections.abc import Sequence
from math import inf

from attrs import define

from lsqsolve.kernels._select import solve_projected
from lsqsolve.krylov._point import Point
from lsqsolve.krylov._rotations import Rotations
from lsqsolve.krylov._secular import Report, Rule, Trial, solve_secular


@define(eq=False, repr=False, kw_only=True)
class Projection(Trial):
    """The damped solution in the space of dimension k."""

    k: int
    fit: float  # √(1 − ‖r̄‖²), for a unit b
    qr: Rotations  # as LSQR would have them after k iterations
    a_norm: float
    a_cond: float
    solved: bool = False  # whether damp satisfies the secular equation
    steps: int = 0

    def point(self, b_norm: float, bound: float = inf) -> Point:
        grad = self.qr.grad
        return Point(
            r_norm=self.r_norm,
            x_norm=min(self.x_norm, bound),
            grad_norm=grad * b_norm,
            damp=self.damp,
            a_norm=self.a_norm,
            a_cond=self.a_cond,
            mean_singular_value=self.mean_singular_value,
            grad_bound=grad / self.a_norm * b_norm if self.solved else inf,
        )


def project(entries: Sequence[float], k: int, damp: float, b_norm: float) -> Projection:
    """Solve the damped problem on the first k columns of a bidiagonal, in O(k)."""
    y_norm, mean, fit, rho_bar, phi_bar, psi_norm, a_norm, a_cond, r, _ = solve_projected(
        entries, k, damp
    )
    return Projection(
        k=k,
        damp=damp,
        x_norm=y_norm * b_norm,
        r_norm=r * b_norm,
        mean_singular_value=mean,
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
        *,
        report: Report | None = None,
        polish: bool = False,
    ) -> Projection:
        """Solve in dimension k, starting from `damp`. To polish is to take one step more."""
        found, root, steps = solve_secular(
            self.rule,
            lambda damp: project(entries, k, damp, self.b_norm),
            damp,
            steps=self.most_steps,
            smallest=1e-70 * entries[0],
            report=report,
        )
        if polish and root is not None and root != found.damp:
            found = project(entries, k, root, self.b_norm)
        found.solved, found.steps = root is not None, steps
        return found

    def shorten(self, entries: Sequence[float], best: Projection, fraction: float) -> Projection:
        """The solution in the smallest space that achieves a fraction of the best gain."""

        def gain(at: Projection) -> float:
            return self.rule.gain(at, at.fit, self.b_norm)

        # The spaces are nested, so the gain grows with k.
        wanted, too_small = fraction * gain(best), 0
        while best.k - too_small > 1:
            trial = self.solve(entries, (too_small + best.k) // 2, best.damp)
            if trial.solved and gain(trial) >= wanted:
                best = trial
            else:
                too_small = trial.k
        return best
