"""The vocabulary that a solver and its caller share."""

from enum import Enum, IntEnum
from math import inf

from attrs import asdict, fields, frozen

from lsqsolve._help import PlainHelp

__all__ = [
    "Action",
    "AdjointWarning",
    "CheckpointError",
    "ConvergenceTest",
    "ConvergenceWarning",
    "Info",
    "ProtocolError",
    "Reason",
    "Status",
]


class Action(IntEnum):
    """What a solver asks of its caller, with SPRAL's numbers.

    Attributes
    ----------
    DONE
        The solve is over. This is the only falsy action.
    ADJOINT
        Set ``v := v + Aᵀu``, with the conjugate transpose for complex data.
    FORWARD
        Set ``u := u + Av``.
    TEST
        Look at ``info`` and, if it is good enough, call ``stop()``.
    RESET
        Set ``u := b``.
    RESIDUAL
        `NLS` only: set ``r`` to the residual at ``trial``.
    JACOBIAN
        `NLS` only: the products that follow are with the Jacobian at ``x``.

    Warnings
    --------
    3 is ``Action.TEST`` but ``Status.ADJOINT``. Compare with names, never across the two enums.

    Examples
    --------
    >>> from lsqsolve import LSQR, Action
    >>> LSQR([1.0, 2.0], 2).step() is Action.ADJOINT
    True
    """

    DONE = 0
    ADJOINT = 1
    FORWARD = 2
    TEST = 3
    RESET = 4
    RESIDUAL = 5
    JACOBIAN = 6


class Status(IntEnum):
    """Where a solver stands, with GALAHAD's numbers.

    Attributes
    ----------
    START, RESTART
        New, or restarted or resumed, and not yet stepped.
    FORWARD, ADJOINT, RESET, TEST, RESIDUAL, JACOBIAN
        Waiting for the `Action` of that name.
    CONVERGED
        Finished within the tolerances.
    INFEASIBLE, ILL_CONDITIONED, ITERATION_LIMIT, TIME_LIMIT, ON_BOUNDARY, NOT_FINITE, STOPPED
        Finished otherwise. ``info.reason`` says more.

    Examples
    --------
    >>> from lsqsolve import LSQR, lsqr
    >>> LSQR([1.0], 1).status, lsqr([[2.0]], [1.0]).status
    (<Status.START: 1>, <Status.CONVERGED: 0>)
    """

    CONVERGED = 0
    START = 1
    FORWARD = 2
    ADJOINT = 3
    RESET = 4
    RESTART = 5
    TEST = 6
    RESIDUAL = 7
    JACOBIAN = 8
    INFEASIBLE = -5
    ILL_CONDITIONED = -16
    ITERATION_LIMIT = -18
    TIME_LIMIT = -19
    ON_BOUNDARY = -30
    NOT_FINITE = -78
    STOPPED = -82


class ConvergenceTest(IntEnum):
    """Who decides that a solve has converged: the values of the option ``ctest``.

    Attributes
    ----------
    CALLER, CALLER_WITH_NORMS
        Only the caller, at a ``TEST``. SPRAL skips the norms for the first; here both have them.
    SOLVER
        The solver, by its tolerances.

    Examples
    --------
    >>> from lsqsolve import LSQR, Action, ConvergenceTest
    >>> solver = LSQR([1.0, 1.0], 2, ctest=ConvergenceTest.CALLER, itn_test=1)
    >>> while solver.step():
    ...     if solver.action is Action.FORWARD:
    ...         solver.u += solver.v * [1.0, 2.0]
    ...     elif solver.action is Action.ADJOINT:
    ...         solver.v += solver.u * [1.0, 2.0]
    ...     elif solver.info.r_norm < 1.0:
    ...         solver.stop()
    >>> solver.status.name, solver.info.iter
    ('STOPPED', 1)
    """

    CALLER = 1
    CALLER_WITH_NORMS = 2
    SOLVER = 3


class Reason(Enum):
    """Why a solve ended, in more detail than `Status`.

    Attributes
    ----------
    message : str
        The reason as a sentence.

    Examples
    --------
    >>> from lsqsolve import lsqr
    >>> reason = lsqr([[1.0, 2.0]], [0.0]).info.reason
    >>> reason, reason.message
    (Reason.ZERO_SOLUTION, 'x = 0 is the exact solution.')
    """

    RUNNING = None, "The solve has not finished."
    ZERO_SOLUTION = Status.CONVERGED, "x = 0 is the exact solution."
    COMPATIBLE = Status.CONVERGED, "Ax = b holds to within atol and btol."
    LEAST_SQUARES = Status.CONVERGED, "x is a least-squares solution to within atol."
    COMPATIBLE_AT_PRECISION = Status.CONVERGED, "Ax = b holds as closely as rounding allows."
    LEAST_SQUARES_AT_PRECISION = (
        Status.CONVERGED,
        "x is a least-squares solution as closely as rounding allows.",
    )
    GRADIENT = Status.CONVERGED, "The gradient is within stop_relative or stop_absolute."
    GRADIENT_AT_PRECISION = (
        Status.CONVERGED,
        "The gradient is as small as rounding allows, which may be above the tolerance.",
    )
    FRACTION_OF_OPTIMUM = Status.CONVERGED, "x achieves fraction_opt of the best decrease."
    CONDITION_LIMIT = Status.ILL_CONDITIONED, "The estimate of the condition number passed conlim."
    CONDITION_AT_PRECISION = (
        Status.ILL_CONDITIONED,
        "The estimate of the condition number is too large for this precision.",
    )
    STALLED = Status.ILL_CONDITIONED, "Repeated passes did not agree on the multiplier."
    ERROR_AT_PRECISION = (
        Status.ILL_CONDITIONED,
        "Rounding keeps the bound x_error above xtol in this precision.",
    )
    ERROR_UNBOUNDED = (
        Status.ILL_CONDITIONED,
        "The multiplier is 0, so xtol can be shown to hold only with least_singular_value.",
    )
    NO_CLEAR_MINIMUM = (
        Status.ILL_CONDITIONED,
        "Cross-validation has no clear minimum, so the data do not settle the multiplier.",
    )
    INFEASIBLE = (
        Status.INFEASIBLE,
        "No x fits to within noise. x is the least-squares solution, and r_norm its residual.",
    )
    ITERATION_LIMIT = Status.ITERATION_LIMIT, "The iteration limit itmax was reached."
    BOUNDARY_LIMIT = Status.ITERATION_LIMIT, "The limit itmax_on_boundary was reached."
    NEWTON_LIMIT = Status.ITERATION_LIMIT, "The multiplier was not found within bitmax steps."
    SPACE_LIMIT = (
        Status.ITERATION_LIMIT,
        "x is the best point in the Krylov space already built, but not within the tolerance.",
    )
    TIME_LIMIT = Status.TIME_LIMIT, "The time limit was reached."
    STEIHAUG_TOINT = Status.ON_BOUNDARY, "x is the point where the iterates met the boundary."
    NOT_FINITE = Status.NOT_FINITE, "A product held NaN or infinity, or x would have overflowed."
    STOPPED = Status.STOPPED, "The caller asked to stop."

    # Those that only NLS gives.
    ZERO_RESIDUAL = Status.CONVERGED, "The residual is zero, but for a negligible change in x."
    SMALL_DECREASE = (
        Status.CONVERGED,
        "No step promises to reduce the sum of squares by more than ftol.",
    )
    SMALL_STEP = (
        Status.CONVERGED,
        "The Gauss-Newton step changes no variable by more than the share xtol.",
    )
    STATIONARY_AT_PRECISION = (
        Status.CONVERGED,
        "x is a stationary point as closely as rounding allows.",
    )
    NO_PROGRESS = (
        Status.ILL_CONDITIONED,
        "No step reduces the residual, although x is not a stationary point.",
    )
    JACOBIAN_MISMATCH = (
        Status.ILL_CONDITIONED,
        "The Jacobian does not fit the residual, so x cannot be judged.",
    )
    EVALUATION_LIMIT = Status.ITERATION_LIMIT, "The limit max_evaluations was reached."
    PRODUCT_LIMIT = Status.ITERATION_LIMIT, "The limit max_products was reached."

    def __init__(self, status: Status | None, message: str) -> None:
        self.message = message

    def __repr__(self) -> str:
        return f"Reason.{self.name}"


def status_after(reason: Reason) -> Status | None:
    """The status of a solve that ended for this reason, or None if it is running."""
    status: Status | None = reason.value[0]
    return status


@frozen(getstate_setstate=False)
class Info(metaclass=PlainHelp):
    """A snapshot of a solve. The norms come from recurrences; one not yet known is NaN.

    Attributes
    ----------
    converged : bool
        Whether the status is ``CONVERGED``.
    reason : Reason
        Why the solve ended.
    iter : int
        Iterations that built the Krylov space. A restart does not set it back.
    iter_pass2 : int
        Iterations spent forming x again, since the last restart.
    products : int
        Products with A or Aᵀ asked for in the solver's life.
    r_norm : float
        ‖b − Ax‖.
    rbar_norm : float
        √(‖b − Ax‖² + λ‖x‖²).
    grad_norm : float
        ‖Aᵀ(Ax − b) + λx‖.
    x_norm : float
        ‖x‖.
    multiplier : float
        λ.
    obj : float
        The function that the solver minimises, at x.
    a_norm : float
        An estimate of the Frobenius norm of [A; √λ I].
    a_cond : float
        An estimate of the condition number of [A; √λ I].
    x_error : float
        A bound on the distance from x to the exact solution. Its allowance for rounding is
        calibrated on random problems, not proved. It is infinite unless λ > 0 or
        ``least_singular_value`` was given.

    Examples
    --------
    >>> from lsqsolve import lsqr
    >>> info = lsqr([[3.0]], [25.0], damp=4.0).info
    >>> info.converged, round(info.x_norm, 6), round(info.r_norm, 6), info.multiplier
    (True, 3.0, 16.0, 16.0)
    """

    converged: bool
    reason: Reason
    iter: int
    iter_pass2: int
    products: int
    r_norm: float
    rbar_norm: float
    grad_norm: float
    x_norm: float
    multiplier: float
    obj: float
    a_norm: float
    a_cond: float
    x_error: float = inf

    def __getstate__(self) -> dict[str, object]:
        return asdict(self)

    def __setstate__(self, state: dict[str, object]) -> None:
        for field in fields(Info):  # an older pickle lacks the later ones
            object.__setattr__(self, field.name, state.get(field.name, field.default))


class ProtocolError(RuntimeError):
    """The caller broke the protocol. The solver is unchanged, so the call can be made again.

    Examples
    --------
    >>> from lsqsolve import LSQR, ProtocolError
    >>> try:
    ...     LSQR([1.0], 1).resume()
    ... except ProtocolError:
    ...     print("only a finished solver can be resumed")
    only a finished solver can be resumed
    """


class CheckpointError(ValueError):
    """A checkpoint cannot be read, or does not belong to the problem at hand.

    Examples
    --------
    >>> from lsqsolve import CheckpointError, lsqr
    >>> first = lsqr([[1.0]], [1.0], checkpoint="solve.npz")
    >>> try:
    ...     lsqr([[1.0]], [2.0], checkpoint="solve.npz")
    ... except CheckpointError:
    ...     print("the file holds a solve with another b")
    the file holds a solve with another b
    """


class ConvergenceWarning(RuntimeWarning):
    """A solve ended without converging, and the caller had not asked it to stop.

    A nonlinear fit also gives it for variables that have no effect where it ends.

    Examples
    --------
    To make an unconverged solve raise, turn the warning into an error.

    >>> import warnings
    >>> from lsqsolve import ConvergenceWarning, lsqr
    >>> with warnings.catch_warnings(action="error", category=ConvergenceWarning):
    ...     lsqr([[1.0, 0.0], [0.0, 2.0]], [1.0, 1.0], itmax=1)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    lsqsolve.protocol.ConvergenceWarning: LSQR did not converge in 1 ...
    """


class AdjointWarning(RuntimeWarning):
    """The products supplied for Aᵀ are not the adjoint of those supplied for A.

    Examples
    --------
    A running sum is not its own adjoint.

    >>> import warnings
    >>> import numpy as np
    >>> from lsqsolve import AdjointWarning, Operator, check_adjoint
    >>> with warnings.catch_warnings(action="error", category=AdjointWarning):
    ...     check_adjoint(Operator((5, 5), np.cumsum, np.cumsum))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    lsqsolve.protocol.AdjointWarning: rmatvec is not the adjoint of matvec ...
    """
