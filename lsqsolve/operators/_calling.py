"""Calling an `Operator`'s functions on the solver's vectors, and checking what they return."""

from collections.abc import Callable
from functools import partial
from typing import Any

from lsqsolve.operators._layout import Layout, as_layout, structured
from lsqsolve.operators._maps import Function
from lsqsolve.operators._operator import Operator
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._choose import as_array
from lsqsolve.spaces._dtypes import working_dtype

_TRIALS = 2  # calls that are given a copy, to see whether the function writes to its argument


def call_out(function: Callable[[Any], Any], argument: Any) -> Any:
    """Call the caller's code. Nothing is half done, so Ctrl-C is safe below this frame."""
    return function(argument)


class Side:
    """The vectors of n entries, or those of m, as an operator's functions see them.

    In a complex problem one side may be real, as the unknowns of ``rfft`` are. That shows when a
    function returns real values on that side, and from then on the other is given real values.
    """

    def __init__(self, size: int, layout: Layout | None, vectors: Vectors) -> None:
        self.size, self.layout, self._vectors = size, layout, vectors
        self.is_real: bool | None = None if vectors.is_complex and vectors.xp else False
        self._is_immutable = not vectors.is_mutable
        self._trials = 0 if self._is_immutable else _TRIALS
        self._is_overwritten = False

    def give(self, function: Function, x: Vector) -> Any:
        """Return function(x), and leave x as it is whatever the function does."""
        vectors = self._vectors
        if self._is_immutable:
            vectors.lend(x)
        given = vectors.copy(x) if self._trials or self._is_overwritten else x
        if self.is_real is False:
            value = call_out(
                function, given if self.layout is None else self.layout.unflatten(given)
            )
        else:
            value = self._give_real_if_needed(function, given, self.layout)
        if self._trials:
            change = vectors.combine(vectors.copy(given), x, 1.0, -1.0)
            self._is_overwritten |= (
                value is given or vectors.fetch([vectors.square(change)])[0] != 0
            )
            self._trials -= 1
        return value

    def give_columns(self, function: Function, columns: Any) -> Any:
        return self._give_real_if_needed(function, columns, None)

    def _give_real_if_needed(self, function: Function, x: Any, layout: Layout | None) -> Any:
        xp = self._vectors.xp
        if self.is_real is not False and bool(xp.any(xp.imag(x) != 0.0)):
            self.is_real = False
        if not self.is_real:
            try:
                return call_out(function, structured(x, layout))
            except (TypeError, ValueError, RuntimeError):  # how the libraries refuse complex input
                if self.is_real is False:
                    raise
        return call_out(function, structured(xp.asarray(xp.real(x), copy=True), layout))

    def take(self, value: Any, name: str) -> Vector:
        """Check what a function returned, and give it as a flat vector."""
        if value is None:
            raise TypeError(f"{name} is None: the function must return its product")
        if self.layout is not None:
            value = self.layout.flatten(value, name)
        if self.is_real is not False:
            self._note_kind(as_array(value, name), name)
        return self._vectors.accept(value, name, self.size)

    def take_columns(self, value: Any, count: int, name: str) -> Any:
        columns = as_array(value, name)
        if tuple(columns.shape) != (self.size, count):
            raise ValueError(
                f"{name} must have shape {(self.size, count)}, not {tuple(columns.shape)}"
            )
        if self.is_real is not False:
            self._note_kind(columns, name)
        return columns

    def _note_kind(self, array: Any, name: str) -> None:
        self.is_real = working_dtype(array.dtype, name).kind != "c"


class Calls:
    """An operator's products. A result may be a buffer that the next call overwrites."""

    def __init__(self, operator: Operator, vectors: Vectors, name: str) -> None:
        self.operator, self._name, self._lend = operator, name, vectors.lend
        self.image = Side(operator.shape[0], as_layout(operator.out_shape), vectors)
        self.domain = Side(operator.shape[1], as_layout(operator.in_shape), vectors)
        self._results = f"the result of matvec of {name}", f"the result of rmatvec of {name}"

    def matvec(self, v: Vector) -> Vector:
        return self.image.take(self.domain.give(self.operator.matvec, v), self._results[0])

    def rmatvec(self, u: Vector) -> Vector:
        return self.domain.take(self.image.give(self.operator.rmatvec, u), self._results[1])

    def sweep(self, u: Vector, v: Vector) -> tuple[Vector, Vector]:
        assert self.operator.sweep is not None
        self._lend(u)
        z, back = self.domain.give(
            partial(self.operator.sweep, structured(u, self.image.layout)), v
        )
        z = self.image.take(z, "the first result of sweep")
        return z, self.domain.take(back, "the second result of sweep")

    def matmat(self, V: Any) -> Any:
        assert self.operator.matmat is not None
        value = self.domain.give_columns(self.operator.matmat, V)
        return self.image.take_columns(value, V.shape[1], f"the result of matmat of {self._name}")

    def rmatmat(self, U: Any) -> Any:
        assert self.operator.rmatmat is not None
        value = self.image.give_columns(self.operator.rmatmat, U)
        return self.domain.take_columns(value, U.shape[1], f"the result of rmatmat of {self._name}")
