"""PyTorch tensors on the CPU, worked on by the compiled kernels in their own memory."""

import weakref
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch

from lsqsolve.backends.torch._vectors import TorchVectors, untracked
from lsqsolve.kernels._select import native
from lsqsolve.spaces._base import Scalar, Vector
from lsqsolve.spaces._dtypes import DType
from lsqsolve.spaces._numpy import numpy_vectors

Array = np.ndarray[Any, Any]

_ADVANCES = {"advance_lsqr": 3, "advance_lsmr": 4, "advance_pair": 5}  # the vectors of each

# Making a view takes longer than a short kernel, so those of living tensors are kept, by id.
_views: dict[int, tuple[int, Array, Any]] = {}


def view(y: Vector) -> Array:
    """The memory of one of the solver's own tensors."""
    key = id(y)
    known = _views.get(key)
    if known is None or known[0] != y.data_ptr() or y.requires_grad:
        array = untracked(y).detach().numpy()
        known = _views[key] = y.data_ptr(), array, weakref.ref(y, lambda _: _views.pop(key, None))
    return known[1]


def values(x: Vector) -> Array:
    """The entries of any tensor, to be read only."""
    return view(x) if id(x) in _views else np.ascontiguousarray(x.numpy(force=True))


def is_plain(x: Any) -> bool:
    """Whether this is a tensor on the CPU, and not of a subclass, which may not own its memory."""
    return type(x) in (torch.Tensor, torch.nn.Parameter) and x.device.type == "cpu"


def torch_vectors(dtype: DType, like: Any) -> TorchVectors:
    """The fastest operations for tensors like this."""
    return (CpuTensors if is_plain(like) and native else TorchVectors)(dtype, like)


def _advance(kernel: Any, count: int, *arguments: Any) -> tuple[Any, ...]:
    """Run a kernel that updates its first `count` arguments, and returns them and any sums."""
    tensors = arguments[:count]
    return *tensors, *kernel(*map(view, tensors), *arguments[count:])[count:]


class CpuTensors(TorchVectors):
    """The operations of NumPy's vectors, and so their very bits."""

    def __init__(self, dtype: DType, like: Any) -> None:
        super().__init__(dtype, like)
        self.deferred = False
        self._host = numpy_vectors(dtype)
        for name, count in _ADVANCES.items():
            setattr(self, name, partial(_advance, getattr(self._host, name), count))

    def from_numpy(self, values: Array, role: str = "v") -> Vector:
        x = super().from_numpy(values, role)
        view(x)  # known from now on as the solver's own, which no graph may stay attached to
        return x

    def scale(self, y: Vector, a: float) -> Vector:
        self._host.scale(view(y), a)
        return y

    def combine(self, y: Vector, x: Vector, b: float, a: float) -> Vector:
        self._host.combine(view(y), values(x), b, a)
        return y

    def subtract(self, y: Vector, x: Vector, a: Scalar) -> Vector:
        self._host.subtract(view(y), values(x), a)
        return y

    def inner(self, x: Vector, y: Vector) -> Scalar:
        return self._host.inner(values(x), values(y))

    def real(self, value: Scalar) -> Scalar:
        return value.real

    def square(self, x: Vector) -> Scalar:
        return self._host.square(values(x))

    def dot(self, x: Vector, y: Vector, a: float, b: float) -> Scalar:
        return self._host.dot(values(x), values(y), a, b)

    def u_norm(self, u: Vector) -> float:
        return self._host.u_norm(values(u))

    def v_norm(self, v: Vector) -> float:
        return self._host.v_norm(values(v))

    def probe(self, x: Vector, a: float) -> Scalar:
        return self._host.probe(values(x), a)

    def fetch(self, values: Sequence[Scalar]) -> list[Any]:
        return list(values)

    def accept(self, value: Any, name: str, size: int | None = None) -> Vector:
        if (
            type(value) is torch.Tensor
            and value.dtype is self._type
            and value.is_cpu
            and value.shape == (size,)
            and value.layout is torch.strided
            and value.is_contiguous()
            and not (value.requires_grad or value.is_conj() or value.is_neg())
        ):
            return value  # as nearly every product is
        return super().accept(value, name, size).resolve_neg().contiguous()
