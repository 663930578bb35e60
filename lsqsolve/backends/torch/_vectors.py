"""PyTorch tensors on any device, updated in place by its fused operations, outside autograd."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch

from lsqsolve.backends.torch._versions import (
    autocast_eps,
    is_transformed,
    multiply_each,
    rounds_block_products,
)
from lsqsolve.spaces._array_api import ArrayVectors
from lsqsolve.spaces._base import Scalar, Vector
from lsqsolve.spaces._dtypes import DType
from lsqsolve.spaces._pending_dots import DotArray, Pairs


def refuse_transforms() -> None:
    if is_transformed():
        raise TypeError(
            "a solve cannot run inside torch.func.vmap, grad or another transform, since it reads "
            "numbers to decide when to stop. Call it outside, and transform or compile (jit) the "
            "products instead. In place of vmap, give b a column for each problem. For "
            "derivatives of x, use lsqsolve.autodiff"
        )


def untracked(x: Vector) -> Vector:
    """Cut off the graph that ``u += A @ v`` starts when A requires gradients."""
    return x.detach_() if x.requires_grad else x


def lasting() -> AbstractContextManager[Any]:
    """Tensors made in here can be written to later, in inference mode or out of it."""
    return torch.inference_mode(False) if torch.is_inference_mode_enabled() else nullcontext()


def without_autocast(device: Any) -> AbstractContextManager[Any]:
    return torch.autocast(device.type, enabled=False) if autocast_eps(device) else nullcontext()


def product(matrix: Any, x: Vector) -> Vector:
    """A product of our own, in the solver's precision whatever the caller's settings say."""
    if x.ndim == 2 and x.element_size() == (8 if x.is_complex() else 4) and rounds_block_products():
        return torch.stack([product(matrix, column) for column in x.T]).T
    with without_autocast(x.device):
        return matrix @ x


class TorchVectors(ArrayVectors):
    """Tensors like a given one. No operation here is one whose precision autocast would lower."""

    has_stored_a = False  # if so the products are ours too, and autocast says nothing of them

    def __init__(self, dtype: DType, like: Any) -> None:
        refuse_transforms()
        super().__init__(dtype, like)

    def zeros(self, n: int) -> Vector:
        with lasting():
            return torch.zeros(n, dtype=self._type, device=self.device)

    def copy(self, x: Vector) -> Vector:
        with lasting():
            return x.detach().clone(memory_format=torch.contiguous_format)

    def scale(self, y: Vector, a: float) -> Vector:
        return super().scale(untracked(y), a)

    def combine(self, y: Vector, x: Vector, b: float, a: float) -> Vector:
        self.before_writing()
        y = untracked(y)
        if b == 0.0:
            return torch.mul(x, a, out=y)
        if a == 1.0 and b != 1.0:
            return torch.add(x, y, alpha=b, out=y)
        return self.scale(y, b).add_(x, alpha=a)

    def _next_direction(
        self, w: Vector, v: Vector, carry: float, v_unit: float, next_v_scale: float
    ) -> tuple[Vector, Vector]:
        if next_v_scale == 1.0 or not carry:
            return super()._next_direction(w, v, carry, v_unit, next_v_scale)
        self.before_writing()
        multiply_each([w, v], [carry, next_v_scale])
        return w.add_(v, alpha=v_unit / next_v_scale), v

    def subtract(self, y: Vector, x: Vector, a: Scalar) -> Vector:
        self.before_writing()
        if isinstance(a, float | complex):
            return y.sub_(x, alpha=a)
        return y.addcmul_(x, a.to(y.dtype), value=-1)

    def inner(self, x: Vector, y: Vector) -> Scalar:
        x, y = untracked(x), untracked(y)
        if self._sums_in_single:  # MPS, which may have no vdot
            return super().inner(x, y)
        return self._widened(x).vdot(self._widened(y))

    def _tabulate(self, vectors: list[Vector], pairs: Pairs) -> DotArray:
        vectors = list(map(untracked, vectors))
        if len(vectors) == 1 and self._sum_type != self._type:  # widens as it reads
            length = torch.linalg.vector_norm(vectors[0], dtype=self._sum_type)
            return DotArray(length, [0] * len(pairs), holds_roots=True)
        return super()._tabulate(vectors, pairs)

    def _gram(self, block: Any) -> Any:
        return block.mm(block.mH)

    def accept(self, value: Any, name: str, size: int | None = None) -> Vector:
        if isinstance(value, torch.Tensor):
            value = value.detach() if value.requires_grad else value
            value = value if value.layout == torch.strided else value.to_dense()
            value = value.resolve_conj() if value.is_conj() else value
        return super().accept(value, name, size)

    def product_eps(self) -> float:
        lowered = 0.0 if self.has_stored_a else autocast_eps(self.device)
        return max(super().product_eps(), lowered)

    def assign(self, y: Vector, value: Any, name: str) -> Vector:
        return super().assign(untracked(y), value, name)

    def _on_host(self, arrays: list[Any]) -> list[list[Any]]:
        if len(arrays) == 1:  # without the operations that a NumPy view takes
            return [np.ravel(arrays[0].tolist()).tolist()]
        return super()._on_host(arrays)

    def to_numpy(self, x: Vector) -> np.ndarray[Any, Any]:
        return np.asarray(x.numpy(force=True))

    def from_numpy(self, values: np.ndarray[Any, Any], role: str = "v") -> Vector:
        with lasting():
            return torch.tensor(values.astype(self.dtype), device=self.device)
