"""What the four solvers offer their callers, beyond stepping."""

import os
from collections.abc import Mapping
from math import hypot, isfinite
from typing import Any, ClassVar, Self, TextIO

from lsqsolve._arguments import whole_number
from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.krylov._point import Point
from lsqsolve.krylov._shelf import Shelf
from lsqsolve.protocol import Action, Info, ProtocolError, Reason, Status
from lsqsolve.solvers import _state
from lsqsolve.solvers._machine import Machine, Phase
from lsqsolve.solvers._options import Options, changed, checked, decisive
from lsqsolve.solvers._state import Arrays
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._choose import as_array, choose_vectors, is_custom
from lsqsolve.spaces._mpi import raise_on_all_ranks, ranks_of, require_same


def check_stream(out: Any) -> None:
    if out is not None and not hasattr(out, "write"):
        raise TypeError(f"out must be a text stream, not {out!r}")


class Solver(Machine):
    """The base of the four solvers."""

    __slots__ = ()
    _NAME: ClassVar[str]
    _OPTIONS: ClassVar[type[Options]]

    @classmethod
    def _common_fields(cls, b: Any, n: Any, given: dict[str, Any]) -> dict[str, Any]:
        """Check the arguments that all solvers take, and return the fields that follow."""
        space, dtype, out = (given.pop(name, None) for name in ("space", "dtype", "out"))
        with raise_on_all_ranks(space):
            options = cls._OPTIONS(**checked(cls._OPTIONS, given, cls.__name__))
            check_stream(out)
            b = b if is_custom(space) else as_array(b, "b")
            vectors = choose_vectors(b, dtype, space)
            n = whole_number(n, "n", 0 if vectors.distributed else 1)
            u = vectors.copy(vectors.accept(b, "b"))
        shape = vectors.size(u), n
        if vectors.distributed:
            require_same(
                space, {"solver": cls.__name__, "dtype": vectors.dtype} | decisive(options)
            )
            shape = ranks_of(space).global_shape(*shape)
            whole_number(shape[1], "n", 1)
        if shape[0] == 0:
            raise ValueError("b is empty")
        b_norm, b_probe = vectors.fingerprint(u)
        if not (isfinite(b_norm) and b_norm <= vectors.huge):
            raise ValueError(
                f"b must be finite, and its length within the range of {vectors.dtype}"
            )

        kept = min(options.local_size, shape[1])
        process = GolubKahan(
            *(vectors, -1, 0.0, 0.0, vectors.zeros(n)),
            u=u,
            recent=Shelf.reserve(vectors, kept, n) if kept else None,
            checking=options.check_products,
        )
        return {
            "vectors": vectors,
            "options": options,
            "m": shape[0],
            "n": shape[1],
            "b_norm": b_norm,
            "b_probe": b_probe,
            "process": process,
            "out": out,
            "space": space,
        }

    @property
    def u(self) -> Vector:
        """The vector of length m. Update it in place or assign to it, when the action says so."""
        return self._process.u

    @u.setter
    def u(self, value: Vector) -> None:
        process = self._process
        if value is not process.u or self._vectors.deferred:
            process.u = self._vectors.assign(process.u, value, "u")

    @property
    def v(self) -> Vector:
        """The vector of length n. Update it in place or assign to it, when the action says so."""
        return self._process.v

    @v.setter
    def v(self, value: Vector) -> None:
        process = self._process
        if value is not process.v or self._vectors.deferred:
            process.v = self._vectors.assign(process.v, value, "v")

    @property
    def x(self) -> Vector:
        """The solution. While the solver runs this is its working array: copy it to keep it."""
        return self._iterate.x

    @property
    def u_kept(self) -> bool:
        """Whether this ``ADJOINT`` is for u exactly as the caller left it at the last step.

        If so, an Aᵀu that was formed during that ``FORWARD`` may be used to answer it.
        """
        return self._u_kept and self.action is Action.ADJOINT

    @property
    def history(self) -> tuple[Info, ...]:
        """With ``history=True``, the ``info`` of each iteration."""
        return tuple(self._history)

    @property
    def info(self) -> Info:
        """A snapshot of the solve. At a ``TEST`` it describes the x that `stop` would deliver."""
        return self._describe(self._delivered or self._point())

    def _point(self) -> Point:
        raise NotImplementedError

    def _multiplier_and_objective(self, point: Point) -> tuple[float, float]:
        raise NotImplementedError

    def _describe(self, point: Point) -> Info:
        return Info(
            self._reason._status is Status.CONVERGED,
            *(self._reason, self._iter, self._iter_pass2, self._products),
            *(point.r_norm, hypot(point.r_norm, point.damp * point.x_norm)),
            *(point.grad_norm, point.x_norm, *self._multiplier_and_objective(point)),
            *(point.a_norm, point.a_cond),
        )

    def resume(self, **changes: Any) -> None:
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
        self._accept_changes("resume", changes, ("control", "output"))
        self._reopen()

    def _accept_changes(
        self, verb: str, changes: Mapping[str, Any], roles: tuple[str, ...]
    ) -> None:
        with raise_on_all_ranks(self._space):
            if self._phase not in (Phase.DONE, Phase.RESUME):
                raise ProtocolError(
                    f"{verb}() needs a finished solver, but the status is {self.status.name}: "
                    "call stop() and serve step() until DONE first"
                )
            if self._reason is Reason.NOT_FINITE:
                raise ProtocolError(f"cannot {verb} after NOT_FINITE: the Krylov space is spoilt")
            options = changed(self._options, changes, f"{verb}() of {type(self).__name__}", roles)
        require_same(self._space, decisive(options))
        self._check_reopening()
        self._options = options

    def _facts_for_ranks(self) -> dict[str, Any]:
        return {"solver": self._NAME} | decisive(self._options)

    def _check_reopening(self) -> None:
        """Raise if the solver cannot go on for a reason of its own."""

    def _x_is_as_delivered(self) -> bool:
        assert self._delivered is not None
        found, expected = self._vectors.norm(None, self._iterate.x), self._delivered.x_norm
        return abs(found - expected) <= self._vectors.agreement * expected

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, which `lsqsolve.load` reads. This works between any two steps.

        Parameters
        ----------
        path : str or path
            The file, named exactly so. It is replaced only once the new one is complete.
        """
        _state.save(self, path)

    def _encoded(self) -> tuple[Any, Arrays]:
        self._clock.read()
        return _state.encode(self)

    @classmethod
    def _from_state(
        cls, tree: Any, arrays: Arrays, vectors: Vectors, space: Any, out: TextIO | None
    ) -> Self:
        solver = _state.decode(cls, tree, arrays, vectors)
        solver._space, solver._out = space, out
        solver._configure()
        return solver

    @classmethod
    def _unpickle(cls, version: int, tree: Any, arrays: Arrays, dtype: str, space: Any) -> Self:
        _state.check_version(version)
        _, like = arrays["process.u"]
        return cls._from_state(tree, arrays, choose_vectors(like, dtype, space), space, None)

    def __reduce__(self) -> tuple[Any, ...]:
        dtype = self._vectors.dtype.name
        return self._unpickle, (_state.VERSION, *self._copied_state(), dtype, self._space)

    def _copied_state(self) -> tuple[Any, Arrays]:
        tree, arrays = self._encoded()
        return tree, _state.copy_arrays(arrays, self._vectors)

    def __copy__(self) -> Self:
        # Two solvers on the same vectors would ruin each other, so every copy is deep.
        vectors = choose_vectors(self._process.u, self._vectors.dtype, self._space)
        return self._from_state(*self._copied_state(), vectors, self._space, self._out)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__()

    def __repr__(self) -> str:
        name = type(self).__name__
        return f"<{name} {self._m} x {self._n}, {self.status.name}, iter {self._iter}>"
