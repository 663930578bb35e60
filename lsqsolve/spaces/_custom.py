"""Vectors of the caller's own kind."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np

from lsqsolve.spaces._base import Scalar, Vector, Vectors
from lsqsolve.spaces._dtypes import DType
from lsqsolve.spaces._probe import probe

_V = TypeVar("_V")


@runtime_checkable
class Space(Protocol[_V]):
    """The operations that let a solver work on vectors of any type.

    Pass an object with these six methods as ``space=``. It need not inherit from this class.
    Say with ``dtype=`` if the vectors are not float64.

    Notes
    -----
    Two more methods are optional: ``to_numpy(x)``, which gives the entries as a flat array, and
    ``from_numpy(values, role)``, its reverse, where role is "u" for a vector like b and "v" for
    one like x. Checkpoint files, standard errors and `LSCV` need them, and without them a wrong b
    is noticed only if its length is wrong.

    Examples
    --------
    >>> from lsqsolve import Operator, lsqr
    >>> class Lists:
    ...     size, copy = staticmethod(len), staticmethod(list)
    ...     def zeros(self, n): return [0.0] * n
    ...     def scale(self, a, y): return [a * q for q in y]
    ...     def axpy(self, a, x, y): return [a * p + q for p, q in zip(x, y)]
    ...     def inner(self, x, y): return sum(p * q for p, q in zip(x, y))
    >>> reverse = Operator((2, 2), lambda v: v[::-1], lambda u: u[::-1])
    >>> [round(entry, 6) for entry in lsqr(reverse, [3.0, 4.0], space=Lists()).x]
    [4.0, 3.0]
    """

    def size(self, x: _V) -> int:
        """Return the number of entries of x."""

    def zeros(self, n: int) -> _V:
        """Return a new zero vector like the solution, which has n entries."""

    def copy(self, x: _V) -> _V:
        """Return a new vector equal to x."""

    def scale(self, a: float, y: _V) -> _V:
        """Return ay. It may be y, overwritten."""

    def axpy(self, a: complex, x: _V, y: _V) -> _V:
        """Return ax + y. It may be y, overwritten. For real vectors a is real."""

    def inner(self, x: _V, y: _V) -> complex:
        """Return the inner product, with x conjugated."""


class CustomVectors(Vectors):
    """The solvers' operations, made from those of a `Space`."""

    def __init__(self, dtype: DType, space: Any) -> None:
        super().__init__(dtype)
        self._space = space

    def place(self) -> dict[str, Any]:
        return {"library": "custom"}

    def zeros(self, n: int) -> Vector:
        return self._space.zeros(n)

    def size(self, x: Vector) -> int:
        return int(self._space.size(x))

    def copy(self, x: Vector) -> Vector:
        return self._space.copy(x)

    def scale(self, y: Vector, a: float) -> Vector:
        return self._space.scale(a, y)

    def combine(self, y: Vector, x: Vector, b: float, a: float) -> Vector:
        if b == 0.0:
            return self.scale(self.copy(x), a)
        return self._space.axpy(a, x, y if b == 1.0 else self.scale(y, b))

    @np.errstate(all="ignore")  # NumPy may lie beneath, and the solver deals with overflow
    def inner(self, x: Vector, y: Vector) -> Scalar:
        value = complex(self._space.inner(x, y))
        return value if self.is_complex else value.real

    def fetch(self, values: Sequence[Scalar]) -> list[Any]:
        return list(map(float, values))

    def accept(self, value: Any, name: str, size: int | None = None) -> Vector:
        if size is not None and self.size(value) != size:
            raise ValueError(f"{name} must have {size} entries, not {self.size(value)}")
        return value

    def _optional(self, method: str) -> Any:
        if not hasattr(self._space, method):
            raise TypeError(f"checkpoints, standard errors and LSCV need a space with {method}()")
        return getattr(self._space, method)

    def to_numpy(self, x: Vector) -> np.ndarray[Any, Any]:
        return np.asarray(self._optional("to_numpy")(x), self.dtype)

    def from_numpy(self, values: np.ndarray[Any, Any], role: str) -> Vector:
        return self._optional("from_numpy")(values, role)

    def probe(self, x: Vector, a: float) -> Scalar:
        if not hasattr(self._space, "to_numpy"):
            return 0.0
        return probe(np, np.asarray, self.to_numpy(x), a, self.is_complex).real

    def add_squares(self, total: Vector, w: Vector, a: float) -> Vector:
        return self.from_numpy(self.to_numpy(total) + np.square(a * np.abs(self.to_numpy(w))), "v")

    def roots(self, total: Vector, a: float) -> Vector:
        return self.from_numpy(a * np.sqrt(self.to_numpy(total).real), "v")
