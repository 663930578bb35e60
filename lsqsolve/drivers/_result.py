"""What a run returns."""

from math import hypot, nan
from typing import Any, Generic, TypeVar

from attrs import evolve, field, frozen

from lsqsolve.drivers._checks import measure
from lsqsolve.drivers._problem import Problem
from lsqsolve.krylov._point import other_leg
from lsqsolve.operators._layout import as_layout, structured
from lsqsolve.protocol import Info, Status
from lsqsolve.solvers._solver import Solver
from lsqsolve.spaces._base import Vector

_S = TypeVar("_S", bound=Solver)


@frozen(eq=False)
class Result(Generic[_S]):
    """The outcome of `run` or of a one-call function. Restarting the solver does not change it.

    Attributes
    ----------
    x : array
        The solution, in the caller's variables and shape.
    status : Status
        How the solve ended.
    info : Info
        The norms at x. With weights they are those of the weighted problem, and with
        ``inverse_scale=P`` those of the problem in P⁻¹x.
    solver : LSQR, LSMR, LSTR or LSRT
        The solver, to restart, resume or save. Under a scaling it works in P⁻¹x.
    se : array or None
        With ``wantse=True``, the standard errors of x.
    history : tuple of Info
        With ``history=True``, the solver's ``info`` at each iteration.
    """

    x: Any
    status: Status
    info: Info
    solver: _S
    se: Any = field(default=None, repr=False)
    history: tuple[Info, ...] = field(default=(), repr=False)


def result_of(solver: _S, problem: Problem) -> Result[_S]:
    vectors, info, se = problem.vectors, solver.info, getattr(solver, "se", None)
    x = problem.to_x(solver.x, solver._frame.shift)
    if problem.scaling is not None and problem.scaling_name == "precond":
        info = _without_preconditioner(solver, problem, x)
        if se is not None:
            se = se * vectors.xp.abs(problem.scaling.diagonal)
    shape = as_layout(getattr(problem.matrix, "in_shape", None))
    se = None if se is None else structured(se, shape)
    return Result(structured(x, shape), solver.status, info, solver, se, solver.history)


def _without_preconditioner(solver: Solver, problem: Problem, x: Vector) -> Info:
    """The info of the caller's problem. Its gradient cannot be had without two more products."""
    info, damp = solver.info, problem.damp
    products = info.products + (solver._frame.shift is not None)
    if solver.status is Status.NOT_FINITE:
        x_norm = problem.vectors.norm(None, x)
        r_norm, grad_norm = other_leg(info.r_norm, damp * x_norm), nan
    else:
        r_norm, grad_norm, x_norm = measure(
            problem.without_scaling(), problem.b, x, damp * damp, problem.vectors
        )
        products += 2
    rbar_norm = hypot(r_norm, damp * x_norm)
    info = evolve(info, r_norm=r_norm, rbar_norm=rbar_norm, grad_norm=grad_norm, x_norm=x_norm)
    return evolve(info, products=products, multiplier=damp * damp, obj=rbar_norm * rbar_norm)
