"""A few more iterations from a converged x, with the columns of a stored A scaled to unit length.

Where a short column is nearly parallel to a long one, as ones are to calendar years, the gradient
at a wrong x is small in any scaling. Only a step can show how far x still has to go.
"""

from math import inf
from typing import Any

from lsqsolve.drivers._loop import Watch, drive
from lsqsolve.drivers._task import Task
from lsqsolve.drivers._transform import Transform
from lsqsolve.operators._system import LinearSystem, reciprocal
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._solver import options_for, start
from lsqsolve.spaces._base import Vector

_ITERATIONS = 10


def second_opinion(task: Task[Any], lengths: Vector, damp: float) -> tuple[float, Vector]:
    """Return how far the scaled x moves, as a fraction of its length, and that move."""
    first, vectors, x = task.transform.system, task.transform.vectors, task.x()
    scaling = reciprocal(lengths, "precond", vectors)
    system = LinearSystem(first.weighted, scaling, first.penalty, damp)
    transform = Transform(system, task.transform.b, guess=x, layout=None, is_precond=True)
    options = options_for(LSQR, {"itmax": _ITERATIONS, "conlim": 0.0, "check_products": False})
    setup = transform.setup(task.stepper.space, None)
    solver = start(LSQR, options, setup)
    drive(Task(solver, transform), Watch())
    move = solver.x - setup.x0
    length, distance = solver.info.x_norm, vectors.v_norm(move)
    return distance / length if length else distance and inf, move
