"""What the mathematics needs of PyTorch or JAX, and what it offers them."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

Leaves = Sequence[Any]
Surrogate = Callable[[Leaves], Any]


class Implicit(Protocol):
    """A function of some arrays, whose derivative is not found by going through its steps."""

    def forward(self, values: Leaves) -> Leaves:
        """The result, from the values of those arrays."""

    def backward(self, weights: Leaves) -> Surrogate:
        """A real function of the arrays, whose gradient is that of Σ Re⟨weight, result⟩."""


class Binding(Protocol):
    """A module for one library."""

    def flatten(self, tree: Any) -> tuple[list[Any], Any]:
        """The leaves of a tree, and a structure with the method ``unflatten``."""

    def is_tracked(self, leaf: Any) -> bool:
        """Whether a derivative may be asked for with respect to this leaf."""

    def constant(self, leaf: Any) -> Any:
        """The value of a tracked leaf, which is no longer tracked."""

    def multiply(self, matrix: Any, v: Any) -> Any:
        """A stored matrix times a vector, differentiably."""

    def call(self, function: Implicit, tracked: Leaves, others: Leaves) -> Leaves:
        """The function's result, tied to the tracked leaves."""
