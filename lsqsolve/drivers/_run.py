"""Driving any solver to its end."""

from collections.abc import Callable, Container
from typing import Any, TypeVar

from lsqsolve.backends import outside_compilers
from lsqsolve.drivers._finishing import finish
from lsqsolve.drivers._inputs import Inputs, refuse_other_scaling
from lsqsolve.drivers._loop import Path, Watch, drive
from lsqsolve.drivers._matching import adopt_if_new, check_same_problem
from lsqsolve.drivers._result import Result
from lsqsolve.drivers._task import Task
from lsqsolve.solvers._solver import Solver, stepper_of
from lsqsolve.spaces._mpi import raise_on_all_ranks, require_same
from lsqsolve.stepping._linear import LinearStepper

_S = TypeVar("_S", bound=Solver)


@outside_compilers
def run(
    solver: _S,
    A: Any,
    b: Any,
    *,
    weights: Any = None,
    precond: Any = None,
    inverse_scale: Any = None,
    penalty: Any = None,
    verify: bool = False,
    callback: Callable[[_S], object] | None = None,
    progress: bool = False,
    checkpoint: Path | None = None,
    checkpoint_every: float = 60.0,
) -> Result[_S]:
    """Serve a solver until it is done, whether it is new, loaded, resumed or restarted.

    Parameters
    ----------
    solver : LSQR, LSMR, LSTR, LSRT, LSDP, LSCV or BLLS
        The solver, at any step. Its pending product is done unless it has been already.
    A : array, sparse array or operator
        As for `lsqr`.
    b : array
        The right-hand side that the solve began with.
    weights, precond, inverse_scale, penalty : optional
        Those that the solve began with. A new solver must have been made with Wb.
    verify, callback, progress, checkpoint, checkpoint_every : optional
        As for `lsqr`, except that ``verify`` is off by default and the checkpoint is never read.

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
        If the solve ends unconverged, other than by a stop that was asked for, or fails the
        recheck.

    Examples
    --------
    >>> from lsqsolve import lstr, run
    >>> A, b = [[1.0, 0.0], [0.0, 1.0]], [3.0, 4.0]
    >>> solver = lstr(A, b, radius=2.5).solver
    >>> solver.restart(radius=1.0)
    >>> run(solver, A, b).x.round(6)
    array([0.6, 0.8])
    """
    if not isinstance(solver, Solver):
        raise TypeError(f"solver must be a linear solver, such as an LSQR, not {solver!r}")
    stepper = stepper_of(solver)
    factors = {"precond": precond, "inverse_scale": inverse_scale, "penalty": penalty}
    factors = {name: value for name, value in factors.items() if value is not None}
    watch = Watch(
        verify=verify,
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
    )
    with raise_on_all_ranks(stepper.space):
        _check_factors(factors, stepper)
        watch.check()
        inputs = Inputs(A, b, weights=weights, space=stepper.space, **factors)
    require_same(stepper.space, watch.facts())
    with stepper.vectors.on_device():
        built = inputs.begin([stepper.options], lambda: solver)
        transform = inputs.transform(
            stepper.vectors, stepper.transform_record.damp, stepper.options.unit_vectors
        )
        adopt_if_new(solver, transform)
        check_same_problem(solver, transform, ValueError)
        task = Task(solver, transform, built)
        drive(task, watch)
        return finish([task], watch.verify)[0].result()


def _check_factors(given: Container[str], stepper: LinearStepper) -> None:
    options = stepper.options
    refuse_other_scaling(given, options.scaling_name, stepper.name)
    if "penalty" in given and (options.fixed_damp() or not options.has_fixed_damp):
        raise ValueError(
            "the solve began without penalty: leave penalty= out, or call lsqr() or lsmr() instead"
        )
