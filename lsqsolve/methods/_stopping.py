"""The tests that declare convergence."""

from math import nan, sqrt
from typing import TYPE_CHECKING

from attrs import define, field

from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.krylov._iterate import Iterate
from lsqsolve.krylov._point import Point
from lsqsolve.protocol import ConvergenceTest, Reason

if TYPE_CHECKING:
    from lsqsolve.solvers._options import DampedOptions, Options, TwoPassOptions

_NEVER = 1 << 62


def _tolerance(given: float | None, eps: float) -> float:
    return sqrt(eps) if given is None else given


def _first_k_to_converge(options: "Options") -> int:
    return options.itmin if options.ctest is ConvergenceTest.SOLVER else _NEVER


class BackwardErrorTest:
    """The rules S1, S2 and S3 of Paige and Saunders (1982, section 6), for LSQR and LSMR."""

    def __init__(self, options: "DampedOptions", b_norm: float, eps: float) -> None:
        self._b_norm, self._first_k = b_norm, _first_k_to_converge(options)
        self._asked = _tolerance(options.atol, eps), _tolerance(options.btol, eps)
        self._asked_conlim = options.conlim
        # What is asked, raised to what the precision allows.
        self._atol, self._btol = max(self._asked[0], eps), max(self._asked[1], eps)
        self._conlim = min(options.conlim or 1.0 / eps, 1.0 / eps)

    def verdict(self, it: Iterate, k: int) -> Reason | None:
        a_error = self._atol * it.a_norm
        if (
            it.grad <= a_error * it.rbar
            or it.rbar * it.rhs_norm <= self._btol * self._b_norm + a_error * it.x_norm
        ) and (k >= self._first_k or it.grad == 0.0):
            return self._kind_of_convergence(it, k)
        if it.a_cond >= self._conlim and self._first_k < _NEVER:
            asked = 0.0 < self._asked_conlim <= it.a_cond
            return Reason.CONDITION_LIMIT if asked else Reason.CONDITION_AT_PRECISION
        return None

    def _kind_of_convergence(self, it: Iterate, k: int) -> Reason:
        if k == 0 and it.grad == 0.0 and not it.x_norm:
            return Reason.ZERO_SOLUTION

        def compatible(atol: float, btol: float) -> bool:
            return it.rbar * it.rhs_norm <= btol * self._b_norm + atol * it.a_norm * it.x_norm

        atol, btol = self._asked
        if compatible(atol, btol):
            return Reason.COMPATIBLE
        at_precision = compatible(self._atol, self._btol)
        if it.grad <= atol * it.a_norm * it.rbar and not (at_precision and it.grad == 0.0):
            return Reason.LEAST_SQUARES
        return Reason.COMPATIBLE_AT_PRECISION if at_precision else Reason.LEAST_SQUARES_AT_PRECISION

    def targets(self, point: Point) -> tuple[float, float]:
        a_error = self._atol * point.a_norm
        return a_error * point.rbar_norm, self._btol * self._b_norm + a_error * point.x_norm


@define(eq=False, repr=False)
class GradientTest:
    """GALAHAD's test, ‖gradient‖ ≤ max(stop_relative·‖Aᵀb‖, stop_absolute), for a unit b."""

    alpha_1: float = nan  # ‖Aᵀb‖
    retries: int = 0  # each failed second pass makes the search ten times stricter
    grad_tolerance: float = field(default=0.0, init=False)
    _relative: float = field(default=0.0, init=False)
    _absolute: float = field(default=0.0, init=False)
    _first_k: int = field(default=0, init=False)

    def adopt(self, options: "TwoPassOptions", b_norm: float, eps: float) -> None:
        self._relative = _tolerance(options.stop_relative, eps)
        self._absolute = options.stop_absolute / b_norm if b_norm else 0.0
        self._first_k = _first_k_to_converge(options)
        self.begin(self.alpha_1)

    def begin(self, alpha_1: float) -> None:
        self.alpha_1 = alpha_1
        self.grad_tolerance = max(self._relative * alpha_1, self._absolute)

    def threshold(self, process: GolubKahan) -> float:
        """The tolerance, or the rounding in Aᵀb if that is larger."""
        return max(self.grad_tolerance, process.rounding)

    def passes(self, grad: float, k: int, process: GolubKahan) -> bool:
        wanted = self.threshold(process) * 0.1**self.retries
        return grad == 0.0 or (grad <= wanted and k >= self._first_k)

    def kind_of_convergence(self, x_norm: float, process: GolubKahan) -> Reason:
        rounding = process.rounding * (1.0 + process.largest * x_norm)
        return Reason.GRADIENT if rounding <= self.grad_tolerance else Reason.GRADIENT_AT_PRECISION
