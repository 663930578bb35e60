"""One linear subproblem, which LSTR or LSRT solves.

The solver sees A = JD⁻¹ and b = r/‖r‖, and finds y. The step is s = −‖r‖·D⁻¹y.
"""

from typing import NamedTuple

from attrs import define

from lsqsolve.nonlinear._entries import dot_u, dot_v
from lsqsolve.nonlinear._evaluation import Evaluation
from lsqsolve.protocol import Action, Status
from lsqsolve.solvers._lsrt import LSRT
from lsqsolve.solvers._lstr import LSTR
from lsqsolve.spaces._base import Vector, VVector
from lsqsolve.stepping._requests import Request


class Step(NamedTuple):
    s: VVector
    length: float  # ‖Ds‖
    predicted_reduction: float  # the share of ‖r‖² that the linear model loses
    is_accurate: bool  # whether the subproblem met its tolerance


@define(eq=False, repr=False, kw_only=True)
class Subproblem:
    solver: LSTR | LSRT
    inverse_scale: VVector
    restarts: int = 0

    def advance(self, point: Evaluation) -> None:
        """Step the solver to a product that must be asked for, or to its end."""
        solver = self.solver
        u_is_b = solver.status is Status.START
        while action := solver.step():
            if action is Action.RESET:
                solver.u, u_is_b = point.direction(), True
            elif action is Action.ADJOINT and u_is_b:  # the gradient is known already
                assert point.slope is not None
                self.take(dot_u(point.vectors, point.direction(), solver.u) * point.slope)
                u_is_b = False
            else:
                return

    def restart(self, parameter: float) -> None:
        """Solve for a smaller region, in the Krylov space that is there."""
        self.restarts += 1
        self.solver.restart(parameter)

    @property
    def is_solved(self) -> bool:
        return self.solver.action is Action.DONE

    def request(self) -> Request:
        if self.solver.action is Action.FORWARD:
            return Request(Action.FORWARD, self.inverse_scale * self.solver.v)
        return Request(Action.ADJOINT, self.solver.u)

    def take(self, product: Vector) -> None:
        if self.solver.action is Action.FORWARD:
            self.solver.u += product
        else:
            self.solver.v += self.inverse_scale * product

    def step(self, point: Evaluation) -> Step:
        info, descent = self.solver.info, self.inverse_scale * self.solver.x
        # 1 − ‖b − Ay‖² = bᵀAy + λ‖y‖² in any Krylov space, and this side does not cancel.
        predicted_reduction = (
            dot_v(point.vectors, point.slope, descent) + info.multiplier * info.x_norm**2
        )
        return Step(
            s=-point.r_norm * descent,
            length=point.r_norm * info.x_norm,
            predicted_reduction=min(max(predicted_reduction, 0.0), 1.0),
            is_accurate=info.converged,
        )
