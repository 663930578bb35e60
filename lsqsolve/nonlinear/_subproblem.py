"""One linear subproblem, which LSTR or LSRT solves from products, or else an SVD.

It has A = JD⁻¹ and b = r/‖r‖, and its solution is y. The step is s = −‖r‖·D⁻¹y.
"""

from typing import Any

import numpy as np
from attrs import define, field

from lsqsolve import LSRT, LSTR
from lsqsolve.krylov._secular import Rule, Trial, solve_secular
from lsqsolve.nonlinear._entries import dot_u, dot_v, reciprocal
from lsqsolve.nonlinear._evaluation import Evaluation
from lsqsolve.protocol import Action, Status
from lsqsolve.spaces._base import Vector, VVector
from lsqsolve.spaces._numpy import numpy_vectors
from lsqsolve.stepping._requests import Request

_NEWTON_STEPS = 100  # far more than the secular equation needs


@define(eq=False, repr=False, kw_only=True)
class Step:
    x: VVector  # where it leads
    length: float = 0.0  # ‖Ds‖
    predicted_reduction: float = 0.0  # the share of ‖r‖² that the linear model loses
    is_held_back: bool = False  # by the region
    is_accurate: bool = True  # whether the subproblem met its tolerance


@define(eq=False, repr=False, kw_only=True)
class Subproblem:
    inverse_scale: VVector
    solver: LSTR | LSRT | None  # None where J is factorised
    _svd: Any = field(default=None, init=False)

    # By products.

    def advance(self, point: Evaluation) -> bool:
        """Step the solver to a product that must be asked for, and say whether there is one."""
        if (solver := self.solver) is None:
            return False
        u_is_b = solver.status is Status.START
        while action := solver.step():
            if action is Action.RESET:
                solver.u, u_is_b = point.direction(), True
            elif action is Action.ADJOINT and u_is_b:  # the gradient is known already
                assert point.slope is not None
                self.take(dot_u(point.vectors, point.direction(), solver.u) * point.slope)
                u_is_b = False
            else:
                return True
        return False

    def request(self) -> Request:
        assert self.solver is not None
        if self.solver.action is Action.FORWARD:
            return Request(Action.FORWARD, self.inverse_scale * self.solver.v)
        return Request(Action.ADJOINT, self.solver.u)

    def take(self, product: Vector) -> None:
        assert self.solver is not None
        if self.solver.action is Action.FORWARD:
            self.solver.u += product
        else:
            self.solver.v += self.inverse_scale * product

    def krylov_step(self, point: Evaluation) -> Step:
        assert self.solver is not None
        info, descent = self.solver.info, self.inverse_scale * self.solver.x
        # 1 − ‖b − Ay‖² = bᵀAy + λ‖y‖² in any Krylov space, and this side does not cancel.
        reduction = dot_v(point.vectors, point.slope, descent) + info.multiplier * info.x_norm**2
        return Step(
            x=point.x - point.r_norm * descent,
            length=point.r_norm * info.x_norm,
            predicted_reduction=min(max(reduction, 0.0), 1.0),
            is_held_back=info.multiplier > 0.0,
            is_accurate=info.converged,
        )

    # By a factorisation, on the host.

    def svd_step(self, point: Evaluation, J: Any, rule: Rule) -> Step:
        """With A = UΣVᵀ and c = Uᵀb, the solution at the multiplier λ is y = V·Σc/(Σ² + λ)."""
        vectors = point.vectors
        if self._svd is None:
            scale = vectors.to_numpy(self.inverse_scale)
            A = J * scale.astype(np.result_type(scale.dtype, np.float64))
            U, sigma, Vt = np.linalg.svd(A, full_matrices=False)
            rank = np.count_nonzero(sigma > vectors.eps * sigma[0])
            c = vectors.to_numpy(point.direction()) @ U[:, :rank].conj()
            # A variable that is held has the scale 0, and so stays exactly where it is.
            self._svd = sigma[:rank], c, Vt[:rank].conj() * scale
        sigma, c, directions = self._svd
        sizes, norm = np.abs(c), numpy_vectors(sigma.dtype).v_norm

        def at(damp: float) -> Trial:
            root = np.hypot(sigma, damp)
            y = sizes * (sigma / root) / root
            length = norm(y)
            mean = length / (norm(y / root) or np.inf) if length else 1.0
            return Trial(damp=damp, x_norm=length, r_norm=0.0, mean_singular_value=mean)

        trial, _, _ = solve_secular(rule, at, 0.0, steps=_NEWTON_STEPS, smallest=vectors.eps)
        kept = np.square(sigma / np.hypot(sigma, trial.damp))  # the filter factors
        return Step(
            x=point.x - vectors.from_numpy(point.r_norm * ((kept * c / sigma) @ directions), "v"),
            length=point.r_norm * trial.x_norm,
            predicted_reduction=min(float(np.square(sizes) @ (kept * (2.0 - kept))), 1.0),
            is_held_back=trial.damp > 0.0,
        )


@define(eq=False, repr=False)
class Face:
    """Where a step has been cut short by bounds, and the variables that are still free go on.

    The next subproblem starts at `corner`, whose residual is that of the linear model.
    """

    corner: Evaluation
    predicted_reduction: float  # from x to the corner
    inverse_scale: VVector  # of the first subproblem at x
    longest: float  # the length of that subproblem's step

    def whole_step(self, point: Evaluation, onward: Step) -> Step:
        """The step from x to where a step from the corner leads."""
        vectors, gained = point.vectors, self.predicted_reduction
        length = vectors.v_norm((onward.x - point.x) * reciprocal(vectors, self.inverse_scale))
        return Step(
            x=onward.x,
            length=min(length, self.longest),
            predicted_reduction=gained + (1.0 - gained) * onward.predicted_reduction,
        )
