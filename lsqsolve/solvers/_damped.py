"""What LSQR and LSMR share: the guess, and the stopping rules of Paige and Saunders."""

from math import hypot, isfinite, nan
from typing import Any

from attrs import define

from lsqsolve.krylov._golub_kahan import Column
from lsqsolve.krylov._point import Point
from lsqsolve.protocol import Action, ConvergenceTest, ProtocolError, Reason
from lsqsolve.solvers._machine import Phase, derived
from lsqsolve.solvers._options import DampedOptions
from lsqsolve.solvers._solver import Solver
from lsqsolve.spaces._base import UVector
from lsqsolve.spaces._mpi import raise_on_all_ranks, require_same


def guess_is_useless(residual: float, b_norm: float, eps: float) -> bool:
    """Whether b would be lost in the rounding of b − A·x0, which no recurrence could notice."""
    return bool(residual > b_norm * eps**-0.25)


def btol_for_correction(btol: float, b_norm: float, residual: float) -> float:
    """The btol that, relative to the residual of a guess, asks what `btol` asks relative to b."""
    return min(1.0, btol * (b_norm / residual)) if residual else btol


@define(init=False, eq=False, repr=False, kw_only=True, getstate_setstate=False)
class DampedSolver(Solver):
    """Minimises ‖Ax − b‖² + damp²‖x‖² in one pass."""

    _options: DampedOptions
    _b: UVector | None = None  # kept only until the guess has been judged
    _guessed: bool = False

    _atol: float = derived(0.0)  # the options, raised to what the precision allows
    _btol: float = derived(0.0)
    _conlim: float = derived(0.0)

    @classmethod
    def _iterate_fields(cls, fields: dict[str, Any]) -> dict[str, Any]:
        vectors = fields["vectors"]
        n = vectors.size(fields["process"].v)
        x, w = vectors.zeros(n), vectors.zeros(n)
        bound = vectors.huge / 4.0
        return {"vectors": vectors, "x": x, "w": w, "rhs_norm": fields["b_norm"], "bound": bound}

    def _set_guess(self, x0: Any) -> None:
        vectors, iterate = self._vectors, self._iterate
        require_same(self._space, {"whether x0 is given": x0 is not None})
        if x0 is None:
            return
        with raise_on_all_ranks(self._space):
            iterate.x = vectors.assign(iterate.x, x0, "x0")
        iterate.x_norm = vectors.norm(None, iterate.x)
        if not iterate.x_norm <= iterate.bound:
            raise ValueError(
                f"x0 must be finite, and its length within the range of {vectors.dtype}"
            )
        if iterate.x_norm and self._b_norm:
            self._guessed, self._b, iterate.rhs_norm = True, vectors.copy(self._process.u), nan
        else:
            iterate.clear()

    def _configure(self) -> None:
        super()._configure()
        options, eps = self._options, self._vectors.eps
        self._atol = max(self._tolerance(options.atol), eps)
        self._btol = max(self._tolerance(options.btol), eps)
        self._conlim = min(options.conlim or 1.0 / eps, 1.0 / eps)

    def _open(self) -> Action | None:
        if not self._guessed:
            return super()._open()
        return self._ask(Phase.GUESS, self._offer_guess())

    def _offer_guess(self) -> Action:
        process, combine = self._process, self._vectors.combine
        process.u = combine(process.u, self._b, 0.0, 1.0)
        process.v = combine(process.v, self._iterate.x, 0.0, -1.0)
        return Action.FORWARD

    def _absorb_guess(self) -> Action | None:
        vectors, process, iterate = self._vectors, self._process, self._iterate
        damp, b, self._b = self._options.damp, self._b, None
        residual = hypot(vectors.norm(process.u), damp * iterate.x_norm)
        if not isfinite(residual):
            return self._conclude(Reason.NOT_FINITE)
        if guess_is_useless(residual, self._b_norm, vectors.eps):
            iterate.clear()
            process.u = vectors.combine(process.u, b, 0.0, 1.0)
            self._guessed, residual = False, self._b_norm
        elif damp:
            # The correction's right-hand side is [b − A·x0; −damp·x0]. The usual rotations
            # assume that its lower part is zero, so the process runs on [A; damp·I] itself.
            process.tail, process.damp = vectors.scale(vectors.copy(iterate.x), -damp), damp
        iterate.rhs_norm = residual
        return self._begin_process(residual)

    def _advance(self, column: Column) -> Action | None:
        k = self._k = column.k
        if k == 0:
            self._iterate.begin(column, self._options.damp if not self._process.damp else 0.0)
            column.turn_v()
        elif not self._iterate.advance(column):
            return self._conclude(Reason.NOT_FINITE)
        return self._review()

    def _verdict(self) -> Reason | None:
        it = self._iterate
        rbar, a_tol = it.rbar, self._atol * it.a_norm
        if (
            it.grad <= a_tol * rbar
            or rbar * it.rhs_norm <= self._btol * self._b_norm + a_tol * it.x_norm
        ) and (self._k >= self._patience or it.grad == 0.0):
            return self._kind_of_convergence()
        if it.a_cond >= self._conlim and self._options.ctest is ConvergenceTest.SOLVER:
            asked = 0.0 < self._options.conlim <= it.a_cond
            return Reason.CONDITION_LIMIT if asked else Reason.CONDITION_AT_PRECISION
        return None

    def _kind_of_convergence(self) -> Reason:
        it = self._iterate
        if self._k == 0 and it.grad == 0.0 and not self._guessed:
            return Reason.ZERO_SOLUTION

        def compatible(atol: float, btol: float) -> bool:
            return it.rbar * it.rhs_norm <= btol * self._b_norm + atol * it.a_norm * it.x_norm

        atol, btol = self._tolerance(self._options.atol), self._tolerance(self._options.btol)
        if compatible(atol, btol):
            return Reason.COMPATIBLE
        at_precision = compatible(self._atol, self._btol)
        if it.grad <= atol * it.a_norm * it.rbar and not (at_precision and it.grad == 0.0):
            return Reason.LEAST_SQUARES
        return Reason.COMPATIBLE_AT_PRECISION if at_precision else Reason.LEAST_SQUARES_AT_PRECISION

    def _conclude(self, reason: Reason) -> Action:
        x_norm = self._vectors.norm(None, self._iterate.x)
        return self._finish(reason, self._iterate.point(self._options.damp, x_norm))

    def _point(self) -> Point:
        return self._iterate.point(self._options.damp)

    def _multiplier_and_objective(self, point: Point) -> tuple[float, float]:
        rbar_norm = hypot(point.r_norm, point.damp * point.x_norm)
        return point.damp * point.damp, rbar_norm * rbar_norm

    def _check_reopening(self) -> None:
        if not self._x_is_as_delivered():
            raise ProtocolError("x has been changed since the solve ended, so it cannot be resumed")

    def _exit_code(self, codes: dict[Reason, int], otherwise: int) -> int | None:
        return None if self._reason is Reason.RUNNING else codes.get(self._reason, otherwise)
