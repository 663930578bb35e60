"""The one way from a caller's arguments to linear systems, one for each column of b."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from attrs import evolve

from lsqsolve.drivers._transform import Transform
from lsqsolve.operators._arrays import GivenVectors, flat
from lsqsolve.operators._factors import Factor
from lsqsolve.operators._layout import Layout, Shaped, as_layout
from lsqsolve.operators._matrices import as_map
from lsqsolve.operators._operator import Operator
from lsqsolve.operators._recognising import pylops_layouts, recognise, recognise_factor
from lsqsolve.operators._system import LinearSystem
from lsqsolve.preconditioners._base import Occasion, PowersOfTwo, Preconditioner, UnitColumns
from lsqsolve.preconditioners._recycler import Recycler, experience_of
from lsqsolve.preconditioners._recycling import Recycling
from lsqsolve.preconditioners._stored import Automatic, Cholesky
from lsqsolve.solvers._options import Options
from lsqsolve.solvers._solver import Solver
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._box import Box
from lsqsolve.spaces._choose import choose_vectors, common_dtype, is_custom
from lsqsolve.spaces._mpi import raise_on_all_ranks, require_same, require_same_copies

# The words that each kind of scaling takes.
_WORDS: Mapping[str, Mapping[str, Callable[[], Preconditioner]]] = {
    "precond": {"columns": UnitColumns, "auto": Automatic, "cholesky": Cholesky},
    "inverse_scale": {"columns": UnitColumns},
}


class Inputs:
    """A, b, W, P, L and x (a guess or a solution), each recognised but not yet converted.

    Nothing is read from an array until it is converted, so it may be a tracked one.
    """

    def __init__(
        self,
        A: Any,
        b: Any,
        x: Any = None,
        *,
        weights: Any = None,
        precond: Any = None,
        inverse_scale: Any = None,
        penalty: Any = None,
        space: Any = None,
        x_name: str = "x0",
    ) -> None:
        self.matrix, self.space = recognise(A, "A"), space
        (m, n), (self.b_layout, self.x_layout) = self.matrix.shape, self._layouts(A)
        read = GivenVectors.opaque if is_custom(space) else GivenVectors.read
        self.b = read(b, "b", m, self.b_layout)
        self.x = None if x is None else read(x, x_name, n, self.x_layout)
        if self.x and self.x.count not in (None, self.b.count):
            raise ValueError(f"{x_name} has {self.x.count} columns, but b has {self.b.count or 1}")
        # PyLops's operators take either form, so x comes back in the one that was used.
        is_flat = self.matrix is not A and not (self.b.shaped or (self.x and self.x.shaped))
        self.layout = None if is_flat else self.x_layout

        self.scaling_name = "precond" if inverse_scale is None else "inverse_scale"
        self.weights = recognise_factor(weights, "weights", self.b_layout)
        self.scaling = self._recognised(precond if inverse_scale is None else inverse_scale)
        self.penalty = recognise_factor(penalty, "penalty", self.x_layout)

    def keep_dimensions(self) -> None:
        """Have x come back with a last axis of length 1 if b has one, as for several columns."""
        if self.b.is_column and (self.layout is None or isinstance(self.layout, Shaped)):
            shape = self.layout.shape if self.layout and self.b.shaped else self.matrix.shape[1:]
            self.layout = Shaped((*shape, 1))

    def _layouts(self, A: Any) -> tuple[Layout | None, Layout | None]:
        if isinstance(A, Operator):
            return as_layout(A.out_shape), as_layout(A.in_shape)
        is_foreign = isinstance(self.matrix, Operator) and not is_custom(self.space)
        return (is_foreign and pylops_layouts(A)) or (None, None)

    def _recognised(self, scaling: Any) -> Any:
        name, words = self.scaling_name, _WORDS[self.scaling_name]
        if isinstance(scaling, str):
            if scaling not in words:
                listed = " or ".join(f'"{word}"' for word in words)
                raise ValueError(
                    f"{name} must be a vector, a matrix or an operator, or {listed}, "
                    f"not {scaling!r}"
                )
            return words[scaling]()
        if isinstance(scaling, Recycler):
            if name != "precond":
                raise TypeError(f"a Recycler is a precond for lsqr or lsmr, and cannot be {name}")
            return Recycling(experience_of(scaling))
        if isinstance(scaling, Preconditioner) and name == "precond":
            return scaling
        return recognise_factor(scaling, name, self.x_layout)

    def dtype(self) -> Any:
        """The one that holds all the inputs."""
        if is_custom(self.space):
            return getattr(self.matrix, "dtype", None)
        dtypes = {"b": self.b.values.dtype}
        if self.matrix.dtype is not None:
            dtypes["A"] = self.matrix.dtype
        if self.x:
            dtypes[self.x.name] = self.x.values.dtype
        # The factors can make the problem complex, but not more precise.
        for factor in (self.weights, self.scaling, self.penalty):
            if factor is not None and "complex" in str(getattr(factor, "dtype", "")):
                dtypes["a factor"] = "complex64"
        return common_dtype(self.b.values, dtypes)

    def vectors(self, dtype: Any = None) -> Vectors:
        return choose_vectors(self.b.values, self.dtype() if dtype is None else dtype, self.space)

    def box(self, bounds: Any, vectors: Vectors) -> Box:
        return Box.read(bounds, self.matrix.shape[1], vectors, partial(flat, layout=self.x_layout))

    def begin(
        self,
        options: Sequence[Options],
        begun: Callable[[], Solver | None],
        *,
        verify: bool = False,
    ) -> Preconditioner | None:
        """Tell a preconditioner that the library builds what it is wanted for, and return it."""
        if options[0].has_bounds and self.scaling is not None:
            with raise_on_all_ranks(self.space):
                self.scaling = PowersOfTwo(self.scaling)
        if not isinstance(self.scaling, Preconditioner):
            return None
        occasion = Occasion(
            options=options, has_guess=self.x is not None, verify=verify, begun=begun
        )
        built = self.scaling = self.scaling.begin(occasion)
        return built

    def transform(
        self, vectors: Vectors, damp: float = 0.0, unit_vectors: bool | None = None
    ) -> Transform:
        """The same as `transforms`, where there must be one right-hand side."""
        if self.b.count is not None:
            raise ValueError(
                f"b must be one-dimensional here, but has {self.b.count} columns: "
                "take them one at a time"
            )
        return self.transforms(vectors, [damp], unit_vectors)[0]

    def transforms(
        self, vectors: Vectors, damps: Sequence[float], unit_vectors: bool | None
    ) -> list[Transform]:
        """Convert the inputs and check them against each other, for each column of b."""
        if vectors.distributed:
            require_same(self.space, self._facts())
        with raise_on_all_ranks(self.space):
            bs = [self._right_hand_side(j, vectors) for j in range(len(damps))]
            guesses = [self.x and self.x.vector(j, vectors) for j in range(len(damps))]
        systems = self.systems(vectors, damps, unit_vectors)
        if vectors.distributed:
            _require_same_values(systems[0], guesses)
        with raise_on_all_ranks(self.space):
            bs = [systems[0].weigh(b) for b in bs]
        is_precond = self.scaling_name == "precond"
        return [
            Transform(system, b, guess=guess, layout=self.layout, is_precond=is_precond)
            for system, b, guess in zip(systems, bs, guesses, strict=True)
        ]

    def _right_hand_side(self, j: int, vectors: Vectors) -> Vector:
        b, m = self.b.vector(j, vectors, any_size=True), self.matrix.shape[0]
        if vectors.size(b) != m:
            raise ValueError(f"b has {vectors.size(b)} entries, but A has {m} rows")
        return b

    def systems(
        self, vectors: Vectors, damps: Sequence[float], unit_vectors: bool | None = None
    ) -> list[LinearSystem]:
        """One for each damp, which is stacked below only if the solver cannot apply it."""

        def factor(value: Any, name: str, size: int) -> Any:
            if value is None or isinstance(value, Preconditioner):
                return value
            return Factor(value, name, size, vectors, unit_vectors is not False)

        (m, n), name = self.matrix.shape, self.scaling_name
        with raise_on_all_ranks(self.space):
            weights, scaling = factor(self.weights, "weights", m), factor(self.scaling, name, n)
            penalty, A = factor(self.penalty, "penalty", n), as_map(self.matrix, vectors, "A")
            plain = LinearSystem(A, weights, asks_unit_vectors=unit_vectors)
            if vectors.distributed:  # a fault in A must show before a preconditioner's messages
                _ = plain.map
        systems = {}
        with raise_on_all_ranks(self.space):
            for damp in dict.fromkeys(damps):
                system = evolve(plain, penalty=penalty, damp=damp) if damp else plain
                systems[damp] = scaled(system, scaling, name)
        return [systems[damp] for damp in damps]

    def _facts(self) -> dict[str, Any]:
        """What decides which messages the ranks exchange."""
        return {
            "the kind of A": _kind(self.matrix),
            "the number of columns of b": self.b.count,
            "whether x0 is given": self.x is not None,
            "the kind of weights": _kind(self.weights),
            "the kind of precond or inverse_scale": _kind(self.scaling),
            "the kind of penalty": _kind(self.penalty),
        }


def scaled(
    system: LinearSystem, scaling: Factor | Preconditioner | None, name: str
) -> LinearSystem:
    """The system that a solver is to see, given [WA; damp·L]."""
    if isinstance(scaling, Preconditioner):
        scaling = scaling.scaling(system, name)
    if system.damp and not (system.penalty or (scaling and name == "precond")):
        system = evolve(system, damp=0.0)
    system = evolve(system, scaling=scaling) if scaling else system
    _ = system.map  # made now, so that whatever is wrong with it is raised on all ranks
    return system


def refuse_other_scaling(given: Container[str], name: str, owner: str) -> None:
    for other in _WORDS:
        if other != name and other in given:
            raise TypeError(f"{owner} takes {name}=, not {other}=")


def split_by_column(
    keywords: Mapping[str, Any], names: Iterable[str], count: int | None
) -> list[Mapping[str, Any]]:
    """The keywords for each column of b. Those that are named may have an entry for each."""
    if count is None:
        return [keywords]
    varying = {name: keywords[name] for name in names if _is_sequence(keywords.get(name))}
    for name, values in varying.items():
        if len(values) != count:
            raise ValueError(f"{name} has {len(values)} entries, but b has {count} columns")
    varying = {name: list(values) for name, values in varying.items()}
    return [{**keywords, **{name: varying[name][j] for name in varying}} for j in range(count)]


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def _kind(value: Any) -> str | None:
    if isinstance(value, Operator):
        extras = [name for name in ("sweep", "matmat", "rmatmat") if getattr(value, name)]
        return " with ".join(["an operator", *extras])
    if value is None or isinstance(value, Preconditioner):
        return None if value is None else str(value)
    return "a vector" if len(value.shape) == 1 else "a matrix"


def _require_same_values(system: LinearSystem, guesses: list[Vector]) -> None:
    """Compare the ranks' copies of what the solver never sees, and so cannot compare."""
    for guess in guesses:
        if guess is not None:
            require_same_copies(system.vectors, guess, "v", "x0")
    for factor in system.factors():
        require_same_copies(system.vectors, factor.imprint, factor.role, factor.name)
