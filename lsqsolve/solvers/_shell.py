"""What every step object offers its caller. All the work is its stepper's."""

import os
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, Self, TextIO, TypeVar

from attrs import evolve

from lsqsolve.protocol import Action, CheckpointError, Status
from lsqsolve.solvers._declaring import Role, changed, decisive
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._mpi import raise_on_all_ranks, require_same
from lsqsolve.stepping._base import BaseStepper

if TYPE_CHECKING:
    from lsqsolve.storage._codec import Arrays
    from lsqsolve.storage._format import Format
    from lsqsolve.storage._state import State

_Stepper = TypeVar("_Stepper", bound=BaseStepper[Any, Any])
_Held = TypeVar("_Held", covariant=True)
_Info = TypeVar("_Info")
_S = TypeVar("_S", bound="StepObject[Any, Any]")


class StepObject(Generic[_Stepper, _Info]):
    """The base of every solver. A subclass makes the stepper, and names its options and format."""

    __slots__ = ("__weakref__", "_stepper")
    _stepper: _Stepper
    _NAME: ClassVar[str]
    _OPTIONS: ClassVar[type[Any]]

    @staticmethod
    def _format() -> "Format":
        """Imported late, which keeps zipfile and json out of most programs."""
        raise NotImplementedError

    def step(self) -> Action:
        """Go on until the caller is needed.

        Returns
        -------
        Action
            What to do before the next call, also kept in ``action``. ``DONE`` is falsy.

        Raises
        ------
        ProtocolError
            If u is not b after a ``RESET``, or r was not set after a ``RESIDUAL``.
        ValueError
            If the residual of a fit is not finite at x0.
        """
        return self._stepper.step()

    def stop(self) -> None:
        """Ask for the end, and then keep serving `step` until ``DONE``.

        A solver that searches for a multiplier may still need a second pass to form x. On a
        finished solver, and during that pass, this changes nothing that has already been decided.
        """
        self._stepper.stop()

    def _options_after(
        self, verb: str, changes: Mapping[str, Any], roles: tuple[Role, ...] = ("control", "output")
    ) -> Any:
        stepper = self._stepper
        with raise_on_all_ranks(stepper.space):
            stepper.check_finished(verb)
            options = changed(stepper.options, changes, f"{verb}() of {self._NAME}", roles)
        if stepper.vectors.distributed:
            require_same(stepper.space, decisive(options))
        return options

    def _set_u(self, value: Vector) -> None:
        operands, vectors = self._stepper.operands, self._stepper.vectors
        if value is not operands.u or vectors.deferred:
            operands.u = vectors.assign(operands.u, value, "u")

    def _set_v(self, value: Vector) -> None:
        operands, vectors = self._stepper.operands, self._stepper.vectors
        if value is not operands.v or vectors.deferred:
            operands.v = vectors.assign(operands.v, value, "v")

    # A caller's loop reads these three at every step, and attrgetter spares it a Python call.
    if TYPE_CHECKING:
        action: Action | None
        u: Vector
        v: Vector
    else:
        action = property(attrgetter("_stepper.action"), doc="What the last `step` asked for.")
        u = property(
            attrgetter("_stepper.operands.u"),
            _set_u,
            doc="The vector of length m. Update it in place or assign to it, when asked to.",
        )
        v = property(
            attrgetter("_stepper.operands.v"),
            _set_v,
            doc="The vector of length n. Update it in place or assign to it, when asked to.",
        )

    @property
    def x(self) -> Vector:
        """The solution. While the solver runs this is its working array: copy it to keep it."""
        return self._stepper.x

    @property
    def status(self) -> Status:
        """Where the solver stands, with GALAHAD's numbers."""
        return self._stepper.status

    @property
    def info(self) -> _Info:
        """A snapshot of the solve. At a ``TEST`` it describes the x that `stop` would deliver."""
        info: _Info = self._stepper.info()
        return info

    @property
    def history(self) -> tuple[_Info, ...]:
        """With ``history=True``, the ``info`` of each iteration."""
        return tuple(self._stepper.history)

    def __repr__(self) -> str:
        (m, n), iterations = self._stepper.shape, self._stepper.info().iter
        return f"<{type(self).__name__} {m} x {n}, {self.status.name}, iter {iterations}>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, which `lsqsolve.load` reads. This works between any two steps.

        The matrix is not saved. A loop that goes on with a fit makes the Jacobian again at ``x``.

        Parameters
        ----------
        path : str or path
            The file, named exactly so. It is replaced only once the new one is complete.
        """
        from lsqsolve.storage import _state

        size = self._stepper.vectors.size
        _state.write(path, state_of(self), (size(self.u), size(self.v)))

    def __copy__(self) -> Self:
        # Two solvers on the same vectors would ruin each other, so every copy is deep.
        state, space = state_of(self).copied(), self._stepper.space
        state.vectors = self._format().vectors(state.arrays, state.vectors.dtype, space)
        return restored(type(self), state, space=space, out=self._stepper.out)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__()

    def __reduce__(self) -> tuple[Any, ...]:
        from lsqsolve.storage._state import VERSION

        state, space = state_of(self).copied(), self._stepper.space
        return self._unpickle, (VERSION, state.tree, state.arrays, state.vectors.dtype.name, space)

    @classmethod
    def _unpickle(cls, version: int, tree: Any, arrays: "Arrays", dtype: str, space: Any) -> Self:
        """Released pickles name this method, and the modules of the public classes."""
        from lsqsolve.storage._state import State, upgraded

        tree = upgraded(version, tree, cls._NAME, dtype)
        vectors = cls._format().vectors(arrays, dtype, space)
        state = State(solver=cls._NAME, tree=tree, arrays=arrays, vectors=vectors)
        return restored(cls, state, space=space, out=None)


# The side of a step object that is not public, for the drivers and for storage.


class _Holder(Protocol[_Held]):
    @property
    def _stepper(self) -> _Held: ...


def stepper_of(solver: _Holder[_Held]) -> _Held:
    return solver._stepper


def holding(kind: type[_S], stepper: BaseStepper[Any, Any]) -> _S:
    solver = kind.__new__(kind)
    solver._stepper = stepper
    return solver


def state_of(solver: StepObject[Any, Any]) -> "State":
    """Its arrays are the solver's own."""
    return solver._format().encode(solver._stepper)


def restored(kind: type[_S], state: "State", *, space: Any, out: TextIO | None) -> _S:
    return holding(kind, kind._format().decode(state, kind._OPTIONS, space=space, out=out))


def nest(state: "State", inner: StepObject[Any, Any] | None) -> None:
    """Add to a machine's state the linear solver that it holds, if it holds one."""
    state.tree["linear"] = None
    if inner is not None:
        linear = state_of(inner)
        state.tree["linear"] = {"solver": linear.solver, "state": linear.tree}
        state.arrays |= {f"linear.{name}": entry for name, entry in linear.arrays.items()}


def nested(state: "State", kinds: Iterable[type[_S]], space: Any) -> _S | None:
    """The solver that `nest` added, which must be of one of these kinds."""
    if (node := state.tree["linear"]) is None:
        return None
    kind = {kind._NAME: kind for kind in kinds}[node["solver"]]
    names = [name for name in state.arrays if name.startswith("linear.")]
    arrays = {name.removeprefix("linear."): state.arrays[name] for name in names}
    vectors = kind._format().vectors(arrays, state.vectors.dtype, space)
    linear = evolve(state, solver=kind._NAME, tree=node["state"], arrays=arrays, vectors=vectors)
    return restored(kind, linear, space=space, out=None)


def require_same_step(solver: StepObject[Any, Any]) -> None:
    """Raise on every MPI rank unless all have loaded one step of one solve."""
    stepper = solver._stepper
    facts = {f"their checkpoints' step ({name})": at for name, at in stepper.position().items()}
    facts |= {"solver": stepper.name} | decisive(stepper.options)
    require_same(stepper.space, facts, CheckpointError)
