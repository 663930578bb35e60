"""The second pass, which forms x once λ is known.

It is damped LSQR at that λ. It does not replay the first pass's α and β, which fit only the very
vectors that they were measured on, and so it tolerates products that do not repeat.
"""

from math import hypot
from typing import ClassVar

from attrs import define

from lsqsolve.krylov._column import Column
from lsqsolve.krylov._correction import SecularCorrection, SecularCorrector, neighbour_damp
from lsqsolve.krylov._point import Point
from lsqsolve.krylov._projection import Projection
from lsqsolve.methods._method import Ending
from lsqsolve.methods._stage import Stage, TwoPassProblem
from lsqsolve.protocol import Reason


@define(eq=False, repr=False, kw_only=True)
class Rebuild(Stage):
    FORMS_X: ClassVar = True

    goal: Projection  # what this pass is to form
    reason: Reason  # and why
    gate: float  # the gradient below which a correction is worth trying

    def begin(self, column: Column, problem: TwoPassProblem) -> None:
        problem.iterate.begin(column, self.goal.damp)
        problem.neighbour.begin(column, neighbour_damp(self.goal, column.vectors.eps))
        problem.iterate.tracking = False

    def take(self, column: Column, problem: TwoPassProblem) -> Reason | None:
        problem.iterate.advance_with(problem.neighbour, column)
        qr = problem.iterate.qr
        return None if column.k < self.goal.k and qr.rho_bar * qr.phi_bar else self.reason

    def verdict(self, k: int, problem: TwoPassProblem) -> Reason | None:
        return None if k < self.goal.k and problem.iterate.qr.grad else self.reason

    def point(self, k: int, problem: TwoPassProblem) -> Point:
        return self.goal.point(problem.b_norm, problem.iterate.bound)

    def conclude(
        self, reason: Reason, k: int, problem: TwoPassProblem, *, may_go_on: bool
    ) -> Ending | None:
        """Deliver x, or return None for more columns. STALLED means that λ was too rough."""
        if k <= 0:  # the first product failed, or came back as zero
            return Ending(
                reason if reason is Reason.NOT_FINITE else Reason.STALLED, problem.at_zero()
            )
        if reason is not Reason.GRADIENT:
            correction = self._correct(k, problem, blend=reason is not Reason.NOT_FINITE)
            return self._deliver(reason, correction, problem)

        # A claim of convergence must hold for this pass's own x.
        grad = problem.iterate.qr.grad
        if may_go_on and grad > self.gate:
            return None
        correction = self._correct(k, problem, blend=True)
        if correction is None:
            return self._deliver(reason, correction, problem)
        point = self.point(k, problem)
        threshold = problem.test.threshold(point)
        excess = correction.excess_grad
        if excess <= 8.0 * problem.test.rounding_in_gradient(point):
            excess = 0.0  # no further pass could remove it
        if hypot(correction.krylov_grad, excess) <= threshold:
            return self._deliver(reason, correction, problem)
        if may_go_on and grad and excess <= 0.5 * threshold:
            self.gate = 0.5 * grad
            return None
        return self._deliver(Reason.STALLED, correction, problem)

    def _correct(self, k: int, problem: TwoPassProblem, *, blend: bool) -> SecularCorrection | None:
        corrector = SecularCorrector(
            rule=problem.rule,
            iterate=problem.iterate,
            neighbour=problem.neighbour,
            goal=self.goal,
            entries=problem.basis.current,
            k=k,
        )
        return corrector.correct(blend=blend)

    def _deliver(
        self, reason: Reason, correction: SecularCorrection | None, problem: TwoPassProblem
    ) -> Ending:
        iterate = problem.iterate
        if correction is None:  # x has overflowed
            iterate.x = problem.process.zeros()
            return Ending(Reason.NOT_FINITE, problem.at_zero())
        return Ending(reason, correction.apply(iterate, problem.neighbour, self.goal))
