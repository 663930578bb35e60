"""When LSQR and LSMR stop: the rules S1, S2 and S3 of Paige and Saunders (1982, section 6)."""

from typing import TYPE_CHECKING

from lsqsolve.krylov._iterate import Iterate
from lsqsolve.krylov._point import Point
from lsqsolve.methods._error_bound import ErrorBound
from lsqsolve.methods._precision import is_near, tolerance, watch_for_rounding
from lsqsolve.protocol import ConvergenceTest, Reason
from lsqsolve.spaces._dtypes import is_below_double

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
        # A tolerance that is given is the only test. The default one also looks at x.
        self._checks_x = options.atol is None and bool(
            options.damp or stacked_damp or is_below_double(eps)
        )
        self._itmin = options.itmin

    def verdict(self, it: Iterate, k: int) -> Reason | None:
        a_error = self._atol * it.a_norm
        compatible = it.rbar * it.rhs_norm <= self._btol * self._b_norm + a_error * it.x_norm
        passes = compatible or it.grad <= a_error * it.rbar
        if passes and self._may_converge(it, k):
            return self._kind_of_convergence(it, k)
        if (passes or k < self._itmin) and self._decides:
            watch_for_rounding(it)
        if it.a_cond >= self._conlim and self._decides:
            asked = 0.0 < self._options.conlim <= it.a_cond
            return Reason.CONDITION_LIMIT if asked else Reason.CONDITION_AT_PRECISION
        return None

    def _may_converge(self, it: Iterate, k: int) -> bool:
        if it.grad == 0.0:
            return True
        if not self._decides or k < self._itmin:
            return False
        if self._checks_x and k:
            least = self._least_singular_value(seen=1.0 / it.d_norm)
            if not is_near(it, least, self._process.rounding):
                return False
        if self._options.xtol is None:
            return True
        point = it.point(self._options.damp)
        return k > 0 and point.grad_bound <= self._error_bound.wanted_grad_bound(point)

    def _least_singular_value(self, seen: float) -> float:
        """An estimate of the least one that matters to x, given the least that has been seen."""
        if self._stacked_damp:  # a penalty moves x even within the null space of A
            return self._options.least_singular_value or 0.1 * min(seen, self._stacked_damp)
        # The damping is a bound, but a hopeless one where it is only a token.
        return max(self._options.damp, 0.1 * seen) if self._options.damp else seen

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
