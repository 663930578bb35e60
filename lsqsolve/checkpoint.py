"""Reading the checkpoints that ``solver.save`` writes."""

import os
from typing import Any, TextIO

import lsqsolve
from lsqsolve.protocol import CheckpointError
from lsqsolve.solvers._setup import check_stream
from lsqsolve.solvers._shell import StepObject, require_same_step, restored
from lsqsolve.spaces._mpi import raise_on_all_ranks
from lsqsolve.storage import _archive, _state

__all__ = ["load"]


def load(
    path: str | os.PathLike[str], *, space: Any = None, like: Any = None, out: TextIO | None = None
) -> Any:
    """Read a solver from a checkpoint. Nothing in the file is ever unpickled.

    Parameters
    ----------
    path : str or path
        A file written by ``solver.save`` or by ``checkpoint=``.
    space : MPISpace or Space, optional
        Needed if the solver had one.
    like : array, optional
        An array of the library and device to go on with. By default, those it was saved from.
    out : text stream, optional
        Where the log goes. Streams are not saved.

    Returns
    -------
    step object
        The solver as it was saved. `run` finds out by itself whether its pending product was
        done; a loop of your own goes on from where it called ``save``.

    Raises
    ------
    CheckpointError
        If the file is truncated, corrupted, foreign or newer, or does not suit the space.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> from lsqsolve import LSQR, load, run
    >>> A, b = [[1.0, 0.0], [0.0, 2.0]], [1.0, 1.0]
    >>> LSQR(b, 2).save("solve.npz")
    >>> run(load("solve.npz"), A, b).x.round(6)
    array([1. , 0.5])
    """
    with raise_on_all_ranks(space):
        check_stream(out)
        with _archive.reading(path) as archive:
            state = _state.read(archive, space, like)
            solver = restored(_class_named(state.solver), state, space=space, out=out)
    require_same_step(solver)
    return solver


def _class_named(name: str) -> type[StepObject[Any, Any]]:
    """The package imports a solver only when it is asked for."""
    kind = getattr(lsqsolve, name) if name in lsqsolve.__all__ else None
    if not (isinstance(kind, type) and issubclass(kind, StepObject)):
        raise CheckpointError("it is corrupted: its header has no valid solver")
    return kind
