"""What the rest of the package asks of an array library, with the array API's answers."""

import importlib
from collections.abc import Callable
from typing import Any

from lsqsolve.backends._binding import Binding
from lsqsolve.backends._stored import Stored
from lsqsolve.backends._trees import TreeLayout
from lsqsolve.spaces._array_api import ArrayVectors, array_api_compat
from lsqsolve.spaces._array_block import ArrayBlock
from lsqsolve.spaces._block import Block
from lsqsolve.spaces._dtypes import DType


class Backend:
    def __init__(self, library: str) -> None:
        self.library = library

    def has_double(self, like: Any) -> bool:
        """Whether the device of this array offers float64."""
        compat = array_api_compat()
        info = compat.array_namespace(like).__array_namespace_info__()
        return "float64" in info.dtypes(device=compat.device(like), kind="real floating")

    def vectors(self, dtype: DType, like: Any) -> ArrayVectors:
        return ArrayVectors(dtype, like)

    def block(self, vectors: Any) -> Block:
        return ArrayBlock(vectors) if vectors.is_mutable else Block(vectors)

    def stored(self, matrix: Any, vectors: Any, name: str) -> Stored:
        return Stored(matrix, vectors, name)

    def stored_entries(self, matrix: Any) -> int:
        return int(getattr(matrix, "nnz", matrix.shape[0] * matrix.shape[1]))

    def example_on(self, device: str) -> Any:
        """An array on the device that `Vectors.place` named."""
        xp = importlib.import_module(self.library)
        return xp.zeros(1, device=device_named(xp, device))


class DifferentiatingBackend(Backend):
    """A library that has trees of arrays, and can differentiate functions of them."""

    layout: Callable[[Any, str], TreeLayout]  # of a tree, which has a name
    derivative: Callable[[Callable[[Any], Any], Any], Any]  # of a function, at a tree
    binding: Binding


def device_named(xp: Any, name: str) -> Any:
    info = array_api_compat().array_namespace(xp.zeros(1)).__array_namespace_info__()
    return {str(device): device for device in info.devices()}[name]
