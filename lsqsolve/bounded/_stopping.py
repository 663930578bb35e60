"""When a bounded solve ends: LSQR's rules, on the projected gradient."""

from math import inf, nan

from attrs import define

from lsqsolve.krylov._point import Point
from lsqsolve.methods._accuracy import likely_error, seems_accurate, tolerance, wanted_gradient
from lsqsolve.methods._precision import NOISE_MARGIN
from lsqsolve.protocol import ConvergenceTest, Reason
from lsqsolve.solvers._options import DampedOptions
from lsqsolve.spaces._base import Vectors


@define(eq=False, repr=False, kw_only=True)
class Norms:
    """The norms at x, for Ā = [A; damp·I]."""

    vectors: Vectors
    b_norm: float
    r_norm: float = nan
    rbar: float = nan
    grad: float = nan  # that of the projected gradient
    x_norm: float
    a_norm: float = 0.0  # the largest ‖Ād‖/‖d‖ seen
    d_norm: float = 0.0  # the largest ‖d‖/‖Ād‖
    error: float = 0.0  # the relative error of a product, as far as it has shown
    is_spent: bool = False  # whether a step has been refused, since it only followed rounding
    unconfirmed: float = 0.0  # the backward error since which x has seemed accurate, if it has

    @property
    def scale(self) -> float:
        """‖b‖ + ‖Ā‖‖x‖, to which the rounding of r is proportional."""
        return self.b_norm + self.a_norm * self.x_norm

    def targets(self, options: DampedOptions) -> tuple[float, float]:
        """The projected gradient, and the rbar, at either of which x passes."""
        eps = self.vectors.eps
        a_error = max(tolerance(options.atol, eps), self.error) * self.a_norm
        b_error = max(tolerance(options.btol, eps), self.error)
        return a_error * self.rbar, b_error * self.b_norm + a_error * self.x_norm

    def x_error(self, least_singular_value: float) -> float:
        """The objective is strongly convex, so this is a bound wherever the bounds are."""
        if not least_singular_value:
            return inf
        rounding = self.error * self.a_norm * (self.rbar + self.scale)
        return (self.grad + rounding) / least_singular_value / least_singular_value

    def likely_error(self, least_singular_value: float) -> float:
        """What rounding has probably left in x, given a lower bound on the σ that matter."""
        point = Point(
            r_norm=self.rbar,
            x_norm=self.x_norm,
            grad_norm=self.grad,
            damp=0.0,
            a_norm=self.a_norm,
            a_cond=self.a_norm * self.d_norm / max(1.0, least_singular_value * self.d_norm),
        )
        return likely_error(point, self.error * self.a_norm, has_seen_all=True, is_spanned=False)

    def is_within(self, error: float) -> bool:
        return self.grad <= error * self.a_norm * self.rbar or self.fits(error)

    def admits(self, *, stretch: float, slope: float) -> bool:
        """Whether to step along a unit d with this ‖Ād‖ and −gᵀd. If so, note that ‖Ād‖.

        Rounding turns a null space into tiny singular values, along which x would grow huge.
        """
        is_real = slope > self.error * self.a_norm * self.rbar
        is_suspect = not is_real or 4.0 * stretch * self.d_norm < 1.0
        self.is_spent = not stretch or (is_suspect and self.is_within(NOISE_MARGIN * self.error))
        if is_real and not self.is_spent:
            self.unconfirmed *= not is_suspect  # x has still to be confirmed under the new σ
            self.d_norm = max(self.d_norm, 1.0 / stretch)
        return not self.is_spent

    def fits(self, error: float) -> bool:
        return self.rbar <= error * self.scale

    def verdict(self, options: DampedOptions, iteration: int, known: float) -> Reason | None:
        """`known` is a lower bound on the singular values of Ā, or zero."""
        if self.is_spent or self.is_within(self.error):
            return self.convergence(options, known)
        if options.ctest is not ConvergenceTest.SOLVER:
            return None
        grad_target, residual_target = self.targets(options)
        passes = self.grad <= grad_target or self.rbar <= residual_target
        if options.atol is None:
            passes = self._is_accurate(known, passes=passes) and passes
        if passes and iteration >= options.itmin and self._meets_xtol(options, known):
            return self.convergence(options, known)
        return Reason.CONDITION_LIMIT if 0.0 < options.conlim <= self.a_norm * self.d_norm else None

    def _is_accurate(self, known: float, *, passes: bool) -> bool:
        """The default's test of x, which one more digit of the backward error must confirm."""
        if self.grad <= wanted_gradient(self.x_norm, known):
            return True
        seen = self.d_norm and 1.0 / self.d_norm
        if not (passes and seems_accurate(self.grad, self.rbar, self.x_norm, seen)):
            self.unconfirmed = 0.0
            return False
        error = min(self.grad / self.a_norm / self.rbar, self.rbar / self.scale)
        self.unconfirmed = self.unconfirmed or error
        return error <= 0.1 * self.unconfirmed

    def _meets_xtol(self, options: DampedOptions, known: float) -> bool:
        return options.xtol is None or self.x_error(known) <= options.xtol * self.x_norm

    def convergence(self, options: DampedOptions, known: float) -> Reason:
        if not (self.grad or self.x_norm):
            return Reason.ZERO_SOLUTION
        if not self._meets_xtol(options, known):
            return Reason.ERROR_AT_PRECISION
        atol, btol = (tolerance(given, self.vectors.eps) for given in options.tolerances())
        if self.rbar <= btol * self.b_norm + atol * self.a_norm * self.x_norm:
            return Reason.COMPATIBLE
        if self.fits(self.error):
            return Reason.COMPATIBLE_AT_PRECISION
        is_met = self.error <= atol and self.grad <= atol * self.a_norm * self.rbar
        return Reason.LEAST_SQUARES if is_met else Reason.LEAST_SQUARES_AT_PRECISION
