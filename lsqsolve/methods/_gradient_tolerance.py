"""When a two-pass method stops. Every gradient here is for a unit b.

GALAHAD's test is ‖g‖ ≤ max(stop_relative·‖Aᵀb‖, stop_absolute). That leaves an error in x which
grows with the square of the condition number. So unless the caller has set those tolerances, two
more tests must hold, as far as rounding allows: LSQR's, and the default accuracy of x.
"""

from math import inf, nan, sqrt
from typing import TYPE_CHECKING

from attrs import define, field

from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.krylov._iterate import Iterate
from lsqsolve.krylov._point import Point
from lsqsolve.methods._accuracy import is_accurate, tolerance, wanted_gradient
from lsqsolve.methods._error_bound import ErrorBound
from lsqsolve.methods._precision import is_well_damped
from lsqsolve.protocol import ConvergenceTest, Reason

if TYPE_CHECKING:
    from lsqsolve.solvers._options import TwoPassOptions

SURE_TO_REACH = 16.0  # the gradient falls to this many rounding errors before x fits them


@define(eq=False, repr=False)
class GradientTest:
    alpha_1: float = nan  # ‖Aᵀb‖
    retries: int = 0  # each failed second pass makes the search ten times stricter

    grad_tolerance: float = field(init=False)  # GALAHAD's, which every passing gradient meets
    itmin: float = field(init=False)
    _options: "TwoPassOptions" = field(init=False)
    _process: GolubKahan = field(init=False)
    _error_bound: ErrorBound = field(init=False)
    _b_norm: float = field(init=False)

    def adopt(self, options: "TwoPassOptions", error_bound: ErrorBound, b_norm: float) -> None:
        self._options, self._error_bound, self._process = options, error_bound, error_bound.process
        self._b_norm = b_norm or 1.0
        self.itmin = options.itmin if options.ctest is ConvergenceTest.SOLVER else inf
        self.begin(self.alpha_1)

    def begin(self, alpha_1: float) -> None:
        relative = tolerance(self._options.stop_relative, self._process.vectors.eps)
        absolute = (self._options.stop_absolute or 0.0) / self._b_norm
        self.alpha_1, self.grad_tolerance = alpha_1, max(relative * alpha_1, absolute)

    def threshold(self, point: Point) -> float:
        """The gradient at which an x like this one has converged."""
        rounding = self._process.rounding
        further = max(self._further_tests(point), rounding * (point.rbar_norm / self._b_norm))
        for_xtol = self._error_bound.wanted_grad_bound(point) / self._b_norm * (point.a_norm or 1.0)
        wanted = min(max(self.grad_tolerance, rounding), further, for_xtol)
        return max(wanted, self._safe_floor(point))

    def _safe_floor(self, point: Point) -> float:
        """The least gradient to ask for, where λ is too small to keep rounding out of x."""
        process, rule = self._process, self._error_bound.rule
        is_guarded = rule is not None and point.damp == rule.direct_damp  # by `follows_rounding`
        error = process.vectors.eps if is_guarded else process.product_error
        rounding = error * process.largest * (point.rbar_norm / self._b_norm)
        held_out = rounding <= 0.003 * point.damp * point.damp * (point.x_norm / self._b_norm)
        # To stop early leaves an error of SURE_TO_REACH·rounding/σ², and to go on rounding/λ.
        stopping_is_worse = sqrt(SURE_TO_REACH) * point.damp > point.mean_singular_value
        return 0.0 if held_out or stopping_is_worse or not point.damp else SURE_TO_REACH * rounding

    def search_threshold(self, point: Point) -> float:
        return self.threshold(point) * 0.1**self.retries

    def passes(self, grad: float, k: int, point: Point) -> bool:
        return grad == 0.0 or (k >= self.itmin and grad <= self.search_threshold(point))

    def is_accurate(self, it: Iterate, point: Point) -> bool:
        """Whether an x that passes is as accurate as it must be. If λ > 0, passing shows that."""
        if point.damp or not self._judges_x(point):
            return True
        known = self._options.least_singular_value
        return is_accurate(it, self._process, known=known, seen=1.0 / it.d_norm)

    def _judges_x(self, point: Point) -> bool:
        # Whatever the tolerances, x must be accurate before we say that no x fits, or that xtol
        # has no bound because λ is 0.
        needed = self._is_infeasible(point) or (self._options.xtol is not None and not point.damp)
        return needed or not self._options.has_tolerance()

    def _is_infeasible(self, point: Point) -> bool:
        rule = self._error_bound.rule
        return rule is not None and not rule.admits(point)

    def overrides_itmin(self, grad: float, damp: float, rbar: float) -> bool:
        """Whether a search must end now, since to go on would only fit the rounding."""
        error, a_norm = self._process.product_error, self._process.largest
        if self.itmin == inf or is_well_damped(damp, a_norm, error):
            return False
        return grad <= SURE_TO_REACH * error * a_norm * rbar

    def rounding_in_gradient(self, point: Point) -> float:
        process = self._process
        error = process.vectors.product_eps() * process.largest
        return error * (1.0 + process.largest * (point.x_norm / self._b_norm))

    def kind_of_convergence(self, point: Point) -> Reason:
        asked = min(self.grad_tolerance, self._further_tests(point))
        reached = max(self.rounding_in_gradient(point), self._safe_floor(point)) <= asked
        return Reason.GRADIENT if reached else Reason.GRADIENT_AT_PRECISION

    def _further_tests(self, point: Point) -> float:
        if not self._judges_x(point):
            return inf
        eps, infeasible = self._process.vectors.eps, self._is_infeasible(point)
        x_norm, rbar = point.x_norm / self._b_norm, point.rbar_norm / self._b_norm
        misfit, tol = rbar / (1.0 + point.a_norm * x_norm), tolerance(None, eps)
        if misfit <= 4.0 * eps:
            return inf
        least_squares = inf if misfit <= tol and not infeasible else tol * point.a_norm * rbar
        if not point.damp:
            return least_squares
        return min(least_squares, wanted_gradient(x_norm, point.damp))
