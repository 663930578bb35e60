"""A preconditioner that learns A from the solves that it is given to."""

from math import isqrt
from typing import Any

from attrs import asdict, define, evolve, frozen

from lsqsolve._arguments import positive
from lsqsolve._warn import warn
from lsqsolve.krylov._recycled import Recycled
from lsqsolve.methods._accuracy import PROMISED_ERROR
from lsqsolve.protocol import Info, ProtocolError, Status
from lsqsolve.solvers._lsmr import LSMR
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._solver import KrylovSolver, stepper_of
from lsqsolve.solvers._storing import AUTOMATIC_MEMORY
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._block import block_of, new_block
from lsqsolve.spaces._choose import as_array, choose_vectors, common_dtype, is_custom
from lsqsolve.spaces._mpi import raise_on_all_ranks

_WASTE = 0.05  # the part of all products that may go on attempts that do not pay


def condition_of(recycled: Recycled, info: Info) -> float:
    """That of A, which a solver under P does not see. Past 1/√eps, P's rounding outweighs atol."""
    return recycled.largest * max(1.0 / recycled.smallest, info.a_cond / info.a_norm)


def error_left(recycled: Recycled, info: Info) -> float:
    """A bound on the error in x = Py, from one on the error in APy and A's least singular value."""
    in_image = min(info.r_norm, info.grad_norm * info.a_cond / info.a_norm)
    return in_image * condition_of(recycled, info) / recycled.largest


@define(eq=False, repr=False)
class Experience:
    """What a `Recycler` has learnt, and whether that has paid."""

    memory: int
    recycled: Recycled | None = None
    space: Any = None
    credit: float = 0.0  # products saved, less those wasted. It learns afresh only when in credit
    solves: int = 0  # since it last began afresh,
    products: int = 0  # and their cost

    def check(self, n: int) -> None:
        basis = self.recycled and self.recycled.basis
        if basis and (known := basis.vectors.size(basis.row(0))) != n:
            raise ValueError(
                f"the Recycler has learnt from {known} unknowns, but this problem has {n}: "
                "give each problem a Recycler of its own"
            )

    def room(self, n: int, vectors: Vectors) -> int:
        """The greatest r for which r vectors, the probe and an r × r core fit in the memory."""
        row, entry = n * vectors.dtype.itemsize, 16 if vectors.is_complex else 8
        return (isqrt(row * row + 4 * entry * max(self.memory - row, 0)) - row) // (2 * entry)

    def forget(self, wasted: int) -> None:
        """The products that were wasted must be earned again, and as many for the next attempt."""
        self.recycled, self.credit = None, self.credit - 2 * wasted

    def learn(self, solver: KrylovSolver, used: Recycled | None) -> Recycled | None:
        """Extend the P that a solve has used, or forget it if it no longer pays."""
        stepper = stepper_of(solver)
        kept, self.space, self.recycled = stepper.process.kept, stepper.space, used
        n, room = stepper.shape[1], self.room(stepper.shape[1], stepper.vectors)
        info = solver.info
        is_sound = solver.status not in (Status.NOT_FINITE, Status.ILL_CONDITIONED)
        if used is None:
            self.solves, self.products = 1, 2 * stepper.iter + 1
            self.credit += _WASTE * self.products
        elif not (is_sound and self._has_paid(info, used, room)):
            self.forget(wasted=1)
            return None
        is_wanted = is_sound and (used or self.credit >= 1.0)  # the price of knowing A again
        if is_wanted and info.a_cond and kept and kept.first and not kept.gram_schmidt.real_only:
            base = used or Recycled(basis=new_block(stepper.vectors), first_products=self.products)
            learnt = base.extended(kept, stepper.method.iterate.qr.damp, min(room, n))
            if not used:  # a smooth b has the solve go on below the columns that are learnt
                learnt = evolve(learnt, smallest=min(learnt.smallest, info.a_norm / info.a_cond))
            can_carry = condition_of(learnt, info) ** 2 * stepper.vectors.eps < 1.0
            self.recycled = learnt if learnt.core and can_carry else None
        return self.recycled

    def _has_paid(self, info: Info, used: Recycled, room: int) -> bool:
        spent, first = info.products + 1, used.first_products
        if not info.converged:
            return 2 * info.iter < first  # one limit may have stopped both solves
        # A greater loss may be the fault of a harder b, and an old saving excuses little.
        self.credit = min(self.credit + max(first - spent, -first), 2.0 * first)
        self.solves, self.products = self.solves + 1, self.products + spent
        # A full P cannot follow A, and is best renewed when a solve costs more than the average.
        return spent < (self.products / self.solves if used.basis.count >= room else first)


class Recycler:
    """A preconditioner that learns A from each solve, so that the next needs fewer products.

    Pass it as ``precond`` to `lsqr` or `lsmr`, again and again, with one A or with matrices near
    it. x is the one that you would get without it, the shortest x included. It forgets an A that
    has changed much, and stands aside where it does not help.

    In a step loop, multiply by ``A @ (P @ v)`` and ``P.H @ (A.T @ u)``, take ``P @ solver.x`` as
    x, and then call `learn`. It can be pickled.

    Parameters
    ----------
    memory : int
        The most bytes that it keeps. The default is 256 MiB.

    Examples
    --------
    >>> import numpy as np
    >>> from lsqsolve import Recycler, lsqr
    >>> A, P = np.diag(np.geomspace(1, 1000, 100)), Recycler()
    >>> first, second = (lsqr(A, b, precond=P) for b in (np.ones(100), np.arange(100)))
    >>> second.info.products < first.info.products / 10
    True
    """

    __slots__ = ("_experience", "_spent_x")
    __array_ufunc__ = None  # so that A @ P is refused, and makes no array of objects

    def __init__(self, memory: float = AUTOMATIC_MEMORY) -> None:
        self._experience = Experience(int(positive(memory, "memory")))
        self._spent_x: Vector | None = None

    def __matmul__(self, v: Any) -> Any:
        return self._times(v, adjoint=False)

    @property
    def H(self) -> Any:
        """The adjoint, as in ``P.H @ g``."""
        return _Adjoint(self)

    def _times(self, v: Any, *, adjoint: bool) -> Any:
        recycled = self._experience.recycled
        if v is self._spent_x:
            raise ProtocolError("learn() has changed P: form x = P @ solver.x before you call it")
        v = as_array(v, "the vector")
        if recycled is None:
            return 1.0 * v
        vectors = recycled.basis.vectors
        if (dtype := common_dtype(v, {"the vector": v.dtype})) != vectors.dtype:
            raise TypeError(f"the Recycler has learnt in {vectors.dtype}, but this is {dtype}")
        with vectors.on_device():
            v = vectors.accept(v, "the vector", vectors.size(recycled.basis.row(0)))
            return recycled.times(v, adjoint=adjoint)

    def learn(self, solver: LSQR | LSMR) -> None:
        """Learn from a step object that you have served to its end with A·P. This changes P.

        Parameters
        ----------
        solver : LSQR or LSMR
            It must have been made with ``reorthogonalise="auto"`` or a number, and without
            ``damp``: stack the damping under A, since the solver would damp P⁻¹x.

        Warns
        -----
        RuntimeWarning
            If A is wide, since x is then the shortest only while A's null space stays the same.
            Also if the default tolerances, which hold for P⁻¹x, may have left x inaccurate.
        """
        if not isinstance(solver, LSQR | LSMR):
            raise TypeError(f"a Recycler learns from an LSQR or an LSMR, not from {solver!r}")
        stepper, experience = stepper_of(solver), self._experience
        with raise_on_all_ranks(stepper.space):
            experience.check(stepper.vectors.size(solver.v))
            if not stepper.is_done or solver.x is self._spent_x:
                raise ProtocolError("learn() needs a finished solver, and takes each only once")
            if stepper.options.fixed_damp():
                raise ValueError("the solver would damp P⁻¹x, not x: stack the damping under A")
            if not stepper.options.reorthogonalise or is_custom(stepper.space):
                raise ValueError(
                    "a Recycler learns from the arrays that a solver keeps: make the solver with "
                    'reorthogonalise="auto", and with no Space of your own'
                )
        if experience.recycled and stepper.shape[0] < stepper.shape[1]:
            warn(
                "A is wide, so this x is the shortest only if A's null space is the one that the "
                "Recycler has learnt, and a step loop cannot check that. Call lsqr or lsmr, which "
                "do, or stack some damping under A",
                RuntimeWarning,
            )
        used, info = experience.recycled, solver.info
        if used and info.converged and info.iter and not stepper.options.has_tolerance():
            x_norm = stepper.vectors.v_norm(self @ solver.x)
            if error_left(used, info) > PROMISED_ERROR * x_norm:
                warn(
                    "x = P @ solver.x may be inaccurate, since P magnifies the error that the "
                    "solver has left. Make the solver with atol=0 and btol=0",
                    RuntimeWarning,
                )
        self._spent_x = solver.x
        with stepper.vectors.on_device():
            if learnt := experience.learn(solver, used):
                experience.recycled = evolve(learnt, imprint=())  # since A was not seen

    def __repr__(self) -> str:
        recycled = self._experience.recycled
        return f"<Recycler of {recycled.basis.count if recycled else 0} vectors>"

    def __getstate__(self) -> dict[str, Any]:
        """Plain data, whose keys never change."""
        state = asdict(self._experience, recurse=False)
        if recycled := state["recycled"]:
            rows = map(recycled.basis.row, range(recycled.basis.count))
            state["recycled"] = asdict(recycled, recurse=False)
            state["recycled"]["basis"] = list(map(recycled.basis.vectors.copy, rows))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if recycled := state["recycled"]:
            vectors = choose_vectors(recycled["basis"][0], None, state["space"])
            recycled = Recycled(**recycled | {"basis": block_of(recycled["basis"], vectors)})
        self._experience, self._spent_x = Experience(**state | {"recycled": recycled}), None


@frozen
class _Adjoint:
    recycler: Recycler

    def __matmul__(self, u: Any) -> Any:
        return self.recycler._times(u, adjoint=True)


def experience_of(recycler: Recycler) -> Experience:
    """The side of a `Recycler` that is not public."""
    return recycler._experience
