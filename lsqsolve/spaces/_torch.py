"""PyTorch tensors, updated by its fused in-place operations and kept out of autograd."""

from typing import Any

import numpy as np

from lsqsolve.spaces._array_api import ArrayVectors, library_of
from lsqsolve.spaces._base import Scalar, Vector

_BLOCK = 256


def _untracked(x: Vector) -> Vector:
    """Cut off the graph that ``u += A @ v`` starts when A requires gradients."""
    return x.detach_() if x.requires_grad else x


class TorchVectors(ArrayVectors):
    """Tensors like a given one."""

    def copy(self, x: Vector) -> Vector:
        return x.detach().clone()

    def scale(self, y: Vector, a: float) -> Vector:
        return y.mul_(a)

    def combine(self, y: Vector, x: Vector, b: float, a: float) -> Vector:
        if b == 0.0:
            return self.xp.mul(x, a, out=_untracked(y))
        if a == 1.0 and b != 1.0:
            return self.xp.add(x, y, alpha=b, out=y)
        return (y if b == 1.0 else y.mul_(b)).add_(x, alpha=a)

    def subtract(self, y: Vector, x: Vector, a: Scalar) -> Vector:
        if isinstance(a, float | complex):
            return y.sub_(x, alpha=a)
        return y.addcmul_(x, a.to(y.dtype), value=-1)

    def inner(self, x: Vector, y: Vector) -> Scalar:
        x, y = _untracked(x), _untracked(y)
        if self._sum_type is None:
            return x.vdot(y)
        # Widening every term would be slow. Only the sums of short blocks need it.
        terms, whole = x.conj() * y, len(x) - len(x) % _BLOCK
        blocks = terms[:whole].view(-1, _BLOCK).sum(1)
        return self.xp.concat([blocks, terms[whole:]]).sum(dtype=self._sum_type)

    def accept(self, value: Any, name: str, size: int | None = None) -> Vector:
        if library_of(value) == "torch":
            value = value.detach().resolve_conj()
        return super().accept(value, name, size)

    def assign(self, y: Vector, value: Any, name: str) -> Vector:
        return super().assign(_untracked(y), value, name)

    def to_numpy(self, x: Vector) -> np.ndarray[Any, Any]:
        return np.asarray(x.numpy(force=True))
