"""nls, the one-call function."""

from collections.abc import Callable, Sequence
from functools import partial
from math import sqrt
from typing import Any, Unpack

import numpy as np
from attrs import asdict, evolve, field, frozen

from lsqsolve._help import PlainHelp
from lsqsolve._warn import warn
from lsqsolve.backends import outside_compilers
from lsqsolve.drivers._covariance import Covariance, CovarianceRequest
from lsqsolve.drivers._loop import Path, Watch, drive_watched
from lsqsolve.drivers._saving import resumed_or
from lsqsolve.nonlinear._info import NlsInfo
from lsqsolve.nonlinear._loss import LOSSES, effective_norm
from lsqsolve.nonlinear._model import Function, Model
from lsqsolve.nonlinear._options import NlsKeywords, NlsOptions, checked_options
from lsqsolve.nonlinear._serving import Server
from lsqsolve.nonlinear._solver import NLS
from lsqsolve.operators._arrays import flat
from lsqsolve.operators._factors import Factor
from lsqsolve.protocol import CheckpointError, ConvergenceWarning, Reason, Status
from lsqsolve.solvers._keywords import showing_options
from lsqsolve.solvers._shell import stepper_of
from lsqsolve.spaces._mpi import raise_on_all_ranks, require_same

_ADVICE = {
    Reason.NO_PROGRESS: "The residual may be noisy (then compute it more accurately), not smooth, "
    "or not finite just beyond x, or the problem too ill-conditioned for this precision. "
    "Check the Jacobian, or try another x0.",
    Reason.ITERATION_LIMIT: "Raise it, or loosen ftol.",
    Reason.NOT_FINITE: "Here it is the Jacobian at result.x that is not finite. If x is on a "
    "bound, move the bound a little way inwards.",
}


@frozen(eq=False)
class NlsResult(metaclass=PlainHelp):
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
    residual : array or pytree
        The residual at x, times any weights, in the form that your function gives it.
    active : array or pytree
        In the form of x0: −1 where x is on its lower bound, 1 on its upper, and otherwise 0.
    covariance : array or None
        The covariance of the entries of the flat x that ``covariance=`` asked for.
    """

    x: Any
    status: Status
    info: NlsInfo
    solver: NLS
    history: tuple[NlsInfo, ...] = field(repr=False)
    residual: Any = field(default=None, repr=False)
    active: Any = field(default=None, repr=False)
    covariance: Any = field(default=None, repr=False)

    @property
    def converged(self) -> bool:
        """Whether the status is ``CONVERGED``."""
        return self.info.converged

    def __getstate__(self) -> dict[str, Any]:
        return asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in (dict.fromkeys(("residual", "active", "covariance")) | state).items():
            object.__setattr__(self, name, value)  # release 1.1 pickled none of those three

    def __str__(self) -> str:
        info = self.info
        return (
            f"{self.status.name}: {info.reason.message}\n"
            f"NLS, iterations {info.iter}, evaluations {info.evaluations}, "
            f"products {info.products}\n"
            f"r_norm {info.r_norm:.6g}, x_norm {info.x_norm:.6g}, grad_norm {info.grad_norm:.1e}"
        )


@showing_options(NlsOptions)
@outside_compilers
def nls(
    residual: Function,
    x0: Any,
    jacobian: Function | None = None,
    *,
    bounds: Any = None,
    weights: Any = None,
    inverse_scale: Any = "auto",
    covariance: bool | Sequence[int] | np.ndarray[Any, Any] = False,
    variance: float | None = None,
    callback: Callable[[NLS], object] | None = None,
    progress: bool = False,
    checkpoint: Path | None = None,
    checkpoint_every: float = 60.0,
    **options: Unpack[NlsKeywords],
) -> NlsResult:
    """Minimise ‖W·residual(x)‖ from x0, by a Gauss–Newton method.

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
    bounds : (lower, upper), optional
        Each a number or in the form of x0, or else SciPy's ``Bounds``. x0 must be within them,
        and the residual is evaluated nowhere else. Equal bounds fix a variable.
    weights : array or operator, optional
        W: a vector of multipliers for the residuals, such as 1/σ, or a matrix or operator.
    inverse_scale : "auto", "columns", array or None, default "auto"
        How steps are measured, as for `NLS`. A vector may have the form of x0.
    covariance : bool or list of int
        Whether to find the covariance s²(JᵀWᵀWJ)⁻¹ of the flat x, or of which of its entries. It
        takes one more Jacobian. An entry on a bound counts as fixed.
    variance : float, optional
        s², the variance of the noise in a weighted residual. By default the residual shows it.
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
        ``x`` in the form of x0, ``converged``, ``status``, ``info``, ``residual``, ``active``,
        ``covariance``, ``history`` and the ``solver``.

    Warns
    -----
    ConvergenceWarning
        If the fit ends unconverged, other than by a stop that was asked for.
    RuntimeWarning
        If the Jacobian does not fit the residual, or a variable has no effect on it.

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
    dtype, space, _ = (given.pop(name, None) for name in ("dtype", "space", "out"))
    watch = Watch(
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
    )
    with raise_on_all_ranks(space):
        watch.check()
        checked_options(given, "nls")
        model = Model(residual, x0, jacobian=jacobian, bounds=bounds, dtype=dtype, space=space)
        request = CovarianceRequest.read(covariance, variance, model.vectors.size(model.x0), space)
        if not (inverse_scale is None or isinstance(inverse_scale, str)):
            inverse_scale = flat(inverse_scale, "inverse_scale", model.x_layout)
    facts = {"whether jacobian is given": jacobian is not None, "covariance": request}
    require_same(space, watch.facts() | facts)
    with model.vectors.on_device():
        r0 = model.begin(weights)
        options.setdefault("check_jacobian", not model.uses_differences)
        solver = NLS(
            model.x0, r0.shape[0], bounds=model.box, inverse_scale=inverse_scale, **options
        )
        if checkpoint is not None:
            stepper_of(solver).origin = (*model.vectors.fingerprint(r0), solver.info.x_norm)
            solver = resumed_or(
                solver, checkpoint, given=given, check=partial(_require_same, solver)
            )
        stepper_of(solver).layout = model.x_layout
        drive_watched(Server(solver, model, r0), watch)

        info = solver.info
        if not info.converged and info.reason is not Reason.STOPPED:
            message = f"NLS did not converge: {info.reason.message} {_ADVICE.get(info.reason, '')}"
            warn(message.rstrip(), ConvergenceWarning)
        vectors, box = model.vectors, model.box
        active = (
            box.active(solver.x) if box else vectors.xp.zeros_like(solver.x, dtype=vectors.xp.int32)
        )
        return NlsResult(
            x=solver.unflatten(vectors.copy(solver.x)),
            status=solver.status,
            info=info,
            solver=solver,
            history=solver.history,
            residual=model.shaped_residual(solver.r),
            active=solver.unflatten(active),
            covariance=request and _covariance(request, solver, model, vectors.to_numpy(active)),
        )


def _covariance(request: CovarianceRequest, solver: NLS, model: Model, active: Any) -> Any:
    """None if the fit has ended without a finite residual and Jacobian."""
    stepper, vectors, r, r_norm = stepper_of(solver), model.vectors, solver.r, solver.info.r_norm
    if solver.status is Status.NOT_FINITE or not solver.info.evaluations:
        return None
    J, (fixed,), options = (
        model.jacobian(solver.x, r, model.residual),
        active.nonzero(),
        stepper.options,
    )
    if options.loss is not None:
        terms = LOSSES[options.loss](vectors.xp, vectors.xp.abs(r) / options.loss_scale)
        rows, free = stepper.shape[0], len(active) - len(fixed)
        r_norm = effective_norm(r, vectors, terms, rows=rows, idle=J.idle_rows(), n=free)
    lengths = stepper.machine.scaling.columns
    inverse = 1.0 / vectors.xp.where(lengths == 0.0, lengths + 1.0, lengths)
    J = evolve(J, scaling=Factor(inverse, "precond", len(active), vectors))
    accuracy = sqrt(model.eps) if model.uses_differences else 0.0
    return Covariance(request, J, space=stepper.space, fixed=fixed, accuracy=accuracy).at(r_norm)


def _require_same(solver: NLS, loaded: NLS) -> None:
    """Raise unless a loaded fit began as this new one does."""
    fresh, saved = stepper_of(solver), stepper_of(loaded)
    vectors = fresh.vectors
    if saved.shape != fresh.shape:
        raise CheckpointError(f"it holds a fit of shape {saved.shape}")
    one, other = saved.machine.box, fresh.machine.box
    if not (one.is_same(other) if one and other else one is other):
        raise CheckpointError("it began with other bounds")
    if not saved.origin:
        raise CheckpointError("it was not written by nls(checkpoint=), so its problem is unknown")
    *r_saved, x_saved = saved.origin
    *r_fresh, x_fresh = fresh.origin
    same_x = abs(x_saved - x_fresh) <= vectors.agreement * x_fresh
    if not (same_x and vectors.same_fingerprint(r_saved, r_fresh)):
        raise CheckpointError("it began with another x0, residual or weights")
