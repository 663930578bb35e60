"""The stage that looks for λ. x stands still, since it cannot be updated when λ changes.

Solving the secular equation at every k would cost O(k²) in all. Between solves λ is frozen, and
the rotations of damped LSQR give the gradient at the frozen λ in O(1). That is only an estimate,
so it never decides: it calls for a solve. So does a growth of k by a quarter, and near the end a
growth by 4 %, which bounds the iterations that a stale λ can waste.
"""

from math import hypot, inf, nan
from typing import ClassVar

from attrs import define, field

from lsqsolve.krylov._column import Column
from lsqsolve.krylov._point import Point
from lsqsolve.krylov._projection import Projection
from lsqsolve.krylov._rotations import Rotations
from lsqsolve.methods._stage import Stage, TwoPassProblem
from lsqsolve.protocol import Reason

_NEAR = 1e4  # the end is near when the gradient is within this factor of its threshold


@define(eq=False, repr=False)
class Search(Stage):
    FORMS_X: ClassVar = False

    held: Point  # describes x as it stands
    frozen: Rotations = field(factory=lambda: Rotations(0.0, nan))
    threshold: float = inf  # on the gradient, as it was at the last solve
    next_solve: int = 1
    next_solve_if_near: int = 1

    def begin(self, column: Column, problem: TwoPassProblem) -> None:
        problem.iterate.begin(column, 0.0)  # the test of the adjoint needs its w
        problem.iterate.tracking = False
        self.held = problem.at_zero()
        self.move_to(0, problem)

    def take(self, column: Column, problem: TwoPassProblem) -> Reason | None:
        column.scale_v()
        self.frozen.advance(column.beta, column.alpha)
        return self.verdict(column.k, problem)

    def verdict(self, k: int, problem: TwoPassProblem) -> Reason | None:
        if k == 0:
            return problem.verdict_at_zero()
        grad = abs(self.frozen.rho_bar * self.frozen.phi_bar)
        if k < problem.test.itmin:
            due = self._cannot_wait(problem)
        else:
            near = grad <= _NEAR * self.threshold and k >= self.next_solve_if_near
            due = near or grad <= self.threshold
        return self.solve(k, problem) if due or k >= self.next_solve else None

    def solve(self, k: int, problem: TwoPassProblem) -> Reason | None:
        """Solve the secular equation at a column that is known, and give the verdict on it."""
        test, entries = problem.test, problem.basis.entries(k)
        report = problem.newton_log and problem.newton_log(k)
        found = problem.projector.solve(entries, k, self.frozen.damp, report=report)
        problem.newton_steps.append(found.steps)

        self.frozen, grad = found.qr, found.qr.grad
        self.threshold = test.search_threshold(found.point(problem.b_norm, problem.iterate.bound))
        self.next_solve = self.next_solve_if_near = k + max(k // 4, 4) if found.solved else k + 1
        if _may_go_stale(found, problem.b_norm):
            self.next_solve_if_near = k + max(k // 25, 1)

        if not (self._cannot_wait(problem) if k < test.itmin else grad <= self.threshold):
            return None
        if found.solved:
            return Reason.GRADIENT
        return None if grad else Reason.NEWTON_LIMIT  # with no next column to go on at

    def _cannot_wait(self, problem: TwoPassProblem) -> bool:
        qr = self.frozen
        rbar = hypot(qr.phi_bar, qr.psi_norm)
        return not qr.grad or problem.test.overrides_itmin(qr.grad, qr.damp, rbar)

    def move_to(self, k: int, problem: TwoPassProblem) -> None:
        """Take up the search at a column that is known."""
        if k:
            self.solve(k, problem)
        else:
            self.frozen, self.next_solve = Rotations(0.0, problem.test.alpha_1), 1

    def scan(self, last: int, problem: TwoPassProblem) -> tuple[int, Reason | None]:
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

    def projection(self, k: int, problem: TwoPassProblem) -> Projection:
        """The solution in the space of dimension k. Unlike `solve`, this changes nothing."""
        return problem.projector.solve(problem.basis.entries(k), k, self.frozen.damp, polish=True)

    def point(self, k: int, problem: TwoPassProblem) -> Point:
        if k <= 0:
            return self.held
        return self.projection(k, problem).point(problem.b_norm, problem.iterate.bound)


def _may_go_stale(found: Projection, b_norm: float) -> bool:
    """Whether λ can still move enough to change the gradient by 1 %.

    x is within ‖g‖/λ of its limit, which moves λ by mean² times as much, relatively. The gradient
    is a product over the singular values s of Bₖ, with d ln‖g‖/dλ = −Σ 1/(s² + λ) = −‖D‖².
    """
    if not (found.damp and found.x_norm):
        return True
    x_error = found.qr.grad / found.damp / found.damp * (b_norm / found.x_norm)
    gain = found.mean_singular_value * (found.a_cond / found.a_norm)
    return not x_error * gain * gain < 0.01
