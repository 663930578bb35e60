"""LSQR and LSMR: the damping is known, so each column goes straight into x."""

from typing import TYPE_CHECKING

from attrs import define, field

from lsqsolve.krylov._column import Column
from lsqsolve.krylov._point import Point
from lsqsolve.methods._backward_error import BackwardErrorTest
from lsqsolve.methods._error_bound import ErrorBound
from lsqsolve.methods._method import Ending, Method, NewtonLog
from lsqsolve.methods._precision import follows_rounding
from lsqsolve.protocol import ProtocolError, Reason

if TYPE_CHECKING:
    from lsqsolve.solvers._options import DampedOptions


@define(eq=False, repr=False, kw_only=True)
class OnePass(Method):
    """Minimises ‖Ax − b‖² + damp²‖x‖²."""

    guess_norm: float = 0.0  # of x0, whose rounding stays in x
    stacked_damp: float = 0.0  # the caller's, if a driver has made it a part of A

    _damp: float = field(init=False)
    _test: BackwardErrorTest = field(init=False)

    def adopt(
        self, options: "DampedOptions", shape: tuple[int, int], newton_log: NewtonLog | None
    ) -> None:
        self._damp, self.limit = options.damp, options.limit(shape)
        self.error_bound = ErrorBound(
            process=self.process,
            least_singular_value=options.least_singular_value,
            xtol=options.xtol,
            guess_norm=self.guess_norm,
        )
        self._test = BackwardErrorTest(
            options, self.error_bound, b_norm=self.b_norm, stacked_damp=self.stacked_damp
        )

    def take(self, column: Column) -> Reason | None:
        k = self.k = column.k
        if k == 0:
            self.guess_norm = self.error_bound.guess_norm = self.iterate.x_norm
            self.iterate.begin(column, 0.0 if self.process.damp else self._damp)
            column.scale_v()
        elif self.iterate.converged_d_norm and follows_rounding(
            self.iterate, column, self.process.product_error
        ):
            self.iterate.refuse(column)
        elif not self.iterate.advance(column):
            return Reason.NOT_FINITE
        self.iter = k
        return self._test.verdict(self.iterate, k)

    def conclude(self, reason: Reason, halt: Reason | None) -> Ending:
        return self.held_to_xtol(Ending(reason, self.iterate.point(self._damp, measured=True)))

    def check_resumable(self, delivered: Point) -> None:
        if not self.x_is_as_delivered(delivered):
            raise ProtocolError("x has been changed since the solve ended, so it cannot be resumed")

    def go_on(self, halt: Reason | None) -> Ending | None:
        reason = self._test.verdict(self.iterate, self.k)
        return reason and self.conclude(reason, halt)

    def point(self) -> Point:
        return self.iterate.point(self._damp)

    def multiplier(self, point: Point) -> float:
        return point.damp * point.damp

    def objective(self, point: Point) -> float:
        return point.rbar_norm * point.rbar_norm

    def targets(self, point: Point) -> tuple[float, float]:
        return self._test.targets(point)
