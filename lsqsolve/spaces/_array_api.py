"""Vectors of any array-API library, which stay on their device."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lsqsolve._extras import require
from lsqsolve.spaces._base import Scalar, Vector, Vectors
from lsqsolve.spaces._dtypes import DType
from lsqsolve.spaces._probe import probe

_LIBRARIES = {"torch": "torch", "cupy": "cupy", "cupyx": "cupy", "jax": "jax", "jaxlib": "jax"}


def array_api_compat() -> Any:
    return require("array_api_compat", "arrays", "Solving with arrays other than NumPy's")


def library_of(value: Any) -> str | None:
    """The top-level package of an array that is not NumPy's, or None for anything else."""
    if isinstance(value, (np.ndarray, np.generic)):
        return None
    for kind in type(value).__mro__:
        package = kind.__module__.partition(".")[0]
        if package in _LIBRARIES:
            return _LIBRARIES[package]
    if hasattr(value, "__array_namespace__"):
        return str(value.__array_namespace__().__name__.partition(".")[0])
    return None


def has_double(like: Any) -> bool:
    """Whether the device of this array offers float64."""
    compat = array_api_compat()
    device = compat.device(like)
    if library_of(like) == "torch":
        return bool(device.type != "mps")
    info = compat.array_namespace(like).__array_namespace_info__()
    return "float64" in info.dtypes(device=device, kind="real floating")


class ArrayVectors(Vectors):
    """Arrays like a given one. ``y *= a`` works in place or rebinds, as the library allows."""

    def __init__(self, dtype: DType, like: Any) -> None:
        super().__init__(dtype)
        compat = array_api_compat()
        self.xp = compat.array_namespace(like)
        self._library, self._device = library_of(like), compat.device(like)
        self._device_of = compat.device
        self._type = getattr(self.xp, dtype.name)
        double = has_double(like)
        single = self.eps > 1e-10
        if not (single or double):
            raise TypeError(f"dtype {dtype} is not available on the device {self._device}")
        wide = "complex128" if self.is_complex else "float64"
        self._sum_type = getattr(self.xp, wide) if single and double else None
        self._mutable = compat.is_writeable_array(self.zeros(1))

    def place(self) -> dict[str, Any]:
        return {"library": self._library, "device": str(self._device)}

    def zeros(self, n: int) -> Vector:
        return self.xp.zeros(n, dtype=self._type, device=self._device)

    def size(self, x: Vector) -> int:
        return int(x.shape[0])

    def copy(self, x: Vector) -> Vector:
        return self.xp.asarray(x, copy=True)

    def scale(self, y: Vector, a: float) -> Vector:
        y *= a
        return y

    def combine(self, y: Vector, x: Vector, b: float, a: float) -> Vector:
        term = x if a == 1.0 else a * x
        if b != 0.0:
            if b != 1.0:
                y *= b
            y += term
        elif self._mutable:
            y[...] = term
        else:
            y = self.copy(x) if term is x else term  # the caller may donate its buffer later
        return y

    def subtract(self, y: Vector, x: Vector, a: Scalar) -> Vector:
        y -= (a if isinstance(a, float | complex) else self.xp.astype(a, self._type)) * x
        return y

    @np.errstate(all="ignore")  # NumPy may lie beneath, and the solver deals with overflow
    def inner(self, x: Vector, y: Vector) -> Scalar:
        xp = self.xp
        if self._sum_type is None:
            return xp.vecdot(x, y)
        return xp.sum((xp.conj(x) if self.is_complex else x) * y, dtype=self._sum_type)

    def real(self, value: Scalar) -> Scalar:
        return self.xp.real(value) if self.is_complex else value

    def fetch(self, values: Sequence[Scalar]) -> list[Any]:
        waiting = [value for value in values if not isinstance(value, float)]
        arrived = iter(self.to_numpy(self.xp.stack(waiting)).tolist() if waiting else ())
        return [value if isinstance(value, float) else next(arrived) for value in values]

    def accept(self, value: Any, name: str, size: int | None = None) -> Vector:
        if library_of(value) != self._library:
            raise TypeError(
                f"{name} must be a {self._library} array like b, not {type(value).__name__}"
            )
        self.check_array(value, name, size)
        if self._device_of(value) != self._device:
            raise ValueError(
                f"{name} is on the device {self._device_of(value)}, but b is on {self._device}"
            )
        return self.xp.astype(value, self._type, copy=False)

    def to_numpy(self, x: Vector) -> np.ndarray[Any, Any]:
        if self._library == "jax":
            return np.asarray(x)
        if self._library == "cupy":
            return np.asarray(x.get())
        try:
            return np.from_dlpack(x, device="cpu")
        except TypeError:  # NumPy 2.0 cannot ask for a copy on the host
            return np.from_dlpack(x)

    def from_numpy(self, values: np.ndarray[Any, Any], role: str = "v") -> Vector:
        return self.xp.asarray(values.astype(self.dtype), device=self._device)

    def probe(self, x: Vector, a: float) -> Scalar:
        return self.real(probe(self.xp, self.from_numpy, x, a, self.is_complex))

    def add_squares(self, total: Vector, w: Vector, a: float) -> Vector:
        total += self.xp.astype(self.xp.square(a * self.xp.abs(w)), self._type, copy=False)
        return total

    def roots(self, total: Vector, a: float) -> Vector:
        return a * self.xp.sqrt(self.real(total))
