"""The structure in which an operator's functions see a vector: a shape, or a tree of arrays."""

from abc import ABC, abstractmethod
from math import prod
from typing import Any

import numpy as np
from attrs import frozen

from lsqsolve.backends import library_of
from lsqsolve.spaces._array_api import array_api_compat
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._choose import as_array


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

    def like(self) -> Vector | None:
        """An array of the library, device and dtype that the structure holds, if it knows."""
        return None


@frozen
class Shaped(Layout):
    """One array of a given shape."""

    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return prod(self.shape)

    def holds(self, value: Any) -> bool:
        array = as_array(value, "an array") if isinstance(value, list | tuple) else value
        return hasattr(array, "shape") and tuple(array.shape) == self.shape

    def flatten(self, value: Any, name: str) -> Vector:
        array = as_array(value, name)
        if tuple(array.shape) != self.shape:
            raise ValueError(f"{name} must have shape {self.shape}, not {tuple(array.shape)}")
        return reshaped(array, (-1,))

    def unflatten(self, vector: Vector) -> Any:
        return reshaped(vector, self.shape)


def as_layout(structure: tuple[int, ...] | Layout | None) -> Layout | None:
    return Shaped(structure) if isinstance(structure, tuple) else structure


def structured(vector: Vector, layout: Layout | None) -> Any:
    return vector if layout is None else layout.unflatten(vector)


def reshaped(array: Any, shape: tuple[int, ...]) -> Any:
    if hasattr(array, "reshape"):
        return array.reshape(shape)
    return array.__array_namespace__().reshape(array, shape)


def namespace_of(array: Any) -> Any:
    return array_api_compat().array_namespace(array) if library_of(array) else np
