"""NumPy vectors, on the compiled kernels or their twins."""

from functools import cache
from typing import Any

import numpy as np

from lsqsolve.kernels import _twins
from lsqsolve.kernels._select import vector_kernels
from lsqsolve.spaces._base import Scalar, Vector, Vectors
from lsqsolve.spaces._dtypes import DType
from lsqsolve.spaces._probe import pattern, probe


def as_numpy(value: Any, name: str) -> np.ndarray[Any, Any]:
    """Convert to an array, refusing what would lose its meaning on the way."""
    if type(value) is np.ndarray:
        return value
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise ValueError(f"{name} has masked entries: fill or remove them")
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not an array of numbers: {error}") from None


class NumpyVectors(Vectors):
    """Contiguous NumPy arrays, always updated in place."""

    xp = np

    def __init__(self, dtype: DType) -> None:
        super().__init__(dtype)
        self.deferred = False
        self._pattern = pattern(self.is_complex).astype(dtype)
        # The kernels themselves, so that no Python frame stands between a solver and its loops.
        for name, kernel in vector_kernels(single=dtype.char in "fF").items():
            for method in ("u_norm", "v_norm") if name == "length" else (name,):
                setattr(self, method, kernel)

    def zeros(self, n: int) -> Vector:
        return np.zeros(n, self.dtype)

    def size(self, x: Vector) -> int:
        return len(x)

    def copy(self, x: Vector) -> Vector:
        return x.copy()

    def inner(self, x: Vector, y: Vector) -> Scalar:
        return complex(np.vdot(x, y)) if self.is_complex else self.dot(x, y, 1.0, 1.0)

    def subtract(self, y: Vector, x: Vector, a: Scalar) -> Vector:
        return (_twins.combine if self.is_complex else self.combine)(y, x, 1.0, -a)

    def accept(self, value: Any, name: str, size: int | None = None) -> Vector:
        array = as_numpy(value, name)
        fits = array.ndim == 1 if size is None else array.shape == (size,)
        if fits and array.dtype is self.dtype and array.flags.carray:
            return array
        self.check_array(array, name, size)
        with np.errstate(over="ignore"):  # shows later, as a vector that is not finite
            array = np.ascontiguousarray(array, self.dtype)
        return array if array.flags.aligned else array.copy()

    def assign(self, y: Vector, value: Any, name: str) -> Vector:
        y[:] = self.accept(value, name, len(y))
        return y

    def to_numpy(self, x: Vector) -> np.ndarray[Any, Any]:
        return np.asarray(x)

    def from_numpy(self, values: np.ndarray[Any, Any], role: str = "v") -> Vector:
        return np.asarray(values, self.dtype)

    def probe(self, x: Vector, a: float) -> Scalar:
        if len(x) < len(self._pattern):  # the same sum, without NumPy's overheads
            return self.dot(self._pattern[: len(x)], x, 1.0, a)
        return float(probe(np, self.from_numpy, x, a, self.is_complex).real)

    def add_squares(self, total: Vector, w: Vector, a: float) -> Vector:
        return _twins.add_squares(total, w, a)

    def roots(self, total: Vector, a: float) -> Vector:
        return a * np.sqrt(total.real)


@cache
def numpy_vectors(dtype: DType) -> NumpyVectors:
    """These hold no state, so one for each dtype serves all solvers."""
    return NumpyVectors(dtype)
