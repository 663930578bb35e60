"""Between a fit and its caller: the residual, the Jacobian, and the limits on both."""

from math import nan
from typing import Any

import numpy as np
from attrs import define, field

from lsqsolve.nonlinear._fit import Fit, Phase
from lsqsolve.nonlinear._info import NlsInfo
from lsqsolve.nonlinear._options import NlsOptions
from lsqsolve.operators._layout import Layout
from lsqsolve.protocol import Action, ProtocolError, Reason, Status, status_after
from lsqsolve.spaces._base import UVector, Vector, Vectors, VVector
from lsqsolve.spaces._dtypes import working_dtype
from lsqsolve.spaces._mpi import most_on_any_rank, raise_on_all_ranks
from lsqsolve.stepping._requests import PRODUCTS, Exchange, Request, RequestStepper
from lsqsolve.stepping._watching import Log


def require_real(r: Any, vectors: Vectors) -> None:
    dtype = getattr(r, "dtype", "")
    if dtype is not vectors.dtype and not vectors.is_complex and "complex" in str(dtype):
        raise TypeError(
            "the residual is complex, but x is real: return its real and imaginary parts end to "
            "end, or make x0 complex"
        )


def eps_of(array: Any) -> float:
    return float(np.finfo(working_dtype(getattr(array, "dtype", np.float64), "r")).eps)


@define(eq=False, repr=False, kw_only=True)
class FitExchange(Exchange):
    """A residual that is still to be supplied is NaN."""

    trial: VVector
    r: UVector
    r_touched: bool = False
    r_eps: float = 0.0  # of the type in which the caller gave r, which may be coarser than x

    def offer(self, request: Request) -> None:
        vectors, (action, vector) = self.vectors, request
        if action is Action.RESIDUAL:
            self.trial, self.r_touched = vectors.copy(vector), False
            self.r = vectors.zeros(vectors.size(self.r)) + nan
        super().offer(request)

    def set_r(self, value: Any) -> None:
        if value is None:
            raise TypeError("r is None: it must be the residual at solver.trial")
        require_real(value, self.vectors)
        self.r, self.r_touched = self.vectors.assign(self.r, value, "r"), True
        self.r_eps = eps_of(value)

    def answer(self, action: Action) -> Vector:
        if action is Action.RESIDUAL:
            return self.vectors.copy(self.vectors.accept(self.r, "r"))
        return super().answer(action)

    def shows_answer(self, action: Action) -> bool:
        if action is Action.RESIDUAL:
            return self.vectors.u_norm(self.answer(action)) >= 0.0
        return super().shows_answer(action)


class _FitLog(Log):
    COLUMNS = "r_norm grad_norm x_norm step_norm"
    COUNTS = "iter evaluations products"
    NORMS = "obj r_norm grad_norm x_norm"


@define(eq=False, repr=False, kw_only=True)
class FitStepper(RequestStepper[NlsOptions, NlsInfo]):
    LOG = _FitLog

    machine: Fit
    exchange: FitExchange
    history: list[NlsInfo] = field(factory=list)
    origin: tuple[float, ...] = ()  # the fingerprints by which `nls` knows its checkpoint
    must_name_x: bool = False  # whether JACOBIAN is to be said again before any product
    evaluations: int = 0
    layout: Layout | None = field(default=None, init=False)  # of the x0 that `nls` was given

    def reopen(self, options: NlsOptions) -> None:
        super().reopen(options)
        self.must_name_x = True

    def _absorb(self, action: Action) -> None:
        if action is Action.RESIDUAL:
            with raise_on_all_ranks(self.space):
                if not self.exchange.r_touched:
                    raise ProtocolError("after RESIDUAL, set solver.r = residual(solver.trial)")
            self.evaluations += 1
        if self.machine.phase is Phase.START:
            r_eps = most_on_any_rank(self.space, self.exchange.r_eps)
            self.machine.magnitudes.eps = max(self.vectors.eps, r_eps)
        elif action is Action.FORWARD:
            self.exchange.u = self.machine.point.through_loss(self.exchange.u)
        super()._absorb(action)

    def _ask(self, request: Request) -> Action | None:
        if (product := self.machine.own_answer(request)) is not None:
            self.machine.take(product)
            return None
        if limit := self.limit_on(request.action):
            return self.end(limit)
        if self.must_name_x and request.action in PRODUCTS:
            self.must_name_x = False
            return Action.JACOBIAN
        self.must_name_x &= request.action is not Action.JACOBIAN
        if request.action is Action.ADJOINT:
            request = Request(Action.ADJOINT, self.machine.point.through_loss(request.vector))
        return super()._ask(request)

    def limit_on(self, action: Action) -> Reason | None:
        options = self.options
        if action is Action.RESIDUAL and _reached(self.evaluations, options.max_evaluations):
            return Reason.EVALUATION_LIMIT
        if action in PRODUCTS and _reached(self.products, options.max_products):
            return Reason.PRODUCT_LIMIT
        return None

    @property
    def x(self) -> Vector:
        return self.machine.point.x

    @property
    def is_new(self) -> bool:
        return self.action is None and not self.must_name_x

    @property
    def is_final(self) -> bool:
        """A fit that has failed begins afresh at its x, perhaps with a mended Jacobian."""
        return self.status is Status.CONVERGED

    def _title(self) -> str:
        return f"NLS, {self.options.method}"

    def info(self) -> NlsInfo:
        point = self.machine.point
        return NlsInfo(
            converged=status_after(self.reason) is Status.CONVERGED,
            reason=self.reason,
            iter=self.machine.iter,
            evaluations=self.evaluations,
            products=self.products,
            r_norm=point.r_norm if point.given_r is None else point.given_r_norm,
            grad_norm=point.grad_norm,
            x_norm=point.x_norm,
            step_norm=self.machine.step_norm,
            obj=0.5 * point.r_norm * point.r_norm,
        )


def _reached(count: int, limit: int | None) -> bool:
    return limit is not None and count >= limit
