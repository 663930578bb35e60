"""What to tell a caller whose solve has not converged."""

from typing import Any

from lsqsolve.drivers._task import Task
from lsqsolve.protocol import Info, Reason, Status
from lsqsolve.spaces._dtypes import is_below_double

_ASKED_FOR = Reason.STOPPED, Reason.STEIHAUG_TOINT, Reason.SPACE_LIMIT


def why_unconverged(task: Task[Any], info: Info) -> str | None:
    """The text of a warning, or None if the solve has converged or ended as it was asked to."""
    if info.converged or info.reason in _ASKED_FOR:
        return None
    text = (
        f"{task.stepper.name} did not converge in {info.iter} iterations "
        f"({task.solver.status.name}). {info.reason.message} "
        f"The gradient's norm is {info.grad_norm:.1e}. {_advice(task, info)}"
    )
    return text.strip()


def _advice(task: Task[Any], info: Info) -> str:
    if task.solver.status is Status.NOT_FINITE:
        return task.transform.system.where_not_finite()
    if info.reason is Reason.INFEASIBLE:
        return f"The least residual is {info.r_norm:.6g}: noise must be at least that."
    if info.reason is Reason.ERROR_AT_PRECISION:
        return f"x_error is {info.x_error:.1e}. Try a looser xtol, or more damping."
    if info.reason is Reason.CONDITION_LIMIT:
        return f"{_better_conditioning(task)}, or conlim=0 to go on regardless."
    if info.reason is Reason.CONDITION_AT_PRECISION:
        is_single = is_below_double(task.transform.vectors.eps)
        return f"{_better_conditioning(task)}{', or double precision' if is_single else ''}."
    if info.reason is not Reason.ITERATION_LIMIT:
        return ""
    if task.stepper.options.has_fixed_damp:
        return (
            f"{_better_conditioning(task)}, looser tolerances, or a larger itmax "
            "(with conlim=0 if A is ill-conditioned)."
        )
    return "Try a larger itmax, a looser stop_relative, or columns of A that are better scaled."


def _better_conditioning(task: Task[Any]) -> str:
    if task.transform.is_precond:
        scaling = "a better precond"
    elif task.transform.system.has_column_lengths:
        scaling = 'precond="columns"'
    else:
        scaling = 'a precond (for a stored matrix, precond="columns")'
    return f"Try {scaling}, more damping (damp=)"
