"""Whether the Jacobian fits the residual, along one irregular direction d.

Jd is compared with the difference quotient (r(x + td) − r(x))/t. Curvature and noise can part them
too, but curvature grows with t and noise with 1/t. So the Jacobian is blamed only if a second
quotient, with another t, agrees with the first.
"""

from math import sqrt

from attrs import define

from lsqsolve._warn import warn
from lsqsolve.nonlinear._entries import dot_u, dot_v, irregular, larger, reciprocal
from lsqsolve.nonlinear._evaluation import Evaluation
from lsqsolve.nonlinear._termination import Situation
from lsqsolve.protocol import Action, AdjointWarning, Reason
from lsqsolve.spaces._base import UVector, Vectors, VVector
from lsqsolve.stepping._requests import Request

_SECOND_STEP = 4.0  # times the first
_VISIBLE = 30.0  # times the rounding of r


def _first_t(eps: float) -> float:
    return float(0.1 * eps ** (1 / 3))


@define(eq=False, repr=False, kw_only=True)
class JacobianCheck:
    vectors: Vectors
    eps: float
    direction: VVector
    product: UVector | None = None
    quotient: UVector | None = None
    defect: float | None = None  # once it is known; 0 if nothing was found
    better: Evaluation | None = None  # a point evaluated on the way that is better than x

    @classmethod
    def at(cls, at: Situation) -> "JacobianCheck":
        vectors, xp, point = at.vectors, at.vectors.xp, at.point
        x = larger(vectors, point.x, 0.01 * at.largest)  # x may be all but 0
        sizes = at.scaling.sizes(x, 0.01 * point.r_norm)
        sizes = xp.where(at.scaling.longest_ever == 0.0, sizes + 1.0, sizes)  # J may lack a column
        d = irregular(vectors, sizes)
        d = d if dot_v(vectors, point.slope, d) >= 0.0 else -d  # uphill
        d = at.turned_inwards(d, _SECOND_STEP * _first_t(at.eps))
        return cls(vectors=vectors, eps=at.eps, direction=d)

    @property
    def _t(self) -> float:
        return _first_t(self.eps) * (1.0 if self.quotient is None else _SECOND_STEP)

    @property
    def _tolerance(self) -> float:
        return max(1e-3, _VISIBLE * sqrt(self.eps))

    def request(self, point: Evaluation) -> Request:
        if self.product is None:
            return Request(Action.FORWARD, self.direction)
        return Request(Action.RESIDUAL, point.x + self._t * self.direction)

    def take(self, answer: UVector | Evaluation, point: Evaluation) -> None:
        if not isinstance(answer, Evaluation):
            self._take_product(answer, point)
            return
        if (self.better or point).reduction_at(answer) > 0.0:
            self.better = answer
        self._take_quotient((answer.r - point.r) / self._t, point)

    def _take_product(self, product: UVector, point: Evaluation) -> None:
        """The gradient came from the adjoint, so rᵀ(Jd) = (Jᵀr)ᵀd tests it at no cost."""
        vectors, self.product = self.vectors, product
        forward = dot_u(vectors, point.direction(), product)
        gap = abs(forward - dot_v(vectors, point.slope, self.direction))
        length = vectors.u_norm(product)
        if gap > 10.0 * self._tolerance * length > 0.0:
            self.defect = gap / length

    def _take_quotient(self, quotient: UVector, point: Evaluation) -> None:
        norm = self.vectors.u_norm
        length, gap = norm(quotient), norm(quotient - self.product)
        # A product beside which the quotient is mere rounding shows only that r levels off.
        is_visible = length > _VISIBLE * self.eps * max(point.r_norm / self._t, gap)
        if not (is_visible and gap > self._tolerance * length):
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
        return Reason.JACOBIAN_MISMATCH if self.defect else reason

    def report(self) -> None:
        if self.defect:
            warn(
                f"the Jacobian does not fit the residual (relative defect {self.defect:.1e} "
                "beside a finite difference at the last x). Look for a wrong derivative, sign or "
                "adjoint, or a kink. If it is meant to be approximate, pass check_jacobian=False",
                RuntimeWarning,
            )


def check_slope(given: VVector, point: Evaluation, lengths: VVector) -> bool:
    """Whether the caller's ADJOINT gave the gradient that J's columns give. If not, warn."""
    vectors = point.vectors
    defect = vectors.v_norm((given - point.slope) * reciprocal(vectors, lengths))
    if is_wrong := defect > 0.01:
        warn(
            "the products for ADJOINT are not the adjoint of those for FORWARD (relative defect "
            f"{defect:.1e}). Look for a missing conjugate or a wrong scale",
            AdjointWarning,
        )
    return not is_wrong
