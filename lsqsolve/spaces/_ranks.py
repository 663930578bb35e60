"""The MPI ranks that share a solve, and what they do collectively."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from lsqsolve._extras import require
from lsqsolve.protocol import CheckpointError, ProtocolError

_KINDS = CheckpointError, ProtocolError, TypeError, OSError, ValueError, ImportError, Exception
_REPORT = np.dtype([("failed", "?"), ("kind", "B"), ("text", "U1000")])
_UNFINISHED: list[Any] = []  # buffers that MPI may still write to


def mpi() -> Any:
    return require("mpi4py.MPI", "mpi", "MPISpace")


@cache
def _communicator(members: tuple[int, ...]) -> Any:
    """One for each set of ranks, kept for good: MPI has few, and freeing one is collective."""
    world = mpi().COMM_WORLD
    return world.Create_group(world.group.Incl(members))


@cache
def _duplicate_key() -> int:
    key: int = mpi().Comm.Create_keyval(delete_fn=lambda comm, key, duplicate: duplicate.Free())
    return key


def _duplicate(comm: Any) -> Any:
    """A communicator on which no message of the caller's travels. It lives as long as `comm`."""
    if comm.Get_attr(_duplicate_key()) is None:
        comm.Set_attr(_duplicate_key(), comm.Dup())
    return comm.Get_attr(_duplicate_key())


def _summed(values: Any, comm: Any) -> np.ndarray[Any, Any]:
    mine = np.asarray(values, order="C")
    total = np.empty_like(mine)
    comm.Allreduce(mine, total)
    return total


class Ranks:
    """All the ranks of a solve. Every method but `layout` is collective.

    A piece of a vector may be copied on several ranks. `counts_u` and `counts_v` are true on
    just one of them, which adds that piece to a sum.
    """

    def __init__(self, u_comm: Any, v_comm: Any) -> None:
        self._u_comm, self._v_comm, self._everyone = u_comm, v_comm, u_comm
        self.u_rank: int = u_comm.Get_rank()
        self.splits_v = v_comm is not None
        self.counts_u, self.counts_v = True, self.splits_v or self.u_rank == 0
        # For u and for v, the ranks that hold a copy of this rank's piece.
        self._copies = {"u": None, "v": None if self.splits_v else u_comm}
        if self.splits_v and v_comm is not u_comm:
            self._join_grid()
        self._for_errors, self._is_sharing = _duplicate(self._everyone), False

    def _join_grid(self) -> None:
        me = mpi().COMM_WORLD.Get_rank()
        u_ranks, v_ranks = self._u_comm.allgather(me), self._v_comm.allgather(me)
        members = sorted({rank for line in self._v_comm.allgather(u_ranks) for rank in line})
        self.counts_u, self.counts_v = members[0] in u_ranks, members[0] in v_ranks
        if set(u_ranks) != set(v_ranks):
            self._copies = {"u": self._v_comm, "v": self._u_comm}
        if len(members) == len(v_ranks):
            self._everyone = self._v_comm
        elif len(members) > len(u_ranks):
            self._everyone = _communicator(tuple(members))

    def layout(self) -> dict[str, int]:
        return {
            "rank": self._everyone.Get_rank(),
            "ranks": self._everyone.Get_size(),
            "u_ranks": self._u_comm.Get_size(),
            "v_ranks": self._v_comm.Get_size() if self.splits_v else 1,
        }

    def gather(self, value: Any) -> list[Any]:
        """Every rank's value, on every rank."""
        return list(self._everyone.allgather(value))

    def gather_from_copies(self, value: Any, role: str) -> list[Any]:
        """The values of the ranks that hold the same piece of "u", or of "v", as this one."""
        comm = self._copies[role]
        return [value] if comm is None else list(comm.allgather(value))

    def sum(self, values: Any) -> np.ndarray[Any, Any]:
        """Add an array on the host over all the ranks."""
        return _summed(values, self._everyone)

    def sum_over_v(self, values: Any) -> np.ndarray[Any, Any]:
        """Add an array on the host over the ranks that hold the pieces of one v."""
        return _summed(values, self._v_comm)

    def entries_before(self, size: int) -> int:
        """The sum of the sizes of the pieces of u before this rank's."""
        return int(sum(self._u_comm.allgather(size)[: self.u_rank]))

    def global_shape(self, m: int, n: int) -> tuple[int, int]:
        """The shape of A, from the lengths of this rank's u and v."""
        if not self.splits_v:
            self.require_same({"n": n}, ValueError)
        rows, columns = self.sum([m * self.counts_u, n * self.counts_v]).tolist()
        return rows, columns

    def require_same(self, facts: dict[str, Any], error: type[Exception]) -> None:
        everyone = self.gather(facts)
        for rank, theirs in enumerate(everyone):
            for name, first in everyone[0].items():
                if theirs.get(name) != first:
                    raise error(
                        f"the ranks differ in {name}: {first!r} on rank 0, "
                        f"{theirs.get(name)!r} on rank {rank}"
                    )

    @contextmanager
    def sharing_errors(self, patience: float = inf) -> Iterator[None]:
        """A rank that fails waits `patience` seconds for the others, and then raises alone."""
        if self._is_sharing:  # the outer block sees to it, which some ranks may have left by now
            yield
            return
        self._is_sharing = True
        try:
            yield
        except Exception as error:
            self._post_failure(error, patience)
            raise
        finally:
            self._is_sharing = False
        comm, in_place, count = self._for_errors, mpi().IN_PLACE, np.zeros(1, np.intc)
        comm.Iallreduce(in_place, count).Wait()
        if count[0]:
            reports = np.zeros(comm.size, _REPORT)
            comm.Iallgather(in_place, reports.view("B")).Wait()
            rank = int(reports["failed"].argmax())
            _, kind, text = reports[rank].item()
            shared = RuntimeError if _KINDS[kind] is Exception else _KINDS[kind]
            raise shared(f"on rank {rank}: {text}")

    def _post_failure(self, error: Exception, patience: float) -> None:
        """Without blocking, so that the others hear of it even if they come too late."""
        comm, in_place = self._for_errors, mpi().IN_PLACE
        count, reports = np.ones(1, np.intc), np.zeros(comm.size, _REPORT)
        kind = next(j for j, kind in enumerate(_KINDS) if isinstance(error, kind))
        reports[comm.rank] = True, kind, str(error) or repr(error)
        posted = comm.Iallreduce(in_place, count), comm.Iallgather(in_place, reports.view("B"))
        deadline = perf_counter() + patience
        while not mpi().Request.Testall(posted):
            if perf_counter() > deadline:
                _UNFINISHED.append((count, reports))
                return
