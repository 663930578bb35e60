"""When a two-pass method stops. Every gradient here is for a unit b.

GALAHAD's test is ‖g‖ ≤ max(stop_relative·‖Aᵀb‖, stop_absolute). That leaves an error in x which
grows with the square of the condition number. So unless the caller has set those tolerances, two
more tests must hold, as far as rounding allows: LSQR's, and ‖g‖ ≤ 10⁻³·λ‖x‖ where λ > 0.
"""

from math import inf, nan
from typing import TYPE_CHECKING

from attrs import define, field

from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.krylov._iterate import Iterate
from lsqsolve.krylov._point import Point
from lsqsolve.methods._error_bound import ErrorBound
from lsqsolve.methods._precision import is_near, is_well_damped, tolerance
from lsqsolve.protocol import ConvergenceTest, Reason
from lsqsolve.spaces._dtypes import is_below_double

if TYPE_CHECKING:
    from lsqsolve.solvers._options import TwoPassOptions

_X_ACCURACY = 1e-3
SURE_TO_REACH = 16.0  # a gradient of this many rounding errors comes before x begins to fit them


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
        rounding = self._process.rounding * (point.rbar_norm / self._b_norm)
        held_out = rounding <= 0.003 * point.damp * point.damp * (point.x_norm / self._b_norm)
        return 0.0 if held_out or not point.damp else SURE_TO_REACH * rounding

    def search_threshold(self, point: Point) -> float:
        return self.threshold(point) * 0.1**self.retries

    def passes(self, grad: float, k: int, point: Point) -> bool:
        return grad == 0.0 or (k >= self.itmin and grad <= self.search_threshold(point))

    def trusts(self, it: Iterate) -> bool:
        """By default, a least-squares x in single precision must also look right, as for LSQR."""
        process = self._process
        if it.qr.damp or not (self._is_default() and is_below_double(process.vectors.eps)):
            return True
        return is_near(it, 1.0 / it.d_norm, process.rounding)

    def _is_default(self) -> bool:
        return self._options.stop_relative is None and self._options.stop_absolute is None

    def overrides_itmin(self, grad: float, damp: float, rbar: float) -> bool:
        """Whether a search must end now, since to go on would only fit the rounding."""
        eps, a_norm = self._process.vectors.eps, self._process.largest
        if self.itmin == inf or is_well_damped(damp, a_norm, eps):
            return False
        return grad <= SURE_TO_REACH * eps * a_norm * rbar

    def rounding_in_gradient(self, point: Point) -> float:
        process = self._process
        error = process.vectors.product_eps() * process.largest
        return error * (1.0 + process.largest * (point.x_norm / self._b_norm))

    def kind_of_convergence(self, point: Point) -> Reason:
        asked = min(self.grad_tolerance, self._further_tests(point))
        reached = max(self.rounding_in_gradient(point), self._safe_floor(point)) <= asked
        return Reason.GRADIENT if reached else Reason.GRADIENT_AT_PRECISION

    def _further_tests(self, point: Point) -> float:
        options, eps, rule = self._options, self._process.vectors.eps, self._error_bound.rule
        # Whatever the tolerances, only a least-squares solution shows that no x fits, or that λ
        # stays at 0 and so gives xtol no bound.
        infeasible = rule is not None and not rule.admits(point)
        needed = infeasible or (options.xtol is not None and not point.damp)
        if not (needed or self._is_default()):
            return inf
        x_norm, rbar = point.x_norm / self._b_norm, point.rbar_norm / self._b_norm
        misfit, tol = rbar / (1.0 + point.a_norm * x_norm), tolerance(None, eps)
        if misfit <= 4.0 * eps:
            return inf
        least_squares = inf if misfit <= tol and not infeasible else tol * point.a_norm * rbar
        if not point.damp:
            return least_squares
        return min(least_squares, _X_ACCURACY * point.damp * (point.damp * x_norm))
