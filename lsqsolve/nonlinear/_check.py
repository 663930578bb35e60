"""Whether the Jacobian fits the residual, along one irregular direction d.

Jd is compared with the difference quotient (r(x + td) − r(x))/t. Curvature and noise can part them
too, but curvature grows with t and noise with 1/t. So the Jacobian is blamed only if a second
quotient, with another t, agrees with the first.
"""

from math import sqrt

import numpy as np
from attrs import define

from lsqsolve._warn import warn
from lsqsolve.nonlinear._entries import dot_u, dot_v, larger, reciprocal
from lsqsolve.nonlinear._evaluation import Evaluation
from lsqsolve.nonlinear._scaling import Scaling
from lsqsolve.nonlinear._termination import Stopping
from lsqsolve.protocol import Action, AdjointWarning, Reason
from lsqsolve.spaces._base import UVector, Vectors, VVector
from lsqsolve.stepping._requests import Request

_SECOND_STEP = 4.0  # times the first
_LONG_STEP = 0.5  # to tell a minimum where J = 0 from a plateau
_VISIBLE = 30.0  # times the rounding of r


@define(eq=False, repr=False, kw_only=True)
class JacobianCheck:
    vectors: Vectors
    eps: float
    direction: VVector
    product: UVector | None = None
    quotient: UVector | None = None
    defect: float | None = None  # once it is known; 0 if nothing was found
    is_flat: bool = False  # whether neither J nor the difference shows any change in r
    better: Evaluation | None = None  # a point evaluated on the way that is better than x

    @classmethod
    def at(cls, point: Evaluation, scaling: Scaling, stopping: Stopping) -> "JacobianCheck":
        vectors, rng = point.vectors, np.random.default_rng(0)
        x = larger(vectors, point.x, 0.01 * stopping.largest)  # x may be all but 0
        sizes, n, eps = scaling.sizes(x, 0.01 * point.r_norm), vectors.size(x), stopping.eps
        weights = rng.uniform(0.5, 1.0, n) * rng.choice([-1.0, 1.0], n)
        sizes = vectors.xp.where(sizes == 0.0, sizes + 1.0, sizes)  # J may lack just that column
        direction = sizes * vectors.from_numpy(weights, "v")
        uphill = dot_v(vectors, point.slope, direction) >= 0.0
        return cls(vectors=vectors, eps=eps, direction=direction if uphill else -direction)

    @property
    def _t(self) -> float:
        if self.is_flat:
            return _LONG_STEP
        return float(0.1 * self.eps ** (1 / 3) * (1.0 if self.quotient is None else _SECOND_STEP))

    @property
    def _tolerance(self) -> float:
        return max(1e-3, 30.0 * sqrt(self.eps))

    def request(self, point: Evaluation) -> Request:
        if self.product is None:
            return Request(Action.FORWARD, self.direction)
        return Request(Action.RESIDUAL, point.x + self._t * self.direction)

    def take(self, answer: UVector, point: Evaluation) -> None:
        if self.product is None:
            self._take_product(answer, point)
            return
        beside = Evaluation.at(self.request(point).vector, answer, self.vectors)
        if (self.better or point).decrease_to(beside) > 0.0:
            self.better = beside
        if self.is_flat:
            self.is_flat, self.defect = point.decrease_to(beside) >= 0.0, 0.0
        else:
            self._take_quotient((beside.r - point.r) / self._t, point)

    def _take_product(self, product: UVector, point: Evaluation) -> None:
        """The gradient came from the adjoint, so rᵀ(Jd) = (Jᵀr)ᵀd tests that for nothing."""
        vectors, self.product = self.vectors, product
        forward = dot_u(vectors, point.direction(), product)
        gap, length = (
            abs(forward - dot_v(vectors, point.slope, self.direction)),
            vectors.u_norm(product),
        )
        if gap > 10.0 * self._tolerance * length > 0.0:
            self.defect = gap / length

    def _take_quotient(self, quotient: UVector, point: Evaluation) -> None:
        norm = self.vectors.u_norm
        length, gap = norm(quotient), norm(quotient - self.product)
        is_visible = length * self._t > _VISIBLE * self.eps * point.r_norm
        if length == gap == 0.0:
            self.is_flat = True
        elif not (is_visible and gap > self._tolerance * length):
            self.defect = 0.0
        elif self.quotient is None:
            self.quotient = quotient
        else:
            agree = norm(quotient - self.quotient) < 0.1 * min(gap, length)
            self.defect = gap / length if agree else 0.0

    def verdict(self, reason: Reason) -> Reason:
        """The reason that stands. All but these two rest on the Jacobian."""
        if reason in (Reason.ZERO_RESIDUAL, Reason.ITERATION_LIMIT):
            return reason
        if self.defect:
            return Reason.JACOBIAN_MISMATCH
        return Reason.NO_PROGRESS if self.is_flat else reason

    def report(self) -> None:
        if self.defect:
            warn(
                f"the Jacobian does not fit the residual (relative defect {self.defect:.1e} "
                "beside a finite difference at the last x). Look for a wrong derivative, sign or "
                "adjoint, or a kink. If it is meant to be approximate, pass check_jacobian=False",
                RuntimeWarning,
            )


def check_slope(given: VVector, point: Evaluation, lengths: VVector) -> bool:
    """Whether the caller's ADJOINT gave the gradient that a table of J gives. If not, warn."""
    vectors = point.vectors
    defect = vectors.v_norm((given - point.slope) * reciprocal(vectors, lengths))
    if is_wrong := defect > 0.01:
        warn(
            "the products for ADJOINT are not the adjoint of those for FORWARD (relative defect "
            f"{defect:.1e}). Look for a missing conjugate or a wrong scale",
            AdjointWarning,
        )
    return not is_wrong
