"""Vectors split over MPI ranks.

Every sum is completed by one reduction over all the ranks of a solve, to which exactly one copy
of each piece contributes. So all ranks hold the same scalars, and take the same decisions.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from math import isfinite
from typing import Any, TypeVar

from lsqsolve.spaces._base import Scalar, Vector, Vectors
from lsqsolve.spaces._ranks import Ranks, mpi

_Number = TypeVar("_Number", bool, float)

_PATIENCE = 5.0  # seconds: more than ranks usually lag, and little beside a job's limit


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

    Examples
    --------
    Each rank passes its own rows of A and of b.

    >>> from mpi4py import MPI
    >>> from lsqsolve import lsqr
    >>> from lsqsolve.spaces import MPISpace
    >>> lsqr([[1.0], [1.0]], [1.0, 3.0], space=MPISpace(MPI.COMM_WORLD)).x.round(6)
    array([2.])
    """

    def __init__(self, u_comm: Any, v_comm: Any = None) -> None:
        mpi()
        for name, comm in (("u_comm", u_comm), ("v_comm", u_comm if v_comm is None else v_comm)):
            if not hasattr(comm, "Allreduce"):
                raise TypeError(f"{name} must be an mpi4py communicator, not {comm!r}")
        self._ranks = Ranks(u_comm, v_comm)


def ranks_of(space: MPISpace) -> Ranks:
    """The side of a space that is not public."""
    return space._ranks


def raise_on_all_ranks(space: Any) -> AbstractContextManager[None]:
    """Raise on every rank if the block raises on one, so that none waits for the others."""
    return ranks_of(space).sharing_errors() if isinstance(space, MPISpace) else nullcontext()


def calling_on_all_ranks(space: Any) -> AbstractContextManager[None]:
    """The same around the caller's code, in which the others may wait for the rank that failed.

    If they do not come out of it, that rank raises alone, so that mpi4py can abort the job.
    """
    is_mpi = isinstance(space, MPISpace)
    return ranks_of(space).sharing_errors(_PATIENCE) if is_mpi else nullcontext()


def most_on_any_rank(space: Any, value: _Number) -> _Number:
    return max(ranks_of(space).gather(value)) if isinstance(space, MPISpace) else value


def require_same(space: Any, facts: dict[str, Any], error: type[Exception] = ValueError) -> None:
    """Raise on every rank unless all hold the same facts."""
    if isinstance(space, MPISpace):
        ranks_of(space).require_same(facts, error)


def require_same_copies(vectors: Vectors, x: Vector, role: str, name: str) -> None:
    """Raise on every rank unless the copies of each piece of a vector like "u" or "v" agree."""
    if not isinstance(vectors, MPIVectors):
        return
    mine = vectors.local.fingerprint(x)
    first = vectors.ranks.gather_from_copies(mine, role)[0]
    # What is not finite is refused elsewhere, by a message that says so.
    differs = isfinite(mine[0] + first[0]) and not vectors.same_fingerprint(mine, first)
    if any(everyone := vectors.ranks.gather(differs)):
        raise ValueError(
            f"the ranks differ in {name}: rank {everyone.index(True)} holds other values than "
            "the ranks that share its piece. Make it on one rank and broadcast it"
        )


class MPIVectors(Vectors):
    """Local vectors, whose sums are completed across ranks."""

    distributed = True
    ranks: Ranks

    _LOCAL = (
        *("xp", "zeros", "size", "copy", "scale", "combine", "inner", "accept", "assign"),
        *("to_numpy", "from_numpy", "add_squares", "roots", "real", "square", "dot", "subtract"),
        *("advance_lsqr", "advance_lsmr", "advance_pair", "fetch", "stacked", "unstacked"),
        *("on_device", "unobserved", "lend", "is_mutable"),
    )

    def __init__(self, local: Vectors, space: MPISpace) -> None:
        super().__init__(local.dtype)
        self.local, self.space, self.ranks = local, space, ranks_of(space)
        self._said = self._heard = 0
        self._product_eps = self.eps
        for name in self._LOCAL:
            setattr(self, name, getattr(local, name))

    def place(self) -> dict[str, Any]:
        return self.local.place() | {"mpi": self.ranks.layout()}

    def probe(self, x: Vector, a: float) -> Scalar:
        # The weight tells apart pieces that have changed ranks.
        return self.local.probe(x, a) * (1.0 + 1.0 / (1 + self.ranks.u_rank))

    def product_eps(self) -> float:
        """As of the last read, since one rank alone may have seen a half-precision product."""
        return self._product_eps

    def exchange_signal(self, signal: int) -> int:
        self._said = signal
        return self._heard

    def read(self, on_u: Sequence[Scalar], on_v: Sequence[Scalar]) -> list[float]:
        ranks = self.ranks
        # A copy that does not count is multiplied by zero, which still passes on its NaNs.
        weights = [float(ranks.counts_u)] * len(on_u) + [float(ranks.counts_v)] * len(on_v)
        mine = [a * value for a, value in zip(weights, self.fetch((*on_u, *on_v)), strict=True)]
        eps = self.local.product_eps()
        riders = self._said == 1, self._said == 2, eps > self.eps, eps * (eps > self.eps)
        *totals, first, second, coarse_ranks, coarse_eps = ranks.sum([*mine, *riders]).tolist()
        self._heard = 1 if first else 2 if second else 0
        self._product_eps = coarse_eps / coarse_ranks if coarse_ranks else self.eps
        return list(totals)
