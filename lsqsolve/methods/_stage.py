"""What the stages of a two-pass solve have in common."""

from math import inf
from typing import ClassVar

from attrs import define

from lsqsolve.krylov._basis import Basis
from lsqsolve.krylov._column import Column
from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.krylov._lsqr_iterate import LsqrIterate
from lsqsolve.krylov._point import Point
from lsqsolve.krylov._projection import Projector
from lsqsolve.krylov._secular import Rule
from lsqsolve.methods._gradient_tolerance import GradientTest
from lsqsolve.methods._method import NewtonLog
from lsqsolve.protocol import Reason


@define(eq=False, repr=False, kw_only=True)
class TwoPassProblem:
    """The problem, and the parts with which every stage works on it."""

    rule: Rule
    residual_bound: float  # the rule's, for a unit b
    b_norm: float
    projector: Projector
    test: GradientTest
    process: GolubKahan
    basis: Basis
    iterate: LsqrIterate
    neighbour: LsqrIterate
    newton_steps: list[int]  # of each solve of the secular equation since the last restart
    newton_log: NewtonLog | None

    def at_zero(self) -> Point:
        return Point(
            r_norm=self.b_norm,
            x_norm=0.0,
            grad_norm=self.test.alpha_1 * self.b_norm,
            damp=self.rule.direct_damp or 0.0,
            grad_bound=0.0 if self._zero_is_exact() else inf,
        )

    def _zero_is_exact(self) -> bool:
        return self.test.alpha_1 == 0.0 or self.b_norm <= self.rule.residual_bound

    def verdict_at_zero(self) -> Reason | None:
        if self._zero_is_exact():
            return Reason.ZERO_SOLUTION
        return Reason.GRADIENT if self.test.passes(self.test.alpha_1, 0, self.at_zero()) else None


class Stage:
    """One stage, which keeps only what no other needs. k is always the last column taken."""

    __slots__ = ()
    FORMS_X: ClassVar[bool]

    def begin(self, column: Column, problem: TwoPassProblem) -> None:
        """Take column 0."""
        raise NotImplementedError

    def take(self, column: Column, problem: TwoPassProblem) -> Reason | None:
        """Take a later column, and give the verdict on it."""
        raise NotImplementedError

    def verdict(self, k: int, problem: TwoPassProblem) -> Reason | None:
        """Why the stage should end here, if it should."""
        raise NotImplementedError

    def point(self, k: int, problem: TwoPassProblem) -> Point:
        """Describe the x that would be delivered, changing nothing."""
        raise NotImplementedError
