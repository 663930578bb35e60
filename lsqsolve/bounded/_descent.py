"""The iteration of BLLS, as a machine that says what it needs and takes the answers.

    (RESIDUAL) ─▶ ROW ─▶ REVIEW ─▶ STEP ─▶ (ROW) ─▶ REVIEW ─▶ … ─▶ DONE

A STEP multiplies the model's step d by A. The part of Ad that is new to the sketch joins its basis
U, and a ROW multiplies that by Aᵀ. So the residual r = Uc stays in the span of U, and the gradient
Sᵀc takes no product of its own. x then moves along d, as far as is best.
"""

from enum import Enum, auto
from math import hypot, inf, isfinite

import numpy as np
from attrs import define, field

from lsqsolve.bounded._host import Host
from lsqsolve.bounded._model import QuadraticModel
from lsqsolve.bounded._sketch import Sketch
from lsqsolve.bounded._stopping import Norms
from lsqsolve.krylov._adjoint_check import AdjointTest
from lsqsolve.protocol import Action, Reason, Status, status_after
from lsqsolve.solvers._options import DampedOptions
from lsqsolve.spaces._base import HostArray, UVector, Vector, Vectors
from lsqsolve.spaces._box import Box
from lsqsolve.stepping._requests import Request

_GRAM_PRECISION = 1e-12  # the rounding of G, with its updates, as a share of ‖A‖²
_HALF_PRECISION = 1e-3  # products that disagree by more are wrong, and not merely inexact
_MOST_SETBACKS = 20  # random problems of condition up to 1e10 had at most two
_DETOUR = 100.0  # how much longer than x its path may be before r is formed afresh


class Phase(Enum):
    RESIDUAL = auto()
    STEP = auto()
    ROW = auto()
    REVIEW = auto()
    DONE = auto()


@define(eq=False, repr=False, kw_only=True)
class Descent:
    """x has the caller's units. All else is for b/b_unit and A/a_unit, whose squares are safe."""

    vectors: Vectors
    options: DampedOptions
    limit: int = field(default=0, init=False)  # on iter
    b: UVector
    box: Box
    x: HostArray
    sketch: Sketch
    norms: Norms
    adjoint_test: AdjointTest
    b_unit: float = 1.0
    a_unit: float = 1.0

    phase: Phase = Phase.RESIDUAL
    ending: Reason | None = None
    iter: int = 0
    residual: HostArray  # c
    descent: HostArray  # Aᵀr − λx
    mu: float = 0.0
    setbacks: int = 0  # steps that rounding kept the model from finding
    path: float = 0.0  # the length of the steps since r was formed, which sets the error in r
    step: HostArray | None = None  # d
    last: HostArray | None = None  # the direction of the step before
    image: HostArray | None = None  # the coordinates of Ad/‖d‖, or of a fresh residual
    new: HostArray | None = None  # the unit vector that the last of those is for

    _host: Host = field(init=False)
    _lower: HostArray = field(init=False)
    _upper: HostArray = field(init=False)

    def __attrs_post_init__(self) -> None:
        self._host = host = Host(self.vectors)
        self._lower, self._upper = host.array(self.box.lower), host.array(self.box.upper)

    @property
    def x_unit(self) -> float:
        return self.b_unit / self.a_unit

    @property
    def damp(self) -> float:
        return self.options.damp / self.a_unit

    @property
    def least_singular_value(self) -> float:
        return hypot(self.damp, self.options.least_singular_value / self.a_unit)

    def solution(self) -> Vector:
        """Rounding keeps x in the box, whose bounds are of the working type."""
        return self.vectors.from_numpy(self.x.copy(), "v")

    def request(self) -> Request:
        match self.phase:
            case Phase.RESIDUAL:
                return Request(Action.FORWARD, self.solution())
            case Phase.STEP if self.step is not None:
                direction = self.step / self._host.norm(self.step, "v")
                return Request(Action.FORWARD, self.vectors.from_numpy(direction, "v"))
            case Phase.ROW if self.new is not None:
                return Request(Action.ADJOINT, self.vectors.from_numpy(self.new, "u"))
        return Request(Action.TEST if self.phase is Phase.REVIEW else Action.DONE)

    def take(self, answer: Vector) -> None:
        if self.phase is Phase.REVIEW:
            self._review()
            return
        length = (self.vectors.v_norm if self.phase is Phase.ROW else self.vectors.u_norm)(answer)
        if not isfinite(length):
            self._finish(Reason.NOT_FINITE)
        elif self.phase is Phase.ROW:
            self._take_row(self._host.array(answer), length)
        elif self.phase is Phase.STEP:
            self._take_image(self._host.array(answer) / self.a_unit)
        else:
            self._take_residual(self._host.array(self.b) - self._host.array(answer), length)

    def reopen(self) -> None:
        self.phase, self.ending = Phase.REVIEW, None

    # Learning from the products.

    def _take_residual(self, r: HostArray, ax_norm: float) -> None:
        norms = self.norms
        if not norms.a_norm:  # the first products set the units
            self.b_unit = max(norms.b_norm, ax_norm) or 1.0
            norms.b_norm, norms.x_norm = norms.b_norm / self.b_unit, norms.x_norm / self.b_unit
        self.x, self.path = self._host.array(self.solution()), 0.0
        self._take_image(r / self.b_unit)

    def _take_image(self, u: HostArray) -> None:
        coordinates, new = self.sketch.split(u)
        length = self._host.norm(new, "u")
        self.norms.error = max(self.norms.error, self.vectors.product_eps())
        if length > self.vectors.eps * self._host.norm(coordinates, "whole"):
            self.image, self.new = np.append(coordinates, length), new / length
            self.phase = Phase.ROW
        else:
            self._arrive(coordinates, 0.0)

    def _take_row(self, row: HostArray, length: float) -> None:
        assert self.new is not None
        assert self.image is not None
        if not self.norms.a_norm:
            self.a_unit = hypot(length, self.options.damp) or 1.0
        self.norms.a_norm = max(self.norms.a_norm, hypot(length / self.a_unit, self.damp))
        self.sketch.append(self.new, row / self.a_unit)
        self.residual = np.append(self.residual, 0.0)
        self._arrive(self.image, self.image[-1])

    def _arrive(self, image: HostArray, unforeseen: float) -> None:
        """Go to the new x, now that the sketch spans its residual."""
        if self.step is None:
            self.residual = image
        else:
            self._move(self.step, image, float(unforeseen))
        self.step = self.image = self.new = None
        if len(image) == self.sketch.capacity:
            self.residual = self.sketch.halve([self.residual, image]) @ self.residual
        host, norms, x = self._host, self.norms, self.x / self.x_unit
        self.descent = self.residual @ self.sketch.rows - self.damp**2 * x
        norms.r_norm, norms.x_norm = host.norm(self.residual, "whole"), host.norm(x, "v")
        norms.rbar = hypot(norms.r_norm, self.damp * norms.x_norm)
        norms.grad = host.norm(self.descent * self.free(), "v")
        norms.a_norm = max(norms.a_norm, self.damp)
        self.phase = Phase.REVIEW if self.ending is None else Phase.DONE

    def _move(self, d: HostArray, image: HostArray, unforeseen: float) -> None:
        host, norms = self._host, self.norms
        length = host.norm(d, "v")
        direction, stretch = d / length, hypot(host.norm(image, "whole"), self.damp)
        norms.a_norm = max(norms.a_norm, stretch)
        self._compare(image, self.sketch.times(direction))
        slope = host.dot(self.descent, direction, "v")
        if not norms.admits(stretch=stretch, slope=slope):
            return
        least = 0.1 / (norms.d_norm or 1.0 / stretch)  # σ is taken to be a tenth of the least seen

        # The exact minimum along d, or the first bound if that is not far beyond it.
        lowest, highest = self._step_bounds()
        room = np.where(d == 0.0, inf, np.where(d < 0.0, lowest, highest) / d)
        first = min(host.pieces(float(room.min(initial=inf))))
        t = slope / max(stretch, least) ** 2 / length
        t = first if first < 1.5 * t else t
        x = np.clip(self.x + (t * self.x_unit) * d, self._lower, self._upper)
        if host.total(np.count_nonzero(~(abs(x) <= self.vectors.huge)), "v"):
            self.ending = Reason.NOT_FINITE
            return
        self.x = np.where(room <= t, np.where(d < 0.0, self._lower, self._upper), x)
        self.residual = self.residual - (t * length) * image
        self.iter, self.path = self.iter + 1, self.path + t * length

        # μ is the curvature that the model missed. With σ² as its floor, it falls gradually.
        turn = 1.0 if self.last is None else 1.0 - host.dot(direction, self.last, "v") ** 2
        missed = min(unforeseen**2 / max(turn, _GRAM_PRECISION), norms.a_norm**2)
        self.mu, self.last = max(missed, least * least), direction

    def _compare(self, image: HostArray, by_adjoints: HostArray) -> None:
        """UᵀAd has come from both kinds of product, which shows how exact they are."""
        norms = self.norms
        mismatch = self._host.norm(image - by_adjoints, "whole") / norms.a_norm
        norms.error = max(norms.error, min(mismatch, _HALF_PRECISION))
        if self.adjoint_test.active:
            eps = self.vectors.product_eps()
            self.adjoint_test.judge(self.iter + 1, overlap=mismatch, beta=1.0, alpha=1.0, eps=eps)

    # Choosing what to do next.

    def _review(self) -> None:
        norms, known = self.norms, self.least_singular_value
        reason = norms.verdict(self.options, self.iter, known)
        if reason is None and self.iter >= self.limit:
            reason = Reason.ITERATION_LIMIT
        elif reason is None:
            self.step, self.phase = self._next_step(), Phase.STEP
            reason = Reason.CONDITION_AT_PRECISION if self.step is None else None
        is_converged = reason is not None and status_after(reason) is Status.CONVERGED
        if is_converged and self.path * norms.a_norm > _DETOUR * norms.scale:
            self.phase = Phase.RESIDUAL
        elif reason is not None:
            self._finish(reason)

    def _next_step(self) -> HostArray | None:
        """One that goes downhill, unless rounding leaves none. A larger μ makes that surer."""
        host, (lowest, highest), top = self._host, self._step_bounds(), self.norms.a_norm**2
        mu, last = self.mu or top, self.last
        while 0.0 < mu <= 100.0 * top and self.setbacks <= _MOST_SETBACKS:
            self.sketch.set_face(self.free())
            nu = mu + self.damp**2
            d = QuadraticModel(
                host=host,
                sketch=self.sketch,
                descent=self.descent,
                lowest=lowest,
                highest=highest,
                mu=mu,
                nu=nu,
                carefully=nu < _GRAM_PRECISION * top,
            ).step(last)
            if d is not None and host.dot(self.descent, d, "v") > 0.0:
                return d
            mu, last = 100.0 * mu, None
            self.setbacks += nu < _GRAM_PRECISION * top
        return None

    def _step_bounds(self) -> tuple[HostArray, HostArray]:
        return (self._lower - self.x) / self.x_unit, (self._upper - self.x) / self.x_unit

    def free(self) -> HostArray:
        """Where the gradient does not press x against a bound."""
        can_fall, can_rise = self.x > self._lower, self.x < self._upper
        return (can_fall | (self.descent > 0.0)) & (can_rise | (self.descent < 0.0))

    def _finish(self, reason: Reason) -> None:
        self.phase, self.ending = Phase.DONE, reason
