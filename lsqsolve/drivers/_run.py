"""Driving any solver to its end."""

from collections.abc import Callable
from typing import Any, TypeVar

from lsqsolve._warn import warn
from lsqsolve.drivers._inputs import Inputs, Problem
from lsqsolve.drivers._loop import Path, Watch, drive
from lsqsolve.drivers._matching import adopt_if_new, check_same_problem
from lsqsolve.drivers._result import Result, result_of
from lsqsolve.drivers._transform import Transform
from lsqsolve.protocol import ConvergenceWarning, Reason, Status
from lsqsolve.solvers._solver import Solver, stepper_of
from lsqsolve.spaces._mpi import raise_on_all_ranks

_S = TypeVar("_S", bound=Solver)

_ASKED_FOR = Reason.STOPPED, Reason.STEIHAUG_TOINT, Reason.SPACE_LIMIT


def run(
    solver: _S,
    A: Any,
    b: Any,
    *,
    weights: Any = None,
    precond: Any = None,
    inverse_scale: Any = None,
    callback: Callable[[_S], object] | None = None,
    progress: bool = False,
    checkpoint: Path | None = None,
    checkpoint_every: float = 60.0,
) -> Result[_S]:
    """Serve a solver until it is done, whether it is new, loaded, resumed or restarted.

    Parameters
    ----------
    solver : LSQR, LSMR, LSTR or LSRT
        The solver, at any step. Its pending product is done unless it has been already.
    A : array, sparse array or operator
        As for `lsqr`.
    b : array
        The right-hand side that the solve began with.
    weights, precond, inverse_scale : optional
        Those that the solve began with. A new solver must have been made with Wb.
    callback, progress, checkpoint, checkpoint_every : optional
        As for `lsqr`, except that the checkpoint is only written, never read.

    Returns
    -------
    Result
        ``x``, ``status``, ``info`` and the solver.

    Raises
    ------
    ValueError
        If the problem is not the one that the solve began with.

    Warns
    -----
    ConvergenceWarning
        If the solve ends unconverged, other than by a stop that was asked for.
    """
    if not isinstance(solver, Solver):
        raise TypeError(f"solver must be an LSQR, LSMR, LSTR or LSRT object, not {solver!r}")
    stepper = stepper_of(solver)
    problem = Problem(A, b, weights=weights, precond=precond, inverse_scale=inverse_scale)
    watch = Watch(
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
    )
    with raise_on_all_ranks(stepper.space):
        if stepper.takes_precond and inverse_scale is not None:
            raise TypeError(f"{stepper.name} takes precond=, not inverse_scale=")
        if not stepper.takes_precond and precond is not None:
            raise TypeError(f"{stepper.name} takes inverse_scale=, not precond=")
        if stepper.frame.damp and precond is None:
            raise ValueError("the solve began with precond: pass the same precond= again")
        watch.check()
        inputs = Inputs(problem, space=stepper.space)
        transform = inputs.transform(stepper.vectors, stepper.frame.damp)
    adopt_if_new(solver, transform)
    check_same_problem(solver, transform, ValueError)
    return complete(solver, transform, watch)


def complete(solver: _S, transform: Transform, watch: Watch) -> Result[_S]:
    drive(solver, transform, watch)
    result = result_of(solver, transform)
    info = result.info
    if result.status is not Status.CONVERGED and info.reason not in _ASKED_FOR:
        warn(
            f"{stepper_of(solver).name} did not converge in {info.iter} iterations "
            f"({result.status.name}). "
            f"{info.reason.message} The gradient's norm is {info.grad_norm:.1e}.",
            ConvergenceWarning,
        )
    return result
