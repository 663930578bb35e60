"""A caller's arguments, as products that PyTorch or JAX can differentiate."""

from collections.abc import Mapping
from typing import Any

from lsqsolve.backends import library_of
from lsqsolve.backends._binding import Binding
from lsqsolve.operators._arrays import flat
from lsqsolve.operators._factors import Factor
from lsqsolve.operators._layout import Layout, as_layout
from lsqsolve.operators._maps import Diagonal, Map
from lsqsolve.operators._matrices import as_map
from lsqsolve.operators._operator import Operator
from lsqsolve.operators._recognising import recognise, recognise_factor
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._choose import choose_vectors, common_dtype

Arguments = Mapping[str, Any]


def matrix_of(arguments: Arguments) -> Any:
    """A, which is made from the params if there are any."""
    A, params = arguments["A"], arguments.get("params")
    return recognise(A if params is None else A(params), "A")


def layouts_of(matrix: Any) -> tuple[Layout | None, Layout | None]:
    """Those of b and of x."""
    if not isinstance(matrix, Operator):
        return None, None
    return as_layout(matrix.out_shape), as_layout(matrix.in_shape)


def _flat_product(operator: Operator, v: Vector) -> Vector:
    image, layout = operator.matvec(operator.unflatten(v)), as_layout(operator.out_shape)
    return image if layout is None else layout.flatten(image, "the result of matvec")


def vectors_for(arguments: Arguments) -> Vectors:
    """Those of the solve, in the type that holds A, b and x0."""
    matrix = matrix_of(arguments)
    b = flat(arguments["b"], "b", layouts_of(matrix)[0])
    dtypes = {"b": b.dtype, "A": matrix.dtype, "x0": getattr(arguments.get("x0"), "dtype", None)}
    known = {name: dtype for name, dtype in dtypes.items() if dtype is not None}
    return choose_vectors(b, arguments.get("dtype") or common_dtype(b, known), None)


class Problem:
    """A, b, the weights W, the penalty L, the scaling P and the guess x0."""

    def __init__(self, arguments: Arguments, vectors: Vectors, binding: Binding) -> None:
        self.arguments, self.vectors, self._binding = arguments, vectors, binding
        self.A = matrix_of(arguments)
        rows, columns = layouts_of(self.A)
        self.b = self._array(flat(arguments["b"], "b", rows))
        self.W = recognise_factor(arguments.get("weights"), "weights", rows)
        self.L = recognise_factor(arguments.get("penalty"), "penalty", columns)
        self.scaling_name = "precond" if "damp" in arguments else "inverse_scale"
        P = arguments.get(self.scaling_name)
        self.P = P if isinstance(P, str) else recognise_factor(P, self.scaling_name, columns)
        x0 = arguments.get("x0")
        self.x0 = None if x0 is None else self._array(flat(x0, "x0", columns))

    def _array(self, value: Any) -> Vector:
        return value if library_of(value) else self.vectors.from_numpy(value, "v")

    def scalar(self, name: str, default: float = 0.0) -> Any:
        value = self.arguments.get(name, default)
        return (
            value.reshape(()) if hasattr(value, "reshape") and library_of(value) else float(value)
        )

    def times(self, factor: Any, v: Vector) -> Vector:
        """A product with A, W or L that keeps its dependence on them. None stands for I."""
        if factor is None:
            return v
        if isinstance(factor, Operator):
            return _flat_product(factor, v)
        if len(factor.shape) == 1:
            return self._array(factor) * v
        return self._binding.multiply(factor, v)

    def plain_map(self, factor: Any, name: str, size: int) -> tuple[Map, int]:
        """Both products with a factor, outside any graph, and its number of rows."""
        if factor is None:
            return Diagonal(1.0, 1.0, size, self.vectors), size
        if name == "A":
            return as_map(factor, self.vectors, name), factor.shape[0]
        plain = Factor(factor, name, size, self.vectors)
        return plain.map, plain.shape[0]
