"""From the arguments of a one-call function to its result."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from typing import Any, Generic, TypeVar

from attrs import evolve

from lsqsolve._arguments import flag
from lsqsolve.backends import outside_compilers
from lsqsolve.drivers._covariance import Covariance, CovarianceRequest
from lsqsolve.drivers._finishing import FinishedTask, finish, warn_caller
from lsqsolve.drivers._inputs import Inputs, refuse_other_scaling, scaled, split_by_column
from lsqsolve.drivers._lockstep import drive_together
from lsqsolve.drivers._loop import Watch, drive, new_bar
from lsqsolve.drivers._matching import saved_or
from lsqsolve.drivers._result import Result, Results
from lsqsolve.drivers._saving import load_if_saved
from lsqsolve.drivers._task import Task
from lsqsolve.drivers._transform import Transform
from lsqsolve.operators._layout import Shaped, reshaped
from lsqsolve.operators._maps import as_columns
from lsqsolve.preconditioners._base import Preconditioner
from lsqsolve.solvers._declaring import Declaration, decisive, declarations
from lsqsolve.solvers._options import Options
from lsqsolve.solvers._solver import Solver, options_class, options_for, start
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._mpi import raise_on_all_ranks, require_same

_S = TypeVar("_S", bound=Solver)

WATCH_DEFAULTS: Mapping[str, Any] = {
    "verify": True,
    "callback": None,
    "progress": False,
    "checkpoint": None,
    "checkpoint_every": 60.0,
}


def factor_names(kind: type[Solver]) -> tuple[str, ...]:
    options = options_class(kind)
    return "weights", options.scaling_name, *["penalty"] * options.has_fixed_damp


def own_defaults(kind: type[Solver]) -> dict[str, Any]:
    """Where the one-call functions' defaults differ from the step objects'."""
    defaults, declared = {"reorthogonalise": "auto", "extra_vectors": None}, _declared(kind)
    return {name: defaults[name] for name in defaults if name in declared}


def _declared(kind: type[Solver]) -> Mapping[str, Declaration]:
    options: Any = options_class(kind)
    return declarations(options)


@outside_compilers
def solve(
    kind: type[_S],
    A: Any,
    b: Any,
    keywords: Mapping[str, Any],
    report: Callable[[str], object] = warn_caller,
) -> Result[_S]:
    """Solve. If b has several columns, which its type cannot tell, the result is a `Results`."""
    call = _Call(kind, A, b, keywords)
    with call.vectors.on_device():
        tasks = call.finished_tasks()
        if len(tasks) > 1:
            return call.results(tasks, report)  # type: ignore[return-value]
        return call.result(tasks[0], report)


class _Call(Generic[_S]):
    """The arguments of one call, sorted and checked."""

    def __init__(self, kind: type[_S], A: Any, b: Any, keywords: Mapping[str, Any]) -> None:
        given, declared = dict(keywords), options_class(kind)
        self._kind, self._given = kind, given
        space, dtype = given.pop("space", None), given.pop("dtype", None)
        self._out = given.pop("out", None)
        x0 = given.pop("x0", None) if declared.has_fixed_damp else None
        bounds = given.pop("bounds") if declared.has_bounds else None
        factors = {name: given.pop(name) for name in factor_names(kind) if name in given}
        self._watch = Watch(**{name: given.pop(name, v) for name, v in WATCH_DEFAULTS.items()})
        with raise_on_all_ranks(space):
            refuse_other_scaling(given, declared.scaling_name, kind.__name__.lower())
            self._inputs = Inputs(A, b, x0, space=space, **factors)
            count, n = self._inputs.b.count, self._inputs.matrix.shape[1]
            if flag(given.pop("keepdims", False), "keepdims"):
                self._inputs.keep_dimensions()
            self._covariance = None
            if declared.has_fixed_damp and not declared.has_bounds:
                wanted = given.pop("covariance", None), given.pop("variance", None)
                self._covariance = CovarianceRequest.read(*wanted, n, space)
            self._watch.check(has_columns=count is not None)
            varying = (name for name, each in _declared(kind).items() if each.role == "problem")
            columns = split_by_column(own_defaults(kind) | given, varying, count)
            self._options = [options_for(kind, column) for column in columns]
            self.vectors = self._inputs.vectors(dtype)
            self._box = self._inputs.box(bounds, self.vectors) if declared.has_bounds else None
        if self.vectors.distributed:
            facts = {"the number of columns of b": count, "covariance": self._covariance}
            require_same(space, facts | self._watch.facts())
            for options in self._options:
                require_same(space, decisive(options))

    def finished_tasks(self) -> list[Task[_S]]:
        """One for each column of b."""
        each, path, inputs = self._options, self._watch.checkpoint, self._inputs
        built = inputs.begin(each, self._saved_solver, verify=self._watch.verify)
        tasks, damps = [], [options.fixed_damp() for options in each]
        for j, transform in enumerate(inputs.transforms(self.vectors, damps, each[0].unit_vectors)):
            solver = self._solver(each[j], transform, built)
            if path is not None:
                solver = saved_or(solver, transform, path, self._given)
            tasks.append(Task(solver, transform, built))
        running = list(range(len(tasks)))
        while running:
            self._drive([tasks[j] for j in running])
            for j in running:
                tasks[j] = self._continued(tasks[j], each[j])
            running = [j for j in running if not tasks[j].stepper.is_done]
        return tasks

    def _saved_solver(self) -> Solver | None:
        path, inputs = self._watch.checkpoint, self._inputs
        saved = path and load_if_saved(path, space=inputs.space, like=inputs.b.values, out=None)
        return saved if isinstance(saved, Solver) else None

    def _solver(self, options: Options, transform: Transform, built: Preconditioner | None) -> _S:
        options, setup = transform.options(options), transform.setup(self._inputs.space, self._out)
        if built:
            options, setup = built.options(options, transform.system), built.setup(setup)
        setup.memory //= len(self._options)
        scaling = transform.system.scaling
        setup.box = self._box.divided_by(scaling.diagonal) if self._box and scaling else self._box
        return start(self._kind, options, setup)

    def _continued(self, task: Task[_S], options: Options) -> Task[_S]:
        """The task itself, or the same problem under the preconditioner that takes it over."""
        successor = task.built.successor(task.solver) if task.built else None
        if successor is None or not task.stepper.is_done:
            return task
        old = task.transform
        system = evolve(old.system, scaling=None, damp=options.fixed_damp())
        transform = Transform(
            scaled(system, successor, "precond"),
            old.b,
            guess=task.x() if successor.keeps_x else old.guess,
            layout=old.layout,
            is_precond=True,
        )
        new = Task(self._solver(options, transform, successor), transform, successor)
        new.count_on_from(task, keeps_x=successor.keeps_x)
        return new

    def _drive(self, tasks: list[Task[_S]]) -> None:
        watch = self._watch
        if len(self._options) == 1:
            with self.vectors.unobserved() if watch.callback is None else nullcontext():
                drive(tasks[0], watch)
            if tasks[0].reopens_for_xtol():
                drive(tasks[0], evolve(watch, progress=False))
            return
        name = tasks[0].stepper.name
        bar = new_bar(name, total=len(tasks), unit="column") if watch.progress else None
        with nullcontext() if bar is None else bar:
            for task in drive_together(tasks):
                if task.reopens_for_xtol():
                    drive(task, Watch())
                if bar is not None:
                    bar.update()

    def result(self, task: Task[_S], report: Callable[[str], object]) -> Result[_S]:
        """A checkpoint records a passed recheck, so that to open it again costs no product."""
        record, transform, watch = task.stepper.transform_record, task.transform, self._watch
        spares_products = not (transform.system.is_stored or transform.is_reformulated)
        (finished,) = finish(
            [task], watch.verify and not (record.rechecked and spares_products), report
        )
        is_news = finished.has_passed and not record.rechecked
        # Under MPI one rank's write could fail alone, and the ranks would then disagree.
        if is_news and watch.checkpoint is not None and not self.vectors.distributed:
            record.rechecked = True
            with suppress(OSError):  # the file that was written at the end stands
                task.solver.save(watch.checkpoint)
        return self._results_of([finished])[0]

    def results(self, tasks: list[Task[_S]], report: Callable[[str], object]) -> Results[_S]:
        columns, layout = finish(tasks, self._watch.verify, report), self._inputs.layout
        x = as_columns([column.x for column in columns], self.vectors)
        if self._inputs.b.shaped and isinstance(layout, Shaped):
            x = reshaped(x, (*layout.shape, len(tasks)))
        return Results(x, tuple(self._results_of(columns)))

    def _results_of(self, columns: list[FinishedTask]) -> list[Result[_S]]:
        """Columns with the same damp share the work for their covariance."""
        results, known = [column.result() for column in columns], {}
        if self._covariance is None:
            return results
        for j, column in enumerate(columns):
            if (damp := self._options[j].fixed_damp()) not in known:
                system = evolve(column.task.transform.system, damp=damp)
                known[damp] = Covariance(self._covariance, system, space=self._inputs.space)
            results[j] = evolve(results[j], covariance=known[damp].at(column.info.rbar_norm))
        return results


def solve_quietly(
    kind: type[_S],
    inputs: Inputs,
    keywords: Mapping[str, Any],
    *,
    dtype: Any,
    shifting: bool = False,
    prepare: Callable[[_S], object] | None = None,
) -> tuple[_S, Vector]:
    """Return a finished solver and x, with no recheck or warning, for another package's interface.

    With `shifting`, the solver works on x − x0, and so damps that. `prepare` sees it when new.
    """
    options = options_for(kind, keywords)
    transform = inputs.transform(inputs.vectors(dtype), unit_vectors=options.unit_vectors)
    setup = transform.setup(None, None, transform.guess if shifting else None)
    task = Task(start(kind, options, setup), transform)
    if prepare is not None:
        prepare(task.solver)
    drive(task, Watch())
    return task.solver, transform.as_real_if_it_is(task.x())
