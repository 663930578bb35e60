"""What the stages of a two-pass solve have in common."""

from typing import ClassVar

from attrs import define

from lsqsolve.krylov._basis import Basis
from lsqsolve.krylov._golub_kahan import Column, GolubKahan
from lsqsolve.krylov._lsqr_iterate import LsqrIterate
from lsqsolve.krylov._point import Point
from lsqsolve.krylov._projection import Projector
from lsqsolve.krylov._secular import Rule
from lsqsolve.methods._method import NewtonLog
from lsqsolve.methods._stopping import GradientTest
from lsqsolve.protocol import Reason


@define(eq=False, repr=False, kw_only=True)
class Subproblem:
    """The problem, and the parts with which every stage works on it."""

    rule: Rule
    b_norm: float
    projector: Projector
    test: GradientTest
    process: GolubKahan
    basis: Basis
    iterate: LsqrIterate
    twin: LsqrIterate
    newton_steps: list[int]  # of each solve of the secular equation since the last restart
    newton_log: NewtonLog | None

    def at_zero(self) -> Point:
        return Point(
            r_norm=self.b_norm,
            x_norm=0.0,
            grad_norm=self.test.alpha_1 * self.b_norm,
            damp=self.rule.damp_at(0.0, 0.0, 0.0),
        )


class Stage:
    """One stage, which keeps only what no other needs. k is always the last column taken."""

    __slots__ = ()
    FORMS_X: ClassVar[bool]

    def begin(self, column: Column, problem: Subproblem) -> None:
        """Take column 0."""
        raise NotImplementedError

    def take(self, column: Column, problem: Subproblem) -> Reason | None:
        """Take a later column, and give the verdict on it."""
        raise NotImplementedError

    def verdict(self, k: int, problem: Subproblem) -> Reason | None:
        """Why the stage should end here, if it should."""
        raise NotImplementedError

    def point(self, k: int, problem: Subproblem) -> Point:
        """Describe the x that would be delivered, changing nothing."""
        raise NotImplementedError
