"""nls, the one-call function."""

from collections.abc import Callable
from functools import partial
from typing import Any, Unpack

from attrs import field, frozen

from lsqsolve._warn import warn
from lsqsolve.drivers._loop import Path, Watch, drive_watched
from lsqsolve.drivers._saving import resumed_or
from lsqsolve.nonlinear._info import NlsInfo
from lsqsolve.nonlinear._model import Function, Model
from lsqsolve.nonlinear._options import NlsKeywords, NlsOptions
from lsqsolve.nonlinear._serving import Server
from lsqsolve.nonlinear._setup import new_stepper
from lsqsolve.nonlinear._solver import NLS, checked_options
from lsqsolve.operators._arrays import flat
from lsqsolve.protocol import CheckpointError, ConvergenceWarning, Reason, Status
from lsqsolve.solvers._keywords import showing_options
from lsqsolve.solvers._setup import check_stream
from lsqsolve.solvers._shell import holding, stepper_of
from lsqsolve.spaces._mpi import raise_on_all_ranks, require_same

_ADVICE = {
    Reason.NO_PROGRESS: "The residual may be noisy, not smooth, or not finite just beyond x, or "
    "the problem too ill-conditioned for this precision. Check the Jacobian, or try another x0.",
    Reason.ITERATION_LIMIT: "Raise it, or loosen ftol.",
    Reason.NOT_FINITE: "Here it is the Jacobian at result.x that is not finite.",
}


@frozen(eq=False)
class NlsResult:
    """The outcome of `nls`. Printing it gives a short summary.

    Attributes
    ----------
    x : array or pytree
        The best point seen, in the form of x0.
    status : Status
        How the fit ended.
    info : NlsInfo
        The counts, and the norms at x. With weights they are those of the weighted residual.
    solver : NLS
        The solver, to save or to resume in a loop of your own.
    history : tuple of NlsInfo
        With ``history=True``, the ``info`` after each accepted step.
    """

    x: Any
    status: Status
    info: NlsInfo
    solver: NLS
    history: tuple[NlsInfo, ...] = field(repr=False)

    def __str__(self) -> str:
        info = self.info
        return (
            f"{self.status.name}: {info.reason.message}\n"
            f"NLS, iterations {info.iter}, evaluations {info.evaluations}, "
            f"products {info.products}\n"
            f"r_norm {info.r_norm:.6g}, x_norm {info.x_norm:.6g}, grad_norm {info.grad_norm:.1e}"
        )


@showing_options(NlsOptions)
def nls(
    residual: Function,
    x0: Any,
    jacobian: Function | None = None,
    *,
    weights: Any = None,
    inverse_scale: Any = "auto",
    callback: Callable[[NLS], object] | None = None,
    progress: bool = False,
    checkpoint: Path | None = None,
    checkpoint_every: float = 60.0,
    **options: Unpack[NlsKeywords],
) -> NlsResult:
    """Minimise ‖W·residual(x)‖ from x0, by a Gauss–Newton method. There are no bounds on x.

    Parameters
    ----------
    residual : callable
        ``residual(x)`` returns the residuals, as an array of any shape. In PyTorch and JAX it
        may return a pytree. NaN or infinity rejects a step, but is an error at x0.
    x0 : array or pytree
        The starting point. It sets the array library, the device and the working dtype.
    jacobian : callable, optional
        ``jacobian(x)`` returns a dense or sparse matrix or an operator, of shape (m, n). Without
        it, PyTorch and JAX linearise the residual, and NumPy's is differenced, which takes at
        least 2n evaluations and a dense matrix.
    weights : array or operator, optional
        W: a vector of multipliers for the residuals, such as 1/σ, or a matrix or operator.
    inverse_scale : "auto", "columns", array or None, default "auto"
        How steps are measured, as for `NLS`. A vector may have the form of x0.
    callback : callable, optional
        Called with the solver after each accepted step. It may call ``solver.stop()``, and finds
        x in the form of x0 as ``solver.unflatten(solver.x)``.
    progress : bool
        Whether to show a progress bar (extra ``progress``).
    checkpoint : str or path, optional
        A file to save the fit in, and to resume it from if it exists.
    checkpoint_every : float
        Seconds between saves. Ctrl-C, an exception in your functions and the end also cause one.
    **options

    Returns
    -------
    result
        ``x`` in the form of x0, ``status``, ``info``, ``history`` and the ``solver``.

    Warns
    -----
    ConvergenceWarning
        If the fit ends unconverged, other than by a stop that was asked for.
    RuntimeWarning
        If the Jacobian does not fit the residual.

    Examples
    --------
    >>> import numpy as np
    >>> from lsqsolve import nls
    >>> t = np.linspace(0, 4, 20)
    >>> y = 3 * np.exp(-0.5 * t)
    >>> result = nls(lambda x: x[0] * np.exp(-x[1] * t) - y, [1.0, 1.0])
    >>> result.x.round(6), result.status.name
    (array([3. , 0.5]), 'CONVERGED')
    """
    given: dict[str, Any] = dict(options)
    dtype, space, out = (given.pop(name, None) for name in ("dtype", "space", "out"))
    watch = Watch(
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
    )
    with raise_on_all_ranks(space):
        watch.check()
        check_stream(out)
        model = Model(residual, x0, jacobian=jacobian, dtype=dtype, space=space)
        checked = checked_options({"check_jacobian": not model.uses_differences} | given, "nls")
        if not (inverse_scale is None or isinstance(inverse_scale, str)):
            inverse_scale = flat(inverse_scale, "inverse_scale", model.x_layout)
    require_same(space, watch.facts() | {"whether jacobian is given": jacobian is not None})
    r0 = model.begin(weights)
    stepper = new_stepper(
        model.x0,
        model.vectors.size(r0),
        inverse_scale=inverse_scale,
        options=checked,
        vectors=model.vectors,
        space=space,
        out=out,
    )
    solver = holding(NLS, stepper)
    if checkpoint is not None:
        stepper.origin = (*model.vectors.fingerprint(r0), solver.info.x_norm)
        solver = resumed_or(solver, checkpoint, given=given, check=partial(_require_same, solver))
    stepper_of(solver).layout = model.x_layout
    drive_watched(Server(solver, model, r0), watch)

    info = solver.info
    if not info.converged and info.reason is not Reason.STOPPED:
        message = f"NLS did not converge: {info.reason.message} {_ADVICE.get(info.reason, '')}"
        warn(message.rstrip(), ConvergenceWarning)
    x = solver.unflatten(model.vectors.copy(solver.x))
    return NlsResult(x=x, status=solver.status, info=info, solver=solver, history=solver.history)


def _require_same(solver: NLS, loaded: NLS) -> None:
    """Raise unless a loaded fit began as this new one does."""
    fresh, saved = stepper_of(solver), stepper_of(loaded)
    vectors = fresh.vectors
    if saved.shape != fresh.shape:
        raise CheckpointError(f"it holds a fit of shape {saved.shape}")
    if not saved.origin:
        raise CheckpointError("it was not written by nls(checkpoint=), so its problem is unknown")
    *r_saved, x_saved = saved.origin
    *r_fresh, x_fresh = fresh.origin
    same_x = abs(x_saved - x_fresh) <= vectors.agreement * x_fresh
    if not (same_x and vectors.same_fingerprint(r_saved, r_fresh)):
        raise CheckpointError("it began with another x0, residual or weights")
