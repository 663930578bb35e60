"""From the arguments of a one-call function to its result."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from lsqsolve.drivers._inputs import Inputs, Problem
from lsqsolve.drivers._loop import Watch, drive
from lsqsolve.drivers._matching import saved_or
from lsqsolve.drivers._result import Result
from lsqsolve.drivers._run import complete
from lsqsolve.solvers._lsmr import LSMR
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._solver import Solver, options_for, start, stepper_of
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._mpi import raise_on_all_ranks

_S = TypeVar("_S", bound=Solver)


def solve(
    kind: type[_S], problem: Problem, watch: Watch, keywords: Mapping[str, Any]
) -> Result[_S]:
    given, is_damped = dict(keywords), kind in (LSQR, LSMR)
    space, dtype, out = given.pop("space", None), given.pop("dtype", None), given.pop("out", None)
    x0 = given.pop("x0", None) if is_damped else None
    name, other = ("precond", "inverse_scale") if is_damped else ("inverse_scale", "precond")
    with raise_on_all_ranks(space):
        if other in given:
            raise TypeError(f"{kind.__name__.lower()} takes {name}=, not {other}=")
        watch.check()
        options = options_for(kind, given if is_damped else {"extra_vectors": None} | given)
        inputs = Inputs(problem, x0, space)
        transform = inputs.transform(inputs.vectors(dtype), getattr(options, "damp", 0.0))
    solver = start(kind, transform.options(options), transform.setup(out))
    if watch.checkpoint is not None:
        solver = saved_or(solver, transform, watch.checkpoint, given)
    return complete(solver, transform, watch)


def solve_quietly(
    kind: type[_S],
    problem: Problem,
    options: Mapping[str, Any],
    *,
    dtype: Any,
    x0: Any = None,
    shifting: bool = False,
    prepare: Callable[[_S], object] | None = None,
) -> tuple[_S, Vector]:
    """Return a finished solver and x, with no recheck or warning, for another package's interface.

    With `shifting`, the solver works on x − x0, and so damps that. `prepare` sees it when new.
    """
    inputs = Inputs(problem, x0)
    transform = inputs.transform(inputs.vectors(dtype))
    setup = transform.setup(None, transform.guess if shifting else None)
    solver = start(kind, options_for(kind, options), setup)
    if prepare is not None:
        prepare(solver)
    drive(solver, transform, Watch())
    return solver, transform.x(solver.x, stepper_of(solver).frame.shift)
