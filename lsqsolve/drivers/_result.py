"""What a run returns."""

from typing import Any, Generic, TypeVar

from attrs import field, frozen

from lsqsolve.drivers._transform import Transform
from lsqsolve.operators._layout import structured
from lsqsolve.protocol import Info, Status
from lsqsolve.solvers._solver import Solver, stepper_of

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


def result_of(solver: _S, transform: Transform) -> Result[_S]:
    shift, layout, se = (
        stepper_of(solver).frame.shift,
        transform.layout,
        getattr(solver, "se", None),
    )
    x = transform.x(solver.x, shift)
    return Result(
        x=structured(x, layout),
        status=solver.status,
        info=transform.info(solver.info, x, shift),
        solver=solver,
        se=None if se is None else structured(transform.standard_errors(se), layout),
        history=solver.history,
    )
