"""Vectors split over MPI ranks.

Every sum is completed by one reduction over all the ranks of a solve, to which exactly one copy
of each piece contributes. So all ranks hold the same scalars, and take the same decisions.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np

from lsqsolve._extras import require
from lsqsolve.protocol import CheckpointError, ProtocolError
from lsqsolve.spaces._base import Scalar, Vector, Vectors


class MPISpace:
    """Vectors that are split over MPI ranks, as NumPy or array-API arrays on each.

    Creating the space, and creating, stepping, restarting, resuming or loading a solver in it,
    are collective. Reading ``info``, ``stop()`` and ``save()`` are not.

    Parameters
    ----------
    u_comm : mpi4py.MPI.Intracomm
        The ranks over which b and u are split.
    v_comm : mpi4py.MPI.Intracomm, optional
        The ranks over which v and x are split. By default they are whole on every rank. It may
        be ``u_comm``, or the other axis of a process grid.
    """

    def __init__(self, u_comm: Any, v_comm: Any = None) -> None:
        mpi = require("mpi4py.MPI", "mpi", "MPISpace")
        for name, comm in (("u_comm", u_comm), ("v_comm", u_comm if v_comm is None else v_comm)):
            if not hasattr(comm, "Allreduce"):
                raise TypeError(f"{name} must be an mpi4py communicator, not {comm!r}")
        self._u_comm, self._v_comm = u_comm, v_comm
        self._everyone, self._counts_u, self._counts_v = u_comm, True, True
        if v_comm is None:
            self._counts_v = u_comm.Get_rank() == 0
        elif v_comm is not u_comm:
            me = mpi.COMM_WORLD.Get_rank()
            u_ranks, v_ranks = u_comm.allgather(me), v_comm.allgather(me)
            ranks = sorted({rank for line in v_comm.allgather(u_ranks) for rank in line})
            self._counts_u, self._counts_v = ranks[0] in u_ranks, ranks[0] in v_ranks
            if len(ranks) == len(v_ranks):
                self._everyone = v_comm
            elif len(ranks) > len(u_ranks):
                self._everyone = mpi.COMM_WORLD.Create_group(mpi.COMM_WORLD.group.Incl(ranks))

    def _gather(self, value: Any) -> list[Any]:
        return list(self._everyone.allgather(value))

    def _sum(self, values: Any, comm: Any = None) -> Any:
        mine = np.asarray(values)
        total = np.empty_like(mine)
        (self._everyone if comm is None else comm).Allreduce(mine, total)
        return total

    def _layout(self) -> dict[str, int]:
        return {
            "rank": self._everyone.Get_rank(),
            "ranks": self._everyone.Get_size(),
            "u_ranks": self._u_comm.Get_size(),
            "v_ranks": 1 if self._v_comm is None else self._v_comm.Get_size(),
        }

    def _global_shape(self, m: int, n: int) -> tuple[int, int]:
        if self._v_comm is None:
            require_same(self, {"n": n})
        rows, columns = self._sum([m * self._counts_u, n * self._counts_v]).tolist()
        return rows, columns


def together(space: Any) -> AbstractContextManager[None]:
    """Raise on every rank if the block raises on one, so that none waits for the others."""
    return _together(space) if isinstance(space, MPISpace) else nullcontext()


@contextmanager
def _together(space: MPISpace) -> Iterator[None]:
    kinds = CheckpointError, ProtocolError, TypeError, OSError, ValueError
    try:
        yield
    except Exception as error:
        space._gather((next((k for k in kinds if isinstance(error, k)), RuntimeError), str(error)))
        raise
    for rank, failure in enumerate(space._gather(None)):
        if failure is not None:
            raise failure[0](f"on rank {rank}: {failure[1]}")


def require_same(space: Any, facts: dict[str, Any], error: type[Exception] = ValueError) -> None:
    """Raise on every rank unless all hold the same facts."""
    if isinstance(space, MPISpace):
        everyone = space._gather(facts)
        for rank, theirs in enumerate(everyone):
            for name, first in everyone[0].items():
                if theirs.get(name) != first:
                    raise error(
                        f"the ranks differ in {name}: {first!r} on rank 0, "
                        f"{theirs.get(name)!r} on rank {rank}"
                    )


class MPIVectors(Vectors):
    """Local vectors, whose sums are completed across ranks."""

    distributed = True

    _LOCAL = (
        *("xp", "zeros", "size", "copy", "scale", "combine", "inner", "accept", "assign"),
        *("to_numpy", "from_numpy", "add_squares", "roots", "real", "square", "dot", "subtract"),
        *("advance_lsqr", "advance_lsmr", "advance_pair", "fetch"),
    )

    def __init__(self, local: Vectors, space: MPISpace) -> None:
        super().__init__(local.dtype)
        self.local, self._space = local, space
        self._said = self._heard = 0
        for name in self._LOCAL:
            setattr(self, name, getattr(local, name))

    def place(self) -> dict[str, Any]:
        return self.local.place() | {"mpi": self._space._layout()}

    def probe(self, x: Vector, a: float) -> Scalar:
        # The weight tells apart pieces that have changed ranks.
        return self.local.probe(x, a) * (1.0 + 1.0 / (1 + self._space._u_comm.Get_rank()))

    def exchange_signal(self, signal: int) -> int:
        self._said = signal
        return self._heard

    def read(self, on_u: Sequence[Scalar], on_v: Sequence[Scalar]) -> list[float]:
        space = self._space
        # A copy that does not count is multiplied by zero, which still passes on its NaNs.
        weights = [float(space._counts_u)] * len(on_u) + [float(space._counts_v)] * len(on_v)
        mine = [a * value for a, value in zip(weights, self.fetch((*on_u, *on_v)), strict=True)]
        *totals, first, second = space._sum([*mine, self._said == 1, self._said == 2]).tolist()
        self._heard = 1 if first else 2 if second else 0
        return list(totals)

    def share(self, on_v: list[Scalar]) -> list[Scalar]:
        if self._space._v_comm is None:
            return on_v
        return list(self._space._sum(self.fetch(on_v), self._space._v_comm).tolist())
