"""A bound on the distance from x to the exact solution.

Let σ̄² = σ² + λ, where σ is a lower bound on the least nonzero singular value of A. For a fixed λ
the error is at most ‖g‖/σ̄², where g is the gradient. For LSQR, Gauss–Radau quadrature allows g to
be replaced by the least gradient in the Krylov space, ‖g‖/‖w‖. Where λ itself depends on x, the
monotonicity of the rule gives twice that bound.

The recurrences see none of the rounding. The computed process satisfies AV = UB + F and
AᵀU = VLᵀ + G, with F and G of the order of eps·‖A‖. So the true gradient has two more terms, AᵀFy
and Gt, where ‖y‖ ≈ ‖x‖ and ‖t‖ ≈ ‖r‖. They move x by at most eps·‖A‖·(‖x‖/σ̄ + ‖r‖/σ̄²), times a
modest factor that grows with the length of the sums in a product.
"""

from math import hypot, inf, isnan

from attrs import define

from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.krylov._point import Point
from lsqsolve.krylov._secular import Rule
from lsqsolve.protocol import Reason


@define(eq=False, repr=False, kw_only=True)
class ErrorBound:
    process: GolubKahan
    least_singular_value: float
    xtol: float | None
    guess_norm: float = 0.0
    rule: Rule | None = None

    def at(self, point: Point) -> float:
        """The bound, which is infinite where there is none."""
        if not point.a_norm:  # no iteration has told anything of A
            return 0.0 if point.x_norm == 0.0 == point.grad_bound else inf
        per_gradient, rounding = self._terms(point)
        error = per_gradient * point.grad_bound + rounding
        return inf if isnan(error) else error

    def wanted_grad_bound(self, point: Point) -> float:
        """The `grad_bound` that meets xtol, or below which rounding hides any gain."""
        if self.xtol is None:
            return inf
        if not point.a_norm:
            return 0.0
        per_gradient, rounding = self._terms(point)
        if not rounding < inf:
            return inf
        return max(0.9 * (self.xtol * point.x_norm - rounding), 0.01 * rounding) / per_gradient

    def shortfall(self, point: Point) -> Reason | None:
        """Why an x that has passed the other tests does not meet xtol, if it does not."""
        if self.xtol is None or self.at(point) <= self.xtol * point.x_norm:
            return None
        bounded = point.damp or self.least_singular_value
        return Reason.ERROR_AT_PRECISION if bounded else Reason.ERROR_UNBOUNDED

    def _relative_error_of_products(self) -> float:
        """What rounding usually gives, or more if the test of the adjoint has seen more."""
        process = self.process
        seen = 4.0 * max(process.adjoint_test.mismatch, process.product_error - process.vectors.eps)
        return process.usual_error() + (process.kept.tolerated if process.kept else 0.0) + seen

    def _terms(self, point: Point) -> tuple[float, float]:
        """The error for each unit of `grad_bound`, and that from rounding."""
        # Only the damping removes the part of a guess that lies in the null space of A.
        sigma = 0.0 if self.process.damp else self.least_singular_value
        sigma_bar = hypot(sigma, point.damp)
        if not sigma_bar:
            return inf, inf
        a_norm = max(point.a_norm, self.process.largest)
        a_error = self._relative_error_of_products() * a_norm

        # Rounding also leaks into the null space, where σ says nothing. ‖D‖² bounds that gain.
        leak = max(1.0, point.a_cond * (sigma_bar / point.a_norm)) if sigma else 1.0
        x_norm = max(point.x_norm, self.guess_norm)
        r_norm = point.rbar_norm if self.process.damp else point.r_norm
        rounding = a_error / sigma_bar * (x_norm + r_norm / sigma_bar * leak * leak)
        per_gradient = point.a_norm / sigma_bar / sigma_bar
        if self.rule is None:
            return per_gradient, rounding
        rounding += self.rule.error_of_equation(point, a_error, sigma_bar)
        return per_gradient * (1.0 if point.damp == self.rule.direct_damp else 2.0), rounding
