"""When LSQR and LSMR stop: the rules S1, S2 and S3 of Paige and Saunders (1982, section 6)."""

from typing import TYPE_CHECKING

from lsqsolve.krylov._iterate import Iterate
from lsqsolve.krylov._point import Point
from lsqsolve.methods._accuracy import is_accurate, is_being_confirmed, tolerance
from lsqsolve.methods._error_bound import ErrorBound
from lsqsolve.methods._precision import NOISE_MARGIN, watch_for_rounding
from lsqsolve.protocol import ConvergenceTest, Reason

if TYPE_CHECKING:
    from lsqsolve.solvers._options import DampedOptions


class BackwardErrorTest:
    """The rules, and what holds back a solve that passes them: itmin, xtol and the default."""

    def __init__(
        self,
        options: "DampedOptions",
        error_bound: ErrorBound,
        *,
        b_norm: float,
        stacked_damp: float,
    ) -> None:
        process = error_bound.process
        eps = process.vectors.eps
        self._options, self._process, self._error_bound = options, process, error_bound
        self._b_norm, self._stacked_damp = b_norm, stacked_damp
        self._asked = tolerance(options.atol, eps), tolerance(options.btol, eps)
        # What is asked, raised to what the precision allows.
        self._atol, self._btol = max(self._asked[0], eps), max(self._asked[1], eps)
        self._conlim = min(options.conlim or 1.0 / eps, 1.0 / eps)
        self._decides = options.ctest is ConvergenceTest.SOLVER
        self._itmin = options.itmin

    def verdict(self, it: Iterate, k: int) -> Reason | None:
        a_error = self._atol * it.a_norm
        compatible = it.rbar * it.rhs_norm <= self._btol * self._b_norm + a_error * it.x_norm
        if (compatible or it.grad <= a_error * it.rbar) and self._may_converge(it, k, compatible):
            return self._kind_of_convergence(it, k)
        if not self._decides:
            return None
        # A quick test first, which holds whenever `watch_for_rounding` has anything to do.
        noise, x_norm = NOISE_MARGIN * self._process.product_error, it.x_norm / it.rhs_norm
        is_flat = it.grad <= noise * it.a_norm * it.rbar * it.w_norm
        if is_flat or it.rbar <= noise * (1.0 + it.a_norm * x_norm):
            watch_for_rounding(it, self._process.product_error)
        if it.a_cond >= self._conlim and not is_being_confirmed(it):
            asked = 0.0 < self._options.conlim <= it.a_cond
            return Reason.CONDITION_LIMIT if asked else Reason.CONDITION_AT_PRECISION
        return None

    def _may_converge(self, it: Iterate, k: int, compatible: bool) -> bool:
        if it.grad == 0.0:
            return True
        if not self._decides or k < self._itmin:
            return False
        options = self._options
        is_default = options.atol is None and (options.btol is None or not compatible)
        if is_default and k and not self._is_accurate(it):
            return False
        if options.xtol is None:
            return True
        point = it.point(options.damp)
        return k > 0 and point.grad_bound <= self._error_bound.wanted_grad_bound(point)

    def _is_accurate(self, it: Iterate) -> bool:
        options, seen = self._options, 1.0 / it.d_norm
        if self._stacked_damp:  # a penalty moves x even within the null space of A
            seen = min(seen, self._stacked_damp)
        known = options.damp or options.least_singular_value
        return is_accurate(it, self._process, known=known, seen=seen)

    def _kind_of_convergence(self, it: Iterate, k: int) -> Reason:
        if k == 0 and it.grad == 0.0 and not it.x_norm:
            return Reason.ZERO_SOLUTION

        def compatible(atol: float, btol: float) -> bool:
            return it.rbar * it.rhs_norm <= btol * self._b_norm + atol * it.a_norm * it.x_norm

        atol, btol = self._asked
        if compatible(atol, btol):
            return Reason.COMPATIBLE
        at_precision = compatible(self._atol, self._btol)
        # A gradient may have been rounded to zero, by Gram–Schmidt or by refusing a column.
        rounded = self._process.kept is not None or it.converged_d_norm
        grad = it.grad or (self._process.rounding * it.rbar if rounded else 0.0)
        if self._options.atol is None:  # the default promises no more than rounding allows
            largest, x_norm = self._process.largest, it.x_norm / it.rhs_norm
            grad = max(grad, self._process.rounding * (it.rbar + largest * x_norm))
        if grad <= atol * it.a_norm * it.rbar and not (at_precision and it.grad == 0.0):
            return Reason.LEAST_SQUARES
        return Reason.COMPATIBLE_AT_PRECISION if at_precision else Reason.LEAST_SQUARES_AT_PRECISION

    def targets(self, point: Point) -> tuple[float, float]:
        a_error = self._atol * point.a_norm
        return a_error * point.rbar_norm, self._btol * self._b_norm + a_error * point.x_norm
