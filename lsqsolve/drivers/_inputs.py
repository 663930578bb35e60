"""Recognising the arguments of a driver, and choosing the vectors that suit them."""

from typing import Any

from attrs import define

from lsqsolve.drivers._transform import Transform
from lsqsolve.operators._factors import Factor, recognise_factor
from lsqsolve.operators._layout import as_layout, flat
from lsqsolve.operators._matrices import recognise
from lsqsolve.operators._system import LinearSystem, WeightedMatrix
from lsqsolve.spaces._base import Vectors
from lsqsolve.spaces._choose import choose_vectors, common_dtype, is_custom


@define(eq=False, repr=False)
class Problem:
    """A problem as the caller stated it."""

    A: Any
    b: Any
    weights: Any = None
    precond: Any = None
    inverse_scale: Any = None


class Inputs:
    """A, b, W, P and x (a guess or a solution), each recognised but not yet converted."""

    def __init__(
        self, problem: Problem, x: Any = None, space: Any = None, x_name: str = "x0"
    ) -> None:
        self.x_name = x_name
        self.matrix, self.b, self.x, self.space = recognise(problem.A, "A"), problem.b, x, space
        u_layout = as_layout(getattr(self.matrix, "out_shape", None))
        self.layout = as_layout(getattr(self.matrix, "in_shape", None))
        if not is_custom(space):
            self.b = flat(problem.b, "b", u_layout)
            self.x = None if x is None else flat(x, x_name, self.layout)
        elif u_layout or self.layout:
            raise ValueError("in_shape and out_shape are for arrays, not for a Space of your own")
        self.scaling_name = "precond" if problem.inverse_scale is None else "inverse_scale"
        scaling = getattr(problem, self.scaling_name)
        self.weights = recognise_factor(problem.weights, "weights", u_layout)
        self.scaling = recognise_factor(scaling, self.scaling_name, self.layout)

    def vectors(self, dtype: Any = None) -> Vectors:
        """Unless a dtype is given, work in the one that holds all the inputs."""
        if dtype is None and is_custom(self.space):
            dtype = getattr(self.matrix, "dtype", None)
        elif dtype is None:
            dtypes = {"b": self.b.dtype}
            for name, value in (("A", self.matrix), (self.x_name, self.x)):
                if getattr(value, "dtype", None) is not None:
                    dtypes[name] = value.dtype
            # Weights and scalings can make the problem complex, but not more precise.
            for factor in (self.weights, self.scaling):
                if factor is not None and "complex" in str(getattr(factor, "dtype", "")):
                    dtypes["a factor"] = "complex64"
            dtype = common_dtype(self.b, dtypes)
        return choose_vectors(self.b, dtype, self.space)

    def transform(self, vectors: Vectors, damp: float = 0.0) -> Transform:
        """Convert the inputs, and check them against each other."""
        (m, n), b = self.matrix.shape, vectors.accept(self.b, "b")
        if vectors.size(b) != m:
            raise ValueError(f"b has {vectors.size(b)} entries, but A has {m} rows")
        weights = None if self.weights is None else Factor.of(self.weights, "weights", m, vectors)
        weighted = WeightedMatrix(self.matrix, weights, vectors, self.space)

        scaling, name = self.scaling, self.scaling_name
        if isinstance(scaling, str):
            scaling = weighted.unit_columns(damp, name)
        elif scaling is not None:
            scaling = Factor.of(scaling, name, n, vectors)
        preconditioned = scaling is not None and name == "precond"
        system = LinearSystem(weighted, scaling, damp if preconditioned else 0.0)
        guess = None if self.x is None else vectors.accept(self.x, self.x_name, n)
        return Transform(system, b, guess=guess, layout=self.layout, keeps_problem=preconditioned)
