"""Recognising the arguments of a driver, and choosing the vectors that suit them."""

from typing import Any

from attrs import define

from lsqsolve.drivers._problem import Problem, flat, recognise_factor
from lsqsolve.operators._matrices import recognise
from lsqsolve.spaces._base import Vectors
from lsqsolve.spaces._choose import choose_vectors, common_dtype, is_custom


@define(eq=False, repr=False)
class Inputs:
    """A, b, x (a guess or a solution), W and P, each recognised but not yet converted."""

    matrix: Any
    b: Any
    x: Any
    weights: Any
    scaling: Any
    scaling_name: str
    space: Any

    @classmethod
    def of(
        cls,
        A: Any,
        b: Any,
        x: Any = None,
        weights: Any = None,
        scaling: Any = None,
        scaling_name: str = "precond",
        space: Any = None,
    ) -> "Inputs":
        matrix = recognise(A, "A")
        u_shape, v_shape = getattr(matrix, "out_shape", None), getattr(matrix, "in_shape", None)
        if not is_custom(space):
            b, x = flat(b, "b", u_shape), None if x is None else flat(x, "x0", v_shape)
        elif u_shape or v_shape:
            raise ValueError("in_shape and out_shape are for arrays, not for a Space of your own")
        weights = recognise_factor(weights, "weights", u_shape)
        scaling = recognise_factor(scaling, scaling_name, v_shape)
        return cls(matrix, b, x, weights, scaling, scaling_name, space)

    def vectors(self, dtype: Any = None) -> Vectors:
        """Unless a dtype is given, work in the one that holds all the inputs."""
        if dtype is None and is_custom(self.space):
            dtype = getattr(self.matrix, "dtype", None)
        elif dtype is None:
            dtypes = {"b": self.b.dtype}
            for name, value in (("A", self.matrix), ("x0", self.x)):
                if getattr(value, "dtype", None) is not None:
                    dtypes[name] = value.dtype
            # Weights and scalings can make the problem complex, but not more precise.
            for factor in (self.weights, self.scaling):
                if "complex" in str(getattr(factor, "dtype", "")):
                    dtypes["a factor"] = "complex64"
            dtype = common_dtype(self.b, dtypes)
        return choose_vectors(self.b, dtype, self.space)

    def problem(self, vectors: Vectors, damp: float = 0.0) -> Problem:
        factors = self.weights, self.scaling, self.scaling_name
        return Problem(self.matrix, self.b, *factors, damp, vectors, self.space)
