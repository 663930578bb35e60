"""The structure in which an operator's functions see a vector: a shape, or a tree of arrays."""

from abc import ABC, abstractmethod
from typing import Any

from lsqsolve.spaces._base import Vector


class Layout(ABC):
    """The way between a structured value and the solver's flat vector."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of entries of the flat vector."""

    @abstractmethod
    def holds(self, value: Any) -> bool:
        """Whether the value is meant in this structure, and not as a flat vector or a matrix."""

    @abstractmethod
    def flatten(self, value: Any, name: str) -> Vector:
        """Return one flat array, or raise a ValueError that says what `name` should look like."""

    @abstractmethod
    def unflatten(self, vector: Vector) -> Any:
        """Return the vector in this structure, as views of it where the library has them."""
