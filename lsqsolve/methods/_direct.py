"""The stage in which λ is known, inside a trust region or for p = 2: it is plain LSQR."""

from math import inf
from typing import ClassVar

from attrs import define, evolve

from lsqsolve.krylov._column import Column
from lsqsolve.krylov._point import Point
from lsqsolve.methods._gradient_tolerance import SURE_TO_REACH
from lsqsolve.methods._method import Ending
from lsqsolve.methods._precision import follows_rounding, watch_for_rounding
from lsqsolve.methods._stage import Stage, TwoPassProblem
from lsqsolve.protocol import Reason

MET_BOUND = Reason.STEIHAUG_TOINT  # the verdict on which a search takes over


@define(eq=False, repr=False)
class Direct(Stage):
    FORMS_X: ClassVar = True

    def begin(self, column: Column, problem: TwoPassProblem) -> None:
        problem.iterate.begin(column, problem.rule.direct_damp or 0.0)

    def take(self, column: Column, problem: TwoPassProblem) -> Reason | None:
        iterate, test = problem.iterate, problem.test
        if iterate.converged_d_norm and follows_rounding(
            iterate, column, problem.process.product_error
        ):
            iterate.refuse(column)
        elif not iterate.advance(column):
            column.scale_v()
            overflows = iterate.bound < problem.rule.bound or not iterate.d_norm < inf
            return Reason.NOT_FINITE if overflows else MET_BOUND
        if iterate.rbar <= problem.residual_bound:
            return MET_BOUND
        rounding = SURE_TO_REACH * problem.process.product_error * iterate.a_norm * iterate.w_norm
        may_pass = iterate.grad <= test.grad_tolerance or iterate.grad <= rounding
        return self.verdict(column.k, problem) if may_pass or column.k < test.itmin else None

    def verdict(self, k: int, problem: TwoPassProblem) -> Reason | None:
        if k == 0:
            return problem.verdict_at_zero()
        iterate, test = problem.iterate, problem.test
        point = self.point(k, problem)
        if test.passes(iterate.grad, k, point) and test.is_accurate(iterate, point):
            return Reason.GRADIENT
        if test.itmin < inf:
            watch_for_rounding(iterate, problem.process.product_error)
        return None

    def point(self, k: int, problem: TwoPassProblem, *, measured: bool = False) -> Point:
        if k <= 0:
            return problem.at_zero()
        return problem.iterate.point(problem.iterate.qr.damp, measured=measured)

    def leave(self, k: int, problem: TwoPassProblem) -> Point:
        """After MET_BOUND, bring x to a feasible point and describe it."""
        if problem.iterate.rbar > problem.residual_bound:
            return problem.iterate.stop_at_bound()
        problem.iterate.tracking = False
        return evolve(self.point(k, problem), grad_bound=inf)

    def conclude(self, reason: Reason, k: int, problem: TwoPassProblem) -> Ending:
        return Ending(reason, self.point(k, problem, measured=True))
