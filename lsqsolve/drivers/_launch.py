"""From the arguments of a one-call function to its result."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from typing import Any, TypeVar

from attrs import evolve

from lsqsolve.drivers._finishing import finish
from lsqsolve.drivers._inputs import Inputs, Problem
from lsqsolve.drivers._lockstep import drive_together
from lsqsolve.drivers._loop import Watch, drive
from lsqsolve.drivers._matching import saved_or
from lsqsolve.drivers._progress import new_bar
from lsqsolve.drivers._result import Result, Results
from lsqsolve.drivers._task import Task
from lsqsolve.operators._layout import Shaped, reshaped
from lsqsolve.operators._many import as_columns
from lsqsolve.solvers._declaring import decisive
from lsqsolve.solvers._lsmr import LSMR
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._options import Options
from lsqsolve.solvers._solver import Solver, options_for, start
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._mpi import raise_on_all_ranks, require_same

_S = TypeVar("_S", bound=Solver)

# Where the one-call functions' defaults differ from the step objects'.
ONE_PASS_DEFAULTS: Mapping[str, Any] = {"reorthogonalise": "auto"}
TWO_PASS_DEFAULTS: Mapping[str, Any] = {**ONE_PASS_DEFAULTS, "extra_vectors": None}

_BY_COLUMN = "damp", "radius", "sigma", "p", "noise"


def solve(
    kind: type[_S], problem: Problem, watch: Watch, keywords: Mapping[str, Any]
) -> Result[_S]:
    """Solve. If b has several columns, which its type cannot tell, the result is a `Results`."""
    given, is_damped = dict(keywords), kind in (LSQR, LSMR)
    space, dtype, out = given.pop("space", None), given.pop("dtype", None), given.pop("out", None)
    x0 = given.pop("x0", None) if is_damped else None
    name, other = ("precond", "inverse_scale") if is_damped else ("inverse_scale", "precond")
    with raise_on_all_ranks(space):
        if other in given:
            raise TypeError(f"{kind.__name__.lower()} takes {name}=, not {other}=")
        inputs = Inputs(problem, x0, space)
        watch.check(has_columns=inputs.b.count is not None)
        defaults = ONE_PASS_DEFAULTS if is_damped else TWO_PASS_DEFAULTS
        each = _options_by_column(kind, {**defaults, **given}, inputs.b.count)
        vectors = inputs.vectors(dtype)
    if vectors.distributed:
        require_same(space, {"the number of columns of b": inputs.b.count} | watch.facts())
        for options in each:
            require_same(space, decisive(options))

    with vectors.on_device():
        damps = [getattr(options, "damp", 0.0) for options in each]
        transforms = inputs.transforms(vectors, damps, each[0].unit_vectors)
        tasks = []
        for options, transform in zip(each, transforms, strict=True):
            options, setup = transform.options(options), transform.setup(space, out)
            setup.memory //= len(each)
            solver = start(kind, options, setup)
            if watch.checkpoint is not None:
                solver = saved_or(solver, transform, watch.checkpoint, given)
            tasks.append(Task(solver, transform))
        if len(tasks) > 1:
            return _solve_columns(tasks, inputs, watch)  # type: ignore[return-value]
        return _solve_one(tasks[0], watch)


def _solve_one(task: Task[_S], watch: Watch) -> Result[_S]:
    """A checkpoint records a passed recheck, so that to open it again costs no product."""
    transform_record, transform = task.stepper.transform_record, task.transform
    with transform.vectors.unobserved() if watch.callback is None else nullcontext():
        drive(task, watch)
    if task.reopens_for_xtol():
        drive(task, evolve(watch, progress=False))
    spares_products = not (transform.system.weighted.is_stored or transform.is_reformulated)
    (finished,) = finish(
        [task], watch.verify and not (transform_record.rechecked and spares_products)
    )
    is_news = finished.has_passed and not transform_record.rechecked
    # Under MPI one rank's write could fail alone, and the ranks would then disagree.
    if is_news and watch.checkpoint is not None and not transform.vectors.distributed:
        transform_record.rechecked = True
        with suppress(OSError):  # the file that was written at the end stands
            task.solver.save(watch.checkpoint)
    return finished.result()


def _options_by_column(
    kind: type[Solver], keywords: Mapping[str, Any], count: int | None
) -> list[Options]:
    if count is None:
        return [options_for(kind, keywords)]
    varying = {
        name: list(keywords[name]) for name in _BY_COLUMN if _is_sequence(keywords.get(name))
    }
    for name, values in varying.items():
        if len(values) != count:
            raise ValueError(f"{name} has {len(values)} entries, but b has {count} columns")
    columns = [{name: values[j] for name, values in varying.items()} for j in range(count)]
    return [options_for(kind, {**keywords, **column}) for column in columns]


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def _solve_columns(tasks: list[Task[_S]], inputs: Inputs, watch: Watch) -> Results[_S]:
    name = tasks[0].stepper.name
    with new_bar(name, total=len(tasks), unit="column") if watch.progress else nullcontext() as bar:
        for task in drive_together(tasks):
            if task.reopens_for_xtol():
                drive(task, Watch())
            if bar is not None:
                bar.update()
    finished_tasks = finish(tasks, watch.verify)
    x = as_columns([finished.x for finished in finished_tasks], tasks[0].transform.vectors)
    if inputs.b.shaped and isinstance(inputs.layout, Shaped):
        x = reshaped(x, (*inputs.layout.shape, len(tasks)))
    return Results(x, tuple(finished.result() for finished in finished_tasks))


def solve_quietly(
    kind: type[_S],
    problem: Problem,
    keywords: Mapping[str, Any],
    *,
    dtype: Any,
    x0: Any = None,
    shifting: bool = False,
    prepare: Callable[[_S], object] | None = None,
) -> tuple[_S, Vector]:
    """Return a finished solver and x, with no recheck or warning, for another package's interface.

    With `shifting`, the solver works on x − x0, and so damps that. `prepare` sees it when new.
    """
    inputs, options = Inputs(problem, x0), options_for(kind, keywords)
    transform = inputs.transform(inputs.vectors(dtype), unit_vectors=options.unit_vectors)
    setup = transform.setup(None, None, transform.guess if shifting else None)
    task = Task(start(kind, options, setup), transform)
    if prepare is not None:
        prepare(task.solver)
    drive(task, Watch())
    return task.solver, transform.as_real_if_it_is(task.x())
