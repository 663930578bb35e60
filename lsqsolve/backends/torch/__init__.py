"""PyTorch."""

from typing import Any

import torch

from lsqsolve.backends._backend import DifferentiatingBackend
from lsqsolve.backends.torch import _autodiff
from lsqsolve.backends.torch._block import torch_block
from lsqsolve.backends.torch._cpu import torch_vectors
from lsqsolve.backends.torch._matrices import torch_matrix
from lsqsolve.backends.torch._trees import Derivative, Tree


class Torch(DifferentiatingBackend):
    vectors = staticmethod(torch_vectors)
    block = staticmethod(torch_block)
    stored = staticmethod(torch_matrix)
    layout, derivative, binding = Tree, Derivative, _autodiff

    def has_double(self, like: Any) -> bool:
        return bool(like.device.type != "mps")

    def stored_entries(self, matrix: Any) -> int:
        if "sparse" not in str(matrix.layout):
            return int(matrix.numel())
        return int((matrix.coalesce() if matrix.is_sparse else matrix).values().numel())

    def example_on(self, device: str) -> Any:
        return torch.zeros(1, device=device)


BACKEND = Torch("torch")
