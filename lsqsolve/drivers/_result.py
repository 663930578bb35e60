"""What a run returns."""

from collections import Counter
from collections.abc import Sequence
from math import isfinite
from typing import Any, Generic, TypeVar, overload

from attrs import asdict, field, frozen

from lsqsolve._help import PlainHelp
from lsqsolve.operators._layout import namespace_of, reshaped
from lsqsolve.protocol import Info, Status
from lsqsolve.solvers._solver import Solver

_S = TypeVar("_S", bound=Solver)


@frozen(eq=False)
class Result(Generic[_S], metaclass=PlainHelp):
    """The outcome of `run` or of a one-call function. Restarting the solver does not change it.

    Printing it gives a short summary.

    Attributes
    ----------
    x : array
        The solution, in the caller's variables and shape.
    status : Status
        How the solve ended.
    info : Info
        The norms at x. With weights they are those of the weighted problem, and with
        ``inverse_scale=P`` those of the problem in P⁻¹x. ``x_error`` always bounds the error in x.
    solver : LSQR, LSMR, LSTR, LSRT, LSDP, LSCV or BLLS
        The solver, to restart, resume or save. Under a scaling it works in P⁻¹x.
    se : array or None
        With ``wantse=True``, rough estimates of the standard errors of x.
    history : tuple of Info
        With ``history=True``, the ``info`` of each iteration, for the same problem.
    covariance : array or None
        With ``covariance=``, that of the chosen entries of x, in the order given. The roots of its
        diagonal are their standard errors. It is infinite for an entry that the data leave open.
    active : array of int or None
        From `blls`: −1 where x is on its lower bound, else 1 where on its upper, and else 0.

    Examples
    --------
    >>> from lsqsolve import lsqr
    >>> result = lsqr([[1.0], [1.0]], [1.0, 3.0])
    >>> result.x.round(6), result.status.name, round(result.info.r_norm, 6)
    (array([2.]), 'CONVERGED', 1.414214)
    """

    x: Any
    status: Status
    info: Info
    solver: _S
    se: Any = field(default=None, repr=False)
    history: tuple[Info, ...] = field(default=(), repr=False)
    covariance: Any = field(default=None, repr=False)
    active: Any = field(default=None, repr=False)

    @property
    def converged(self) -> bool:
        """Whether the status is ``CONVERGED``."""
        return self.status is Status.CONVERGED

    def __getstate__(self) -> dict[str, Any]:
        return asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in {"covariance": None, "active": None, **state}.items():  # new since 1.1
            object.__setattr__(self, name, value)

    def __str__(self) -> str:
        info = self.info
        norms = f"r_norm {info.r_norm:.6g}, x_norm {info.x_norm:.6g}"
        norms += f", grad_norm {info.grad_norm:.1e}"
        if info.multiplier:
            norms += f", multiplier {info.multiplier:.6g}"
        if isfinite(info.x_error):
            norms += f", x_error {info.x_error:.1e}"
        work = f"{_counted(info.iter, 'iteration')}, {_counted(info.products, 'product')}"
        name = type(self.solver).__name__
        return f"{self.status.name}: {info.reason.message}\n{name}, {work}\n{norms}"


@frozen(eq=False)
class Results(Sequence[Result[_S]], metaclass=PlainHelp):
    """The outcome of a one-call function for k right-hand sides: a sequence of k `Result` objects.

    Attributes
    ----------
    x : array, shape (n, k)
        The solutions, as columns. If b had an operator's ``out_shape`` and one more axis, x has
        its ``in_shape`` and that axis.

    Examples
    --------
    >>> from lsqsolve import lsqr
    >>> results = lsqr([[1.0], [1.0]], [[1.0, 0.0], [3.0, 8.0]])
    >>> results.x.round(6), results.converged, len(results), results[1].x.round(6)
    (array([[2., 4.]]), True, 2, array([4.]))
    """

    x: Any
    _columns: tuple[Result[_S], ...] = field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether every column has converged."""
        return all(result.info.converged for result in self)

    @property
    def active(self) -> Any:
        """From `blls`, the columns' ``active``, in the shape of x."""
        columns = [result.active for result in self]
        if columns[0] is None:
            return None
        return reshaped(namespace_of(self.x).stack(columns, axis=-1), tuple(self.x.shape))

    def __len__(self) -> int:
        return len(self._columns)

    @overload
    def __getitem__(self, index: int) -> Result[_S]: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result[_S]]: ...
    def __getitem__(self, index: int | slice) -> Result[_S] | Sequence[Result[_S]]:
        return self._columns[index]

    def __str__(self) -> str:
        statuses = Counter(result.status.name for result in self)
        tally = ", ".join(
            f"{name}: {_counted(count, 'column')}" for name, count in statuses.items()
        )
        iterations = [result.info.iter for result in self]
        name = type(self[0].solver).__name__
        return f"{tally}\n{name}, {min(iterations)} to {max(iterations)} iterations a column"


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'' if count == 1 else 's'}"
