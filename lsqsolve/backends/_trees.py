"""Pytrees, which are nested dicts, lists and tuples of arrays, as flat vectors."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import reduce
from math import prod
from typing import Any, ClassVar

import numpy as np

from lsqsolve.backends import library_of
from lsqsolve.operators._layout import Layout
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._dtypes import dtype_name, working_dtype


class TreeLayout(Layout):
    """The structure of one tree. Its leaves lie end to end, in the order that its library gives.

    The flat vector has one type, at least single precision. If `is_mixed`, `unflatten` gives each
    leaf its own type back. Otherwise it keeps that of the vector, which may be more precise.
    """

    library: ClassVar[str]

    def __init__(self, leaves: Sequence[Any], structure: Any, name: str) -> None:
        if not leaves:
            raise ValueError(f"{name} holds no array")
        for leaf in leaves:
            self._check_library(leaf, name)
            if "float" not in (kind := dtype_name(leaf.dtype)) and "complex" not in kind:
                raise TypeError(f"{name} must hold real or complex floating point, not {kind}")
        self.structure = structure
        self.shapes = tuple(tuple(leaf.shape) for leaf in leaves)
        self.dtypes = tuple(leaf.dtype for leaf in leaves)
        self.dtype = reduce(np.promote_types, [working_dtype(kind, name) for kind in self.dtypes])
        self.is_mixed = len(set(self.dtypes)) > 1
        self._is_one_array = self._is_leaf(structure.unflatten(list(leaves)))

    @abstractmethod
    def _is_leaf(self, value: Any) -> bool: ...

    @abstractmethod
    def _number(self, value: complex) -> Any:
        """A Python number as a leaf."""

    @abstractmethod
    def join(self, leaves: Sequence[Any]) -> Vector:
        """Lay leaves end to end."""

    @abstractmethod
    def split(self, vector: Vector, *, own_types: bool) -> list[Any]:
        """The reverse of `join`. A leaf whose own type is real takes the real part."""

    @property
    def size(self) -> int:
        return sum(map(prod, self.shapes))

    def holds(self, value: Any) -> bool:
        if hasattr(value, "shape"):
            return self._is_one_array and tuple(value.shape) == self.shapes[0]
        return not self._is_leaf(value)

    def flatten(self, value: Any, name: str) -> Vector:
        return self.join(self.leaves(value, name))

    def unflatten(self, vector: Vector) -> Any:
        return self.structure.unflatten(self.split(vector, own_types=self.is_mixed))

    def leaves(self, value: Any, name: str) -> list[Any]:
        """The arrays of a caller's tree, checked against this one."""
        try:
            found = self.structure.flatten_up_to(value)
        except (ValueError, TypeError):
            raise ValueError(f"{name} must be a tree of arrays like {self}") from None
        found = [self._number(x) if isinstance(x, int | float | complex) else x for x in found]
        for leaf, shape in zip(found, self.shapes, strict=True):
            self._check_library(leaf, name)
            if tuple(leaf.shape) != shape:
                raise ValueError(
                    f"{name} must have the shapes {self}, "
                    f"but has {tuple(leaf.shape)} in place of {shape}"
                )
        return found

    def _check_library(self, leaf: Any, name: str) -> None:
        if library_of(leaf) != self.library or not hasattr(leaf, "dtype"):
            raise TypeError(
                f"{name} must hold {self.library} arrays, not {type(leaf).__name__}: take the leaf "
                f"{leaf!r:.60} out of it, and let your function supply that"
            )

    def __eq__(self, other: object) -> bool:
        if isinstance(other, TreeLayout):
            return bool(self.structure == other.structure) and self.shapes == other.shapes
        return self._is_one_array and self.shapes[0] == other  # as an Operator's plain shape

    def __hash__(self) -> int:
        return hash(self.shapes[0])

    def __repr__(self) -> str:
        return repr(self.structure.unflatten(list(self.shapes)))
