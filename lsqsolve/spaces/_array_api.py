"""Vectors of any array-API library, which stay on their device."""

from collections.abc import Sequence
from itertools import islice
from math import prod
from typing import Any

import numpy as np

from lsqsolve._extras import require
from lsqsolve.backends import backend_named, library_of
from lsqsolve.spaces._base import Scalar, Vector, Vectors
from lsqsolve.spaces._dtypes import HALF_EPS, DType, dtype_name, is_below_double
from lsqsolve.spaces._pending_dots import DotArray, Pairs, PendingDots, completed
from lsqsolve.spaces._probe import probe_weights


def array_api_compat() -> Any:
    return require("array_api_compat", "arrays", "Solving with arrays other than NumPy's")


def device_error(name: str, theirs: Any, ours: Any) -> ValueError:
    return ValueError(
        f"{name} is on the device {theirs}, but b is on {ours}: move one to the other's device"
    )


class ArrayVectors(Vectors):
    """Arrays like a given one. ``y *= a`` works in place or rebinds, as the library allows.

    On a device each operation is a launch and each read a wait. So `square` and `dot` only note
    what is wanted, and `fetch` gets it all from one Gram matrix.
    """

    def __init__(self, dtype: DType, like: Any) -> None:
        super().__init__(dtype)
        compat = array_api_compat()
        self.xp = compat.array_namespace(like)
        self.library, self.device = str(library_of(like)), compat.device(like)
        self._device_of = compat.device
        self._type = getattr(self.xp, dtype.name)
        double = backend_named(self.library).has_double(like)
        single = is_below_double(self.eps)
        if not (single or double):
            raise TypeError(f"dtype {dtype} is not available on the device {self.device}")
        wide = "complex128" if self.is_complex else "float64"
        self._sums_in_single = not double
        self._sum_type = getattr(self.xp, wide) if double else self._type
        self.is_mutable = compat.is_writeable_array(self.zeros(1))
        self._pending, self._product_eps = PendingDots(), self.eps

    def place(self) -> dict[str, Any]:
        return {"library": self.library, "device": str(self.device)}

    def zeros(self, n: int) -> Vector:
        return self.xp.zeros(n, dtype=self._type, device=self.device)

    def size(self, x: Vector) -> int:
        return int(x.shape[0])

    def copy(self, x: Vector) -> Vector:
        return self.xp.asarray(x, copy=True)

    def before_writing(self) -> None:
        """Launch the inner products that still need the vectors as they are."""
        self._pending.launch(self._tabulate)

    def scale(self, y: Vector, a: float) -> Vector:
        if a != 1.0:
            self.before_writing()
            y *= a
        return y

    def combine(self, y: Vector, x: Vector, b: float, a: float) -> Vector:
        self.before_writing()
        term = x if a == 1.0 else a * x
        if b != 0.0:
            y = self.scale(y, b)
            y += term
        elif self.is_mutable:
            y[...] = term
        else:
            y = self.copy(x) if term is x else term  # the caller may donate its buffer later
        return y

    def subtract(self, y: Vector, x: Vector, a: Scalar) -> Vector:
        self.before_writing()
        y -= (a if isinstance(a, float | complex) else self.xp.astype(a, self._type)) * x
        return y

    def _widened(self, x: Vector) -> Vector:
        return x if x.dtype == self._sum_type else self.xp.astype(x, self._sum_type)

    @np.errstate(all="ignore")  # NumPy may lie beneath, and the solver deals with overflow
    def inner(self, x: Vector, y: Vector) -> Scalar:
        """⟨x, y⟩ along the last axis."""
        if self._sums_in_single:  # a reduction adds in a tree, and a matrix product may not
            return self.xp.sum((self.xp.conj(x) if self.is_complex else x) * y, axis=-1)
        wide = self._widened(x)
        return self.xp.vecdot(wide, wide if y is x else self._widened(y))

    def square(self, x: Vector) -> Scalar:
        return self._pending.add(x, x)

    def dot(self, x: Vector, y: Vector, a: float, b: float) -> Scalar:
        ax = x if a == 1.0 else a * x
        return self._pending.add(ax, ax if y is x and b == a else y if b == 1.0 else b * y)

    @np.errstate(all="ignore")
    def _tabulate(self, vectors: list[Vector], pairs: Pairs) -> DotArray:
        if len(set(pairs)) == 1:
            return DotArray(self.inner(vectors[0], vectors[-1]), [0] * len(pairs))
        block = self._widened(self.xp.stack(vectors))
        gram = self.inner(block[:, None, :], block) if self._sums_in_single else self._gram(block)
        return DotArray(gram, [i * len(vectors) + j for i, j in pairs])

    def _gram(self, block: Any) -> Any:
        conjugate = self.xp.conj(block) if self.is_complex else block
        return self.xp.tensordot(conjugate, block, axes=((1,), (1,)))

    def real(self, value: Scalar) -> Scalar:
        return self.xp.real(value) if self.is_complex else value

    def fetch(self, values: Sequence[Scalar]) -> list[Any]:
        self._pending.launch(self._tabulate)
        return completed(values, self._on_host)

    def _on_host(self, arrays: list[Any]) -> list[list[Any]]:
        """The entries of each of some small arrays, by one read."""
        if len(arrays) < 2:
            return [self.to_numpy(x).ravel().tolist() for x in arrays]
        joined = self.xp.concat([self.xp.reshape(x, (-1,)) for x in arrays])
        entries = iter(self.to_numpy(joined).tolist())
        return [list(islice(entries, prod(x.shape))) for x in arrays]

    def accept(self, value: Any, name: str, size: int | None = None) -> Vector:
        if library_of(value) != self.library:
            raise TypeError(
                f"{name} must be a {self.library} array like b, not {type(value).__name__}"
            )
        self.check_array(value, name, size)
        self.check_device(value, name)
        if value.dtype != self._type:
            self._product_eps = max(self._product_eps, HALF_EPS.get(dtype_name(value.dtype), 0.0))
        return self.converted(value)

    def product_eps(self) -> float:
        return self._product_eps

    def converted(self, array: Any) -> Any:
        """An array of any shape, in the working type."""
        return array if array.dtype == self._type else self.xp.astype(array, self._type)

    def check_device(self, array: Any, name: str) -> None:
        if self._device_of(array) != self.device:
            raise device_error(name, self._device_of(array), self.device)

    def to_numpy(self, x: Vector) -> np.ndarray[Any, Any]:
        try:
            return np.from_dlpack(x, device="cpu")
        except TypeError:  # NumPy 2.0 cannot ask for a copy on the host
            return np.from_dlpack(x)

    def from_numpy(self, values: np.ndarray[Any, Any], role: str = "v") -> Vector:
        return self.xp.asarray(values.astype(self.dtype), device=self.device)

    def probe(self, x: Vector, a: float) -> Scalar:
        weights = probe_weights(self.xp, self.from_numpy, x.shape[0], a, self.is_complex)
        return self.real(self.inner(weights, x))

    def add_squares(self, total: Vector, w: Vector, a: float) -> Vector:
        total += self.xp.astype(self.xp.square(a * self.xp.abs(w)), self._type, copy=False)
        return total

    def roots(self, total: Vector, a: float) -> Vector:
        return a * self.xp.sqrt(self.real(total))
