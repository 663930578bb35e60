"""The trust-region or regularised problem within a Krylov space: x = Vₖy, with ‖x‖ = ‖y‖."""

from collections.abc import Sequence
from math import hypot

from attrs import define

from lsqsolve.kernels._select import solve_projected
from lsqsolve.krylov._point import Point, other_leg
from lsqsolve.krylov._secular import Report, Rule, solve_secular

ACCURATE = 1e-10  # in ‖x‖. The landing removes the rest.
ROUGH = 1e-2  # enough for a multiplier that only serves to estimate the gradient


@define(eq=False, repr=False)
class Projection:
    """The damped solution in the space of dimension k. Only x_norm is in units of b."""

    k: int
    damp: float
    x_norm: float
    reach: float
    fit: float
    rho_bar: float
    phi_bar: float
    psi_norm: float
    a_norm: float
    a_cond: float
    solved: bool = False  # whether damp satisfies the secular equation
    steps: int = 0

    @property
    def grad(self) -> float:
        return abs(self.rho_bar * self.phi_bar)

    def point(self, b_norm: float, bound: float) -> Point:
        r_norm = other_leg(hypot(self.phi_bar, self.psi_norm) * b_norm, self.damp * self.x_norm)
        x_norm = min(self.x_norm, bound)
        return Point(r_norm, x_norm, self.grad * b_norm, self.damp, self.a_norm, self.a_cond)


@define(eq=False, repr=False)
class Projector:
    """Solves one problem in Krylov spaces of any dimension."""

    rule: Rule
    b_norm: float
    steps: int

    def solve(
        self,
        entries: Sequence[float],
        k: int,
        damp: float,
        accuracy: float = ACCURATE,
        report: Report | None = None,
    ) -> Projection:
        """Solve in dimension k, starting from `damp`."""

        def evaluate(damp: float) -> Projection:
            y_norm, *rest = solve_projected(entries, k, damp)[:8]
            return Projection(k, damp, y_norm * self.b_norm, *rest)  # type: ignore[arg-type]

        projection, root, steps = solve_secular(
            self.rule, evaluate, damp, accuracy, self.steps, 1e-70 * entries[0], report
        )
        projection.solved, projection.steps = root is not None, steps
        return projection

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
