"""The stage in which λ is known, inside a trust region or for p = 2: it is plain LSQR."""

from math import inf
from typing import ClassVar

from attrs import define

from lsqsolve.krylov._golub_kahan import Column
from lsqsolve.krylov._point import Point
from lsqsolve.methods._method import Ending
from lsqsolve.methods._stage import Stage, Subproblem
from lsqsolve.protocol import Reason

MET_BOUND = Reason.STEIHAUG_TOINT  # the verdict on which a search takes over


@define(eq=False, repr=False)
class Direct(Stage):
    FORMS_X: ClassVar = True

    def begin(self, column: Column, problem: Subproblem) -> None:
        problem.iterate.begin(column, problem.rule.direct_damp or 0.0)

    def take(self, column: Column, problem: Subproblem) -> Reason | None:
        iterate, process = problem.iterate, problem.process
        if not iterate.advance(column):
            column.scale_v()
            overflows = iterate.bound < problem.rule.bound or not iterate.d_norm < inf
            return Reason.NOT_FINITE if overflows else MET_BOUND
        if iterate.grad > problem.test.grad_tolerance and iterate.grad > process.rounding:
            return None
        return self.verdict(column.k, problem)

    def verdict(self, k: int, problem: Subproblem) -> Reason | None:
        grad = problem.iterate.qr.grad
        if not problem.test.passes(grad, k, problem.process):
            return None
        return Reason.GRADIENT if k or grad else Reason.ZERO_SOLUTION

    def point(self, k: int, problem: Subproblem, *, measured: bool = False) -> Point:
        if k < 0:
            return problem.at_zero()
        return problem.iterate.point(problem.iterate.qr.damp, measured=measured)

    def conclude(self, reason: Reason, k: int, problem: Subproblem) -> Ending:
        return Ending(reason, self.point(k, problem, measured=True))
