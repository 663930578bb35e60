"""A few more iterations from a converged x, with the columns of a stored A scaled to unit length.

Where a short column is nearly parallel to a long one, as ones are to calendar years, the gradient
at a wrong x is small in any scaling. Only a step can show how far x still has to go.
"""

from math import inf
from typing import Any

from attrs import evolve, frozen

from lsqsolve.drivers._loop import Watch, drive
from lsqsolve.drivers._task import Task
from lsqsolve.drivers._transform import Transform
from lsqsolve.operators._factors import Factor
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._solver import options_for, start
from lsqsolve.spaces._base import Vector

_OPTIONS = {"itmax": 10, "atol": 0.0, "btol": 0.0, "conlim": 0.0, "check_products": False}


@frozen(kw_only=True)
class Move:
    """How far x moves, as a fraction of its length."""

    scaled: float  # with each unknown weighed by the length of its column
    plain: float
    furthest: int  # the unknown that moves most


def second_opinion(task: Task[Any], lengths: Vector, damp: float) -> Move:
    first, vectors, x = task.transform.system, task.transform.vectors, task.x()
    scaling = Factor.reciprocal(lengths, "precond", vectors)
    system = evolve(first, scaling=scaling, damp=damp)
    transform = Transform(system, task.transform.b, guess=x, layout=None, is_precond=True)
    options = options_for(LSQR, _OPTIONS)
    setup = transform.setup(task.stepper.space, None)
    solver = start(LSQR, options, setup)
    drive(Task(solver, transform), Watch())

    def fraction(move: Vector, end: Vector) -> float:
        distance, length = vectors.v_norm(move), vectors.v_norm(end)
        return distance / length if length else distance and inf

    scaled = solver.x - setup.x0
    plain = vectors.accept(scaled / lengths, "x")
    return Move(
        scaled=fraction(scaled, solver.x),
        plain=fraction(plain, x + plain),
        furthest=int(vectors.xp.argmax(vectors.xp.abs(plain))),
    )
