"""From the arguments of a one-call function to its result."""

import os
from math import isfinite
from typing import Any, TypeVar

from lsqsolve._arguments import real_number
from lsqsolve.checkpoint import load
from lsqsolve.drivers._inputs import Inputs
from lsqsolve.drivers._loop import Watch
from lsqsolve.drivers._matching import take_over
from lsqsolve.drivers._problem import Problem
from lsqsolve.drivers._result import Result
from lsqsolve.drivers._run import complete
from lsqsolve.protocol import CheckpointError
from lsqsolve.solvers._damped import DampedSolver, btol_for_correction, guess_is_useless
from lsqsolve.solvers._solver import Solver
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._mpi import raise_on_all_ranks, require_same

_S = TypeVar("_S", bound=Solver)


def solve(
    kind: type[_S],
    A: Any,
    b: Any,
    weights: Any,
    scaling: Any,
    watching: tuple[Any, ...],
    options: dict[str, Any],
) -> Result[_S]:
    space, is_damped = options.get("space"), issubclass(kind, DampedSolver)
    name, other = ("precond", "inverse_scale") if is_damped else ("inverse_scale", "precond")
    with raise_on_all_ranks(space):
        if other in options:
            raise TypeError(f"{kind._NAME.lower()} takes {name}=, not {other}=")
        watch = Watch(*watching)
        x0 = options.pop("x0", None) if is_damped else None
        inputs = Inputs.of(A, b, x0, weights, scaling, name, space)
        vectors = inputs.vectors(options.get("dtype"))
        preconditioned = is_damped and scaling is not None
        damp = real_number(options.pop("damp", 0.0), "damp") if preconditioned else 0.0
        problem = inputs.problem(vectors, damp)
        guess = None if x0 is None else vectors.accept(inputs.x, "x0", problem.n)
    options["dtype"] = vectors.dtype

    shift, factor = None, problem.scaling
    if factor is not None and factor.diagonal is None:
        if options.get("wantse"):
            raise ValueError('wantse needs precond to be a vector or "columns", not an operator')
        shift = guess
    elif guess is not None:
        options["x0"] = guess if factor is None else guess / factor.diagonal
    rhs = problem.right_hand_side(None)
    if shift is not None:
        rhs, shift = _shifted(problem, rhs, shift, options)

    solver = kind(rhs, problem.n, **options)  # type: ignore[call-arg]
    solver._frame = problem.frame(shift)
    if watch.checkpoint is not None:
        solver = _saved_or(solver, problem, watch.checkpoint)
    return complete(solver, problem, watch)


def _shifted(
    problem: Problem, rhs: Vector, guess: Vector, options: dict[str, Any]
) -> tuple[Vector, Vector | None]:
    """Return the right-hand side for the correction to a guess, and the guess if it is kept."""
    vectors = problem.vectors
    if not isfinite(vectors.norm(None, guess)):
        raise ValueError("x0 must be finite")
    shifted = problem.right_hand_side(guess)
    b_norm, residual = vectors.norm(rhs), vectors.norm(shifted)
    if not isfinite(residual) or guess_is_useless(residual, b_norm, vectors.eps):
        return rhs, None
    btol = vectors.eps**0.5 if options.get("btol") is None else real_number(options["btol"], "btol")
    options["btol"] = btol_for_correction(btol, b_norm, residual)
    return shifted, vectors.copy(guess)


def _saved_or(fresh: _S, problem: Problem, path: str | os.PathLike[str]) -> _S:
    exists = os.path.exists(path)
    require_same(problem.space, {"whether the checkpoint exists": exists}, CheckpointError)
    if not exists:
        return fresh
    saved: Any = load(path, space=problem.space, like=problem.b, out=fresh._out)
    try:
        take_over(saved, fresh, problem)
    except CheckpointError as error:
        raise CheckpointError(
            f"cannot resume from {os.fspath(path)}: {error}. To start afresh, remove the file"
        ) from None
    return saved  # type: ignore[no-any-return]
