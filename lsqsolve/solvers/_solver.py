"""What every linear solver offers its caller. All the work is its stepper's."""

import os
from collections.abc import Mapping
from operator import attrgetter
from typing import TYPE_CHECKING, Any, ClassVar, Self, TextIO, TypeVar, Unpack

from lsqsolve.methods._method import Method
from lsqsolve.protocol import Action, CheckpointError, Info, Status
from lsqsolve.solvers._declaring import Role, changed, decisive, make_options
from lsqsolve.solvers._keywords import AnyKeywords
from lsqsolve.solvers._options import Options
from lsqsolve.solvers._setup import Beginning, check_stream, new_stepper
from lsqsolve.solvers._setup import Setup as Setup
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._choose import choose_vectors
from lsqsolve.spaces._mpi import raise_on_all_ranks, require_same
from lsqsolve.stepping._stepper import Stepper

if TYPE_CHECKING:
    from lsqsolve.storage._codec import Arrays
    from lsqsolve.storage._state import State

_S = TypeVar("_S", bound="Solver")


class Solver:
    """The base of the linear solvers."""

    __slots__ = ("__weakref__", "_stepper")
    _NAME: ClassVar[str]
    _OPTIONS: ClassVar[type[Options]]

    def __init__(self, b: Any, n: Any, keywords: Mapping[str, Any]) -> None:
        given = dict(keywords)
        dtype, space, out = (given.pop(name, None) for name in ("dtype", "space", "out"))
        x0 = given.pop("x0", None) if hasattr(self._OPTIONS, "damp") else None
        with raise_on_all_ranks(space):
            options = options_for(type(self), given)
            check_stream(out)
            setup = Setup.accepting(b, n, x0=x0, dtype=dtype, space=space, out=out)
        self._stepper = new_stepper(self._NAME, options, setup, self._new_method)

    @staticmethod
    def _new_method(options: Any, beginning: Beginning) -> Method:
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
            If u is not b after a ``RESET``.
        """
        return self._stepper.step()

    def stop(self) -> None:
        """Ask for the end, and then keep serving `step` until ``DONE``.

        A solver that searches for a multiplier may still need a second pass to form x. On a
        finished solver, and during that pass, this changes nothing that has already been decided.
        """
        self._stepper.stop()

    def resume(self, **changes: Unpack[AnyKeywords]) -> None:
        """Make a finished solver go on, with the Krylov space that it has.

        Step it, or pass it to `run`, as before. The ``x`` already delivered is not overwritten.

        Parameters
        ----------
        **changes
            New limits, tolerances or printing options. Limits count from the start of the solve.

        Raises
        ------
        ProtocolError
            If the solver has not finished, or ended in ``NOT_FINITE``.
        """
        self._stepper.reopen(self._options_after("resume", changes, ("control", "output")))

    def _options_after(
        self, verb: str, changes: Mapping[str, Any], roles: tuple[Role, ...]
    ) -> Options:
        stepper = self._stepper
        with raise_on_all_ranks(stepper.space):
            stepper.check_finished(verb)
            options = changed(stepper.options, changes, f"{verb}() of {self._NAME}", roles)
        if stepper.vectors.distributed:
            require_same(stepper.space, decisive(options))
        return options

    def _set_u(self, value: Vector) -> None:
        process = self._stepper.process
        if value is not process.u or process.vectors.deferred:
            process.u = process.vectors.assign(process.u, value, "u")

    def _set_v(self, value: Vector) -> None:
        process = self._stepper.process
        if value is not process.v or process.vectors.deferred:
            process.v = process.vectors.assign(process.v, value, "v")

    # A caller's loop reads these three at every step, and attrgetter spares it a Python call.
    if TYPE_CHECKING:
        action: Action | None
        u: Vector
        v: Vector
    else:
        action = property(attrgetter("_stepper.action"), doc="What the last `step` asked for.")
        u = property(
            attrgetter("_stepper.process.u"),
            _set_u,
            doc="The vector of length m. Update it in place or assign to it, when asked to.",
        )
        v = property(
            attrgetter("_stepper.process.v"),
            _set_v,
            doc="The vector of length n. Update it in place or assign to it, when asked to.",
        )

    @property
    def x(self) -> Vector:
        """The solution. While the solver runs this is its working array: copy it to keep it."""
        return self._stepper.method.iterate.x

    @property
    def status(self) -> Status:
        """Where the solver stands, with GALAHAD's numbers."""
        return self._stepper.status

    @property
    def info(self) -> Info:
        """A snapshot of the solve. At a ``TEST`` it describes the x that `stop` would deliver."""
        return self._stepper.info()

    @property
    def history(self) -> tuple[Info, ...]:
        """With ``history=True``, the ``info`` of each iteration."""
        return tuple(self._stepper.history)

    @property
    def u_kept(self) -> bool:
        """Whether this ``ADJOINT`` is for u exactly as the caller left it at the last step.

        If so, an Aᵀu that was formed during that ``FORWARD`` may be used to answer it.
        """
        return self._stepper.u_kept and self.action is Action.ADJOINT

    def __repr__(self) -> str:
        (m, n), iterations = self._stepper.shape, self._stepper.iter
        return f"<{type(self).__name__} {m} x {n}, {self.status.name}, iter {iterations}>"

    # Storage is imported late, which keeps zipfile and json out of most programs.

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, which `lsqsolve.load` reads. This works between any two steps.

        Parameters
        ----------
        path : str or path
            The file, named exactly so. It is replaced only once the new one is complete.
        """
        from lsqsolve.storage import _state

        size = self._stepper.vectors.size
        _state.write(path, state_of(self, copy=False), (size(self.u), size(self.v)))

    def __copy__(self) -> Self:
        # Two solvers on the same vectors would ruin each other, so every copy is deep.
        state, space = state_of(self, copy=True), self._stepper.space
        state.vectors = choose_vectors(self.u, state.vectors.dtype, space)
        return restored(type(self), state, space=space, out=self._stepper.out)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__()

    def __reduce__(self) -> tuple[Any, ...]:
        from lsqsolve.storage._state import VERSION

        state, space = state_of(self, copy=True), self._stepper.space
        return self._unpickle, (VERSION, state.tree, state.arrays, state.vectors.dtype.name, space)

    @classmethod
    def _unpickle(cls, version: int, tree: Any, arrays: "Arrays", dtype: str, space: Any) -> Self:
        """Released pickles name this method, and the modules of the public classes."""
        from lsqsolve.storage._state import State, upgraded

        tree, (_, like) = upgraded(version, tree, cls._NAME, dtype), arrays["process.u"]
        vectors = choose_vectors(like, dtype, space)
        state = State(solver=cls._NAME, tree=tree, arrays=arrays, vectors=vectors)
        return restored(cls, state, space=space, out=None)


# The side of a solver that is not public, for the drivers and for storage.


def stepper_of(solver: Solver) -> Stepper:
    return solver._stepper


def options_for(kind: type[Solver], keywords: Mapping[str, Any]) -> Options:
    return make_options(kind._OPTIONS, keywords, kind._NAME)


def start(kind: type[_S], options: Options, setup: Setup) -> _S:
    """Make a solver of arguments that have been checked."""
    check_stream(setup.out)
    return _holding(kind, new_stepper(kind._NAME, options, setup, kind._new_method))


def _holding(kind: type[_S], stepper: Stepper) -> _S:
    solver = kind.__new__(kind)
    solver._stepper = stepper
    return solver


def state_of(solver: Solver, *, copy: bool) -> "State":
    from lsqsolve.storage import _codec, _format2, _state

    stepper = stepper_of(solver)
    tree, arrays = _format2.encode(stepper)
    arrays = _codec.copy_arrays(arrays, stepper.vectors) if copy else arrays
    return _state.State(solver=stepper.name, tree=tree, arrays=arrays, vectors=stepper.vectors)


def restored(kind: type[_S], state: "State", *, space: Any, out: TextIO | None) -> _S:
    from lsqsolve.storage import _format2

    return _holding(kind, _format2.decode(state, kind._OPTIONS, space=space, out=out))


def keep_guess(solver: Solver) -> None:
    """Have a new solver start from its x0, even if that is far worse than none."""
    if guess := stepper_of(solver).guess:
        guess.kept = True


def require_same_step(solver: Solver) -> None:
    """Raise on every MPI rank unless all have loaded one step of one solve."""
    stepper = stepper_of(solver)
    step = {
        "b": stepper.b_fingerprint,
        "products": stepper.products,
        "k": stepper.method.k,
        "iter_pass2": stepper.iter_pass2,
        "phase": stepper.phase,
        "action": stepper.action,
        "end": stepper.ending and (stepper.reason, repr(stepper.ending.point.x_norm)),
    }
    facts = {f"their checkpoints' step ({name})": value for name, value in step.items()}
    facts |= {"solver": stepper.name} | decisive(stepper.options)
    require_same(stepper.space, facts, CheckpointError)
