"""Stored PyTorch tensors, on a device or under the compiled kernels."""

import torch

from lsqsolve.backends.torch._cpu import CpuTensors, values, view
from lsqsolve.backends.torch._vectors import lasting, product, untracked
from lsqsolve.spaces._array_block import ArrayBlock, DeviceOverlaps
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._block import Block, NumpyBlock, Overlaps
from lsqsolve.spaces._numpy import numpy_vectors


def torch_block(vectors: Vectors) -> Block:
    return CpuBlock(vectors) if isinstance(vectors, CpuTensors) else TorchBlock(vectors)


class TorchBlock(ArrayBlock):
    """One launch each to store a vector, to find its overlaps, and to subtract them."""

    def reserve(self, room: int, n: int) -> None:
        with lasting():
            super().reserve(room, n)

    def put(self, i: int, v: Vector, a: float) -> None:
        self.vectors.combine(self._rows[i], untracked(v), 0.0, a)
        self.count += i == self.count

    def overlaps(self, v: Vector, count: int) -> DeviceOverlaps:
        rows, v = self._rows[:count], untracked(v)
        c = product(rows, v.conj()).conj_physical() if v.is_complex() else product(rows, v)
        return DeviceOverlaps([c], self.vectors)

    def subtract(self, v: Vector, c: DeviceOverlaps) -> Vector:
        (part,) = c.parts
        self.vectors.before_writing()
        return v.addmv_(self._rows[: len(part)].T, part, alpha=-1)


class CpuBlock(NumpyBlock):
    """NumPy's block, in the tensors' own memory."""

    def __init__(self, vectors: Vectors) -> None:
        super().__init__(vectors)
        self._host = numpy_vectors(vectors.dtype)

    def put(self, i: int, v: Vector, a: float) -> None:
        self._host.combine(self._rows[i], values(v), 0.0, a)
        self.count += i == self.count

    def row(self, i: int) -> Vector:
        return torch.from_numpy(self._rows[i])

    def overlaps(self, v: Vector, count: int) -> Overlaps:
        return super().overlaps(view(v), count)

    def subtract(self, v: Vector, c: Overlaps) -> Vector:
        super().subtract(view(v), c)
        return v
