"""The stage that looks for λ. x stands still, since it cannot be updated when λ changes.

Solving the secular equation at every k would cost O(k²) in all. Between solves λ is frozen, and
the rotations of damped LSQR give the gradient at the frozen λ in O(1).
"""

from math import nan
from typing import ClassVar

from attrs import define, field

from lsqsolve.krylov._golub_kahan import Column
from lsqsolve.krylov._point import Point
from lsqsolve.krylov._projection import ACCURATE, ROUGH, Projection
from lsqsolve.krylov._rotations import Rotations
from lsqsolve.methods._stage import Stage, Subproblem
from lsqsolve.protocol import Reason


@define(eq=False, repr=False)
class Search(Stage):
    FORMS_X: ClassVar = False

    held: Point  # describes x as it stands
    frozen: Rotations = field(factory=lambda: Rotations(0.0, nan))
    next_solve: int = 1

    def begin(self, column: Column, problem: Subproblem) -> None:
        problem.iterate.begin(column, 0.0)  # the test of the adjoint needs its w
        problem.iterate.tracking = False
        self.held = problem.at_zero()
        self.move_to(0, problem)

    def take(self, column: Column, problem: Subproblem) -> Reason | None:
        column.scale_v()
        self.frozen.advance(column.beta, column.alpha)
        return self.verdict(column.k, problem)

    def verdict(self, k: int, problem: Subproblem) -> Reason | None:
        test, process = problem.test, problem.process
        grad = abs(self.frozen.rho_bar * self.frozen.phi_bar)
        if grad > test.grad_tolerance and grad > process.rounding:
            if k < self.next_solve:
                return None
            grad = self._solve(k, problem, ROUGH).qr.grad
        if not test.passes(grad, k, process):
            return None
        if k == 0:
            return Reason.GRADIENT if grad else Reason.ZERO_SOLUTION
        found = self._solve(k, problem, ACCURATE)
        if not test.passes(found.qr.grad, k, process):
            return None
        if found.solved:
            return Reason.GRADIENT
        return None if found.qr.grad else Reason.NEWTON_LIMIT  # with no next column to go on at

    def move_to(self, k: int, problem: Subproblem) -> None:
        """Take up the search at a column that is known."""
        if k:
            self._solve(k, problem, ROUGH)
        else:
            self.frozen, self.next_solve = Rotations(0.0, problem.test.alpha_1), 1

    def scan(self, last: int, problem: Subproblem) -> tuple[int, Reason | None]:
        """Search the known columns, for no product. Return the first k that ends it, or `last`."""
        self.move_to(0, problem)
        k = 0
        while (reason := self.verdict(k, problem)) is None and k < last:
            k += 1
            entries = problem.basis.entries(k)
            self.frozen.advance(entries[2 * k - 1], entries[2 * k])
            if k == last:
                self.next_solve = k
        return k, reason

    def projection(self, k: int, problem: Subproblem) -> Projection:
        """The solution in the space of dimension k. Unlike `_solve`, this changes nothing."""
        return problem.projector.solve(problem.basis.entries(k), k, self.frozen.damp)

    def point(self, k: int, problem: Subproblem) -> Point:
        if k <= 0:
            return self.held
        return self.projection(k, problem).point(problem.b_norm, problem.iterate.bound)

    def _solve(self, k: int, problem: Subproblem, accuracy: float) -> Projection:
        report = problem.newton_log and problem.newton_log(k)
        entries = problem.basis.entries(k)
        found = problem.projector.solve(entries, k, self.frozen.damp, accuracy, report)
        self.frozen = found.qr
        self.next_solve = k + max(k // 4, 4) if found.solved else k + 1
        problem.newton_steps.append(found.steps)
        return found
