"""Recognising the arguments of a driver, and converting them to the solver's vectors."""

from collections.abc import Sequence
from typing import Any

from attrs import define

from lsqsolve.drivers._transform import Transform
from lsqsolve.operators._arrays import Columns
from lsqsolve.operators._factors import Factor, recognise_factor
from lsqsolve.operators._foreign import pylops_layouts
from lsqsolve.operators._layout import Layout, as_layout
from lsqsolve.operators._matrices import recognise
from lsqsolve.operators._operator import Operator
from lsqsolve.operators._system import LinearSystem, unit_columns
from lsqsolve.operators._weighted import WeightedMatrix
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._choose import choose_vectors, common_dtype, is_custom
from lsqsolve.spaces._mpi import raise_on_all_ranks, require_same, require_same_copies


@define(eq=False, repr=False)
class Problem:
    """A problem as the caller stated it."""

    A: Any
    b: Any
    weights: Any = None
    precond: Any = None
    inverse_scale: Any = None
    penalty: Any = None


class Inputs:
    """A, b, W, P, L and x (a guess or a solution), each recognised but not yet converted."""

    def __init__(
        self, problem: Problem, x: Any = None, space: Any = None, x_name: str = "x0"
    ) -> None:
        self.matrix, self.space = recognise(problem.A, "A"), space
        (m, n), (u_layout, v_layout) = self.matrix.shape, self._layouts(problem.A)
        read = Columns.opaque if is_custom(space) else Columns.read
        self.b = read(problem.b, "b", m, u_layout)
        self.x = None if x is None else read(x, x_name, n, v_layout)
        if self.x and self.x.count not in (None, self.b.count):
            raise ValueError(f"{x_name} has {self.x.count} columns, but b has {self.b.count or 1}")
        # PyLops's operators take either form, so x comes back in the one that was used.
        is_flat = self.matrix is not problem.A and not (self.b.shaped or (self.x and self.x.shaped))
        self.layout = None if is_flat else v_layout

        self.scaling_name = "precond" if problem.inverse_scale is None else "inverse_scale"
        scaling = getattr(problem, self.scaling_name)
        self.weights = recognise_factor(problem.weights, "weights", u_layout)
        self.scaling = recognise_factor(scaling, self.scaling_name, v_layout)
        self.penalty = recognise_factor(problem.penalty, "penalty", v_layout)

    def _layouts(self, A: Any) -> tuple[Layout | None, Layout | None]:
        if isinstance(A, Operator):
            return as_layout(A.out_shape), as_layout(A.in_shape)
        is_foreign = isinstance(self.matrix, Operator) and not is_custom(self.space)
        return (is_foreign and pylops_layouts(A)) or (None, None)

    def vectors(self, dtype: Any = None) -> Vectors:
        """Unless a dtype is given, work in the one that holds all the inputs."""
        b = self.b.values
        if dtype is None and is_custom(self.space):
            dtype = getattr(self.matrix, "dtype", None)
        elif dtype is None:
            dtypes = {"b": b.dtype}
            if self.matrix.dtype is not None:
                dtypes["A"] = self.matrix.dtype
            if self.x:
                dtypes[self.x.name] = self.x.values.dtype
            # The factors can make the problem complex, but not more precise.
            for factor in (self.weights, self.scaling, self.penalty):
                if factor is not None and "complex" in str(getattr(factor, "dtype", "")):
                    dtypes["a factor"] = "complex64"
            dtype = common_dtype(b, dtypes)
        return choose_vectors(b, dtype, self.space)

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
            systems = self._systems(vectors, damps, unit_vectors)
        if vectors.distributed:
            _require_same_values(systems[0], guesses)
        is_precond = self.scaling is not None and self.scaling_name == "precond"
        with raise_on_all_ranks(self.space):
            bs = [systems[0].weighted.weigh(b) for b in bs]
        return [
            Transform(system, b, guess=guess, layout=self.layout, is_precond=is_precond)
            for system, b, guess in zip(systems, bs, guesses, strict=True)
        ]

    def _right_hand_side(self, j: int, vectors: Vectors) -> Vector:
        b, m = self.b.vector(j, vectors, any_size=True), self.matrix.shape[0]
        if vectors.size(b) != m:
            raise ValueError(f"b has {vectors.size(b)} entries, but A has {m} rows")
        return b

    def _systems(
        self, vectors: Vectors, damps: Sequence[float], unit_vectors: bool | None
    ) -> list[LinearSystem]:
        """One for each damp. They share all that they can."""

        def factor(value: Any, name: str, size: int) -> Factor | None:
            if value is None or isinstance(value, str):
                return None
            return Factor(value, name, size, vectors, unit_vectors is not False)

        (m, n), name = self.matrix.shape, self.scaling_name
        weights, scaling = factor(self.weights, "weights", m), factor(self.scaling, name, n)
        penalty = factor(self.penalty, "penalty", n)
        weighted = WeightedMatrix(self.matrix, weights, vectors, unit_vectors)
        if penalty is None and (self.scaling is None or name != "precond"):
            damps = [0.0] * len(damps)  # the solver does the damping itself
        systems = {}
        for damp in dict.fromkeys(damps):
            if isinstance(self.scaling, str):
                scaling = unit_columns(weighted, penalty, damp, name)
            systems[damp] = LinearSystem(weighted, scaling, penalty, damp)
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


def _kind(value: Any) -> str | None:
    if isinstance(value, Operator):
        extras = [name for name in ("sweep", "matmat", "rmatmat") if getattr(value, name)]
        return " with ".join(["an operator", *extras])
    if value is None or isinstance(value, str):
        return value
    return "a vector" if len(value.shape) == 1 else "a matrix"


def _require_same_values(system: LinearSystem, guesses: list[Vector]) -> None:
    """Compare the ranks' copies of what the solver never sees, and so cannot compare."""
    for guess in guesses:
        if guess is not None:
            require_same_copies(system.vectors, guess, "v", "x0")
    for factor in system.factors():
        require_same_copies(system.vectors, factor.imprint, factor.role, factor.name)
