"""CuPy. It allocates and launches on the current device, which need not be that of b."""

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from lsqsolve.backends._backend import Backend, device_named
from lsqsolve.backends._stored import Stored
from lsqsolve.spaces._array_api import ArrayVectors
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._dtypes import DType


class CupyVectors(ArrayVectors):
    """Arrays like a given one."""

    _LAUNCHING = (
        *("zeros", "copy", "scale", "combine", "subtract", "inner", "dot", "before_writing"),
        *("fetch", "accept", "from_numpy", "probe", "add_squares", "roots"),
    )

    def __init__(self, dtype: DType, like: Any) -> None:
        self.device = like.device
        for name in self._LAUNCHING:
            setattr(self, name, self._there(getattr(self, name)))
        super().__init__(dtype, like)

    def on_device(self) -> Any:
        return self.device

    def _there(self, operation: Callable[..., Any]) -> Callable[..., Any]:
        def there(*arguments: Any, **keywords: Any) -> Any:
            with self.device:
                return operation(*arguments, **keywords)

        return there

    def to_numpy(self, x: Vector) -> np.ndarray[Any, Any]:
        return np.asarray(x.get())


class Sparse(Stored):
    """CuPy would convert a COO or DIA matrix at every product, so that is done here, once."""

    is_dense = False

    def __init__(self, matrix: Any, vectors: ArrayVectors, name: str) -> None:
        self._vectors = vectors
        vectors.check_device(matrix.data, name)
        if matrix.dtype != vectors.dtype:
            matrix = matrix.astype(vectors.dtype)
        self._matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocsr()
        self._transpose = self._matrix.T

    def column_squares(self, rows: Vector) -> Vector:
        xp, entries = self._vectors.xp, self._matrix.tocoo(copy=True)
        entries.sum_duplicates()
        squares = xp.square(xp.abs(entries.data) * rows[entries.row])
        totals = xp.bincount(entries.col, squares, minlength=entries.shape[1])
        return xp.astype(totals, squares.dtype)


class Cupy(Backend):
    vectors = CupyVectors

    def has_double(self, like: Any) -> bool:
        return True

    def stored(self, matrix: Any, vectors: Any, name: str) -> Stored:
        return (Sparse if hasattr(matrix, "tocsr") else Stored)(matrix, vectors, name)

    def example_on(self, device: str) -> Any:
        cupy = importlib.import_module("cupy")
        with device_named(cupy, device):
            return cupy.zeros(1)


BACKEND = Cupy("cupy")
