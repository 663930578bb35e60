"""Calling an `Operator`'s functions on the solver's vectors, and checking what they return."""

from collections.abc import Callable
from functools import partial
from math import sqrt
from typing import Any

from lsqsolve.operators._layout import Layout, as_layout, structured
from lsqsolve.operators._maps import Function, Map, by_columns
from lsqsolve.operators._operator import Operator
from lsqsolve.operators._recognising import ForeignOperator
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._choose import as_array
from lsqsolve.spaces._dtypes import working_dtype
from lsqsolve.spaces._mpi import MPISpace, MPIVectors, calling_on_all_ranks
from lsqsolve.spaces._probe import irregular

_TRIALS = 2  # calls that are given a copy, to see whether the function writes to its argument


def call_out(function: Callable[[Any], Any], argument: Any) -> Any:
    """Call the caller's code. Nothing is half done, so Ctrl-C is safe below this frame."""
    return function(argument)


class _Side:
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


def _on_all_ranks(space: MPISpace, product: Callable[..., Any], *arguments: Any) -> Any:
    with calling_on_all_ranks(space):
        return product(*arguments)


class OperatorMap(Map):
    def __init__(self, operator: Operator, vectors: Vectors, name: str) -> None:
        super().__init__(operator.shape, vectors)
        self.operator, self._name = operator, name
        self.least_block = 1 if operator.matmat or operator.rmatmat else None
        self._blocks: dict[str, bool] = {}  # whether each way has a block product
        self._image = _Side(operator.shape[0], as_layout(operator.out_shape), vectors)
        self._domain = _Side(operator.shape[1], as_layout(operator.in_shape), vectors)
        self._results = f"the result of matvec of {name}", f"the result of rmatvec of {name}"
        if isinstance(vectors, MPIVectors):
            for way in "matvec", "rmatvec", "sweep", "_block":
                setattr(self, way, partial(_on_all_ranks, vectors.space, getattr(self, way)))

    @property
    def real_sides(self) -> tuple[bool, bool]:
        return bool(self._image.is_real), bool(self._domain.is_real)

    def matvec(self, v: Vector) -> Vector:
        return self._image.take(self._domain.give(self.operator.matvec, v), self._results[0])

    def rmatvec(self, u: Vector) -> Vector:
        return self._domain.take(self._image.give(self.operator.rmatvec, u), self._results[1])

    def sweep(self, u: Vector, v: Vector) -> tuple[Vector, Vector]:
        assert self.operator.sweep is not None
        self.vectors.lend(u)
        sweep = partial(self.operator.sweep, structured(u, self._image.layout))
        z, back = self._domain.give(sweep, v)
        z = self._image.take(z, "the first result of sweep")
        return z, self._domain.take(back, "the second result of sweep")

    def matmat(self, vs: list[Vector]) -> list[Vector]:
        return self._block("matmat", vs) if self._has_block("matmat") else super().matmat(vs)

    def rmatmat(self, us: list[Vector]) -> list[Vector]:
        return self._block("rmatmat", us) if self._has_block("rmatmat") else super().rmatmat(us)

    def _has_block(self, way: str) -> bool:
        if way not in self._blocks:
            is_given = bool(self.least_block and getattr(self.operator, way))
            needs_trial = is_given and isinstance(self.operator, ForeignOperator)
            self._blocks[way] = self._block_agrees(way) if needs_trial else is_given
        return self._blocks[way]

    def _block_agrees(self, way: str) -> bool:
        """Whether the first of two columns gets the product that it gets as a vector."""
        vectors, is_forward = self.vectors, way == "matmat"
        single, size = (self.matvec, self.shape[1]) if is_forward else (self.rmatvec, self.shape[0])
        norms: list[Callable[[Vector], float]] = [vectors.v_norm, vectors.u_norm]
        norm, image_norm = norms if is_forward else norms[::-1]
        pair = [vectors.from_numpy(x, "v") for x in irregular(2 * size).reshape(2, size)]
        pair = [vectors.scale(x, vectors.normaliser(norm(x))) for x in pair]
        alone = vectors.copy(single(pair[0]))
        try:
            in_block = self._block(way, pair)[0]
        except Exception:  # a function for vectors may well fail on columns
            return False
        misfit = image_norm(vectors.combine(in_block, alone, 1.0, -1.0))
        return misfit <= sqrt(vectors.eps) * image_norm(alone)

    def _block(self, way: str, xs: list[Vector]) -> list[Vector]:
        """The products by the operator's own "matmat" or "rmatmat"."""
        function, sides = getattr(self.operator, way), (self._domain, self._image)
        source, target = sides if way == "matmat" else sides[::-1]

        def product(columns: Any) -> Any:
            name = f"the result of {way} of {self._name}"
            return target.take_columns(source.give_columns(function, columns), len(xs), name)

        return by_columns(product, xs, self.vectors)
