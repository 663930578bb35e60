"""What to tell a caller whose solve has not converged, or has met the limit of its precision."""

from typing import Any

from lsqsolve.drivers._task import Task
from lsqsolve.methods._accuracy import PROMISED_ERROR
from lsqsolve.preconditioners._stored import STUCK, Waiting, may_factorise
from lsqsolve.protocol import Info, Reason, Status
from lsqsolve.spaces._dtypes import is_below_double

_ASKED_FOR = Reason.STOPPED, Reason.STEIHAUG_TOINT, Reason.SPACE_LIMIT
_UNEVEN = 10.0  # a smaller spread of the column lengths leaves their scaling little to gain


def why_unconverged(task: Task[Any], info: Info) -> str | None:
    """The text of a warning, or None if the solve has converged or ended as it was asked to."""
    if info.converged or info.reason in _ASKED_FOR:
        return None
    if info.reason is Reason.NO_CLEAR_MINIMUM:
        return (
            f"{info.reason.message} x is the solution for a best guess, {info.multiplier:.3g}. "
            "If you know the noise level, use lsdp. If b has no noise, use lsqr."
        )
    text = (
        f"{task.stepper.name} did not converge in {info.iter} iterations "
        f"({task.solver.status.name}). {info.reason.message} "
        f"The gradient's norm is {info.grad_norm:.1e}. {_advice(task, info)}"
    )
    return text.strip()


def why_imprecise(task: Task[Any], info: Info) -> str | None:
    """The text of a warning if a converged solve has asked too much of its precision."""
    if not info.converged:
        return None
    stepper, dtype = task.stepper, task.transform.vectors.dtype
    noise = stepper.options.residual_bound()
    if 0.0 < noise < info.r_norm / 2.0:
        return (
            f"{stepper.name} cannot fit b to within noise in {dtype}: rounding leaves a residual "
            f"of {info.r_norm:.1e}. Pass a noise well above that{_or_double_precision(task)}."
        )
    if stepper.options.has_tolerance() or not (error := task.likely_error()) > PROMISED_ERROR:
        return None
    return (
        f"{stepper.name} converged as far as {dtype} allows, but x may be wrong by "
        f"{f'{error:.0%}' if error < 1.0 else 'its whole length'}, since the problem is too "
        f"ill-conditioned for that precision. {_better_conditioning(task)}"
        f"{_or_double_precision(task)}."
    )


def _advice(task: Task[Any], info: Info) -> str:
    if task.solver.status is Status.NOT_FINITE:
        return task.transform.system.where_not_finite()
    if info.reason is Reason.INFEASIBLE:
        if task.stepper.likely_error() > PROMISED_ERROR:
            return (
                f"The least residual that {task.transform.vectors.dtype} can reach is "
                f"{info.r_norm:.6g}: pass a noise above that{_or_double_precision(task)}."
            )
        return f"The least residual is {info.r_norm:.6g}: noise must be above that."
    if info.reason is Reason.ERROR_AT_PRECISION:
        return f"x_error is {info.x_error:.1e}. Try a looser xtol, or more damping."
    if info.reason is Reason.CONDITION_LIMIT:
        return f"{_better_conditioning(task)}, or conlim=0 to go on regardless."
    if info.reason is Reason.CONDITION_AT_PRECISION:
        return f"{_better_conditioning(task)}{_or_double_precision(task)}."
    return _at_the_iteration_limit(task) if info.reason is Reason.ITERATION_LIMIT else ""


def _at_the_iteration_limit(task: Task[Any]) -> str:
    options = task.stepper.options
    if not options.has_fixed_damp:
        return "Try a larger itmax, a looser stop_relative, or columns of A that are better scaled."
    text = (
        f"{_better_conditioning(task)}, looser tolerances, or a larger itmax "
        "(with conlim=0 if A is ill-conditioned)."
    )
    if options.itmax is not None and options.reorthogonalise == "auto" and not options.has_bounds:
        text += (
            " If itmax is meant to regularise, pass reorthogonalise=0, as other packages do: "
            "reorthogonalised iterations get further, and so reach the noise in b much sooner."
        )
    return text


def _or_double_precision(task: Task[Any]) -> str:
    return ", or double precision" if is_below_double(task.transform.vectors.eps) else ""


def _may_factorise(task: Task[Any]) -> bool:
    """Whether "auto" might lead to a factorisation that has not been tried."""
    system, options = task.transform.system, task.stepper.options
    has_matrix = system.scaling is not None and system.scaling.diagonal is None
    if options.has_bounds or has_matrix or isinstance(task.built, Waiting):
        return False
    return may_factorise(system, options)


def _better_conditioning(task: Task[Any]) -> str:
    system, reason = task.transform.system, task.stepper.reason
    if not task.stepper.options.has_fixed_damp:
        return "Try stronger regularisation"
    auto = 'precond="auto", ' if reason in STUCK and _may_factorise(task) else ""
    if task.transform.is_precond:
        scaling = "a better precond, "
    elif not system.has_column_lengths:
        scaling = "a precond, "
    elif reason is Reason.ITERATION_LIMIT:  # a short solve would not repay measuring them
        scaling = '(if the columns differ in length) precond="columns", '
    else:
        lengths, xp = system.column_lengths, system.vectors.xp
        is_short = xp.logical_and(lengths > 0.0, lengths < xp.max(lengths) / _UNEVEN)
        scaling = 'precond="columns", ' if bool(xp.any(is_short)) else ""
    return f"Try {auto}{scaling}more damping (damp=)"
