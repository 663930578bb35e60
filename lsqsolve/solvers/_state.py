"""A solver's state as plain data: a JSON tree and named arrays.

The tree follows the attrs fields of the solver, and their annotations say how each is written
and checked. Renaming, adding or removing a saved field therefore changes the checkpoint format:
raise VERSION and migrate the older trees.
"""

import os
from array import array
from collections.abc import Sequence
from enum import Enum
from functools import cache
from math import isfinite
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin, get_type_hints

import attrs
import numpy as np

from lsqsolve.protocol import CheckpointError
from lsqsolve.solvers._options import Options, checked
from lsqsolve.spaces._base import Vectors

FORMAT = "lsqsolve-checkpoint"
VERSION = 1

# By name, with a role: "u" or "v" for a vector like that one, "basis" for a list of vectors like
# v, and "entries" for a bidiagonal.
Arrays = dict[str, tuple[str, Any]]

_T = TypeVar("_T")


def check_version(version: Any) -> None:
    if type(version) is not int or version < 1:
        raise CheckpointError(f"the checkpoint has no valid format version: {version!r}")
    if version > VERSION:
        raise CheckpointError(
            f"the checkpoint has format version {version}, newer than the {VERSION} "
            "that this lsqsolve reads: upgrade lsqsolve"
        )


@cache
def _fields(kind: type) -> list[tuple[Any, Any]]:
    hints = get_type_hints(kind, include_extras=True)
    return [(field, hints[field.name]) for field in attrs.fields(kind)]


def _without_none(hint: Any) -> tuple[Any, bool]:
    if get_origin(hint) in (Union, UnionType):
        return next(option for option in get_args(hint) if option is not NoneType), True
    return hint, False


def _role(hint: Any) -> str | None:
    """The kind of array that an annotation stands for, if it stands for one."""
    if get_origin(hint) is Annotated:
        return str(get_args(hint)[1])
    if get_origin(hint) is list and _role(get_args(hint)[0]):
        return "basis"
    return "entries" if hint is array else None


def _is_saved(field: Any, hint: Any) -> bool:
    return bool(field.metadata.get("saved", True)) and hint is not Vectors


def encode(root: Any) -> tuple[Any, Arrays]:
    """Return the tree, and the arrays that it names. They are the solver's own, not copies."""
    arrays: Arrays = {}

    def walk(value: Any, hint: Any, path: str) -> Any:
        hint, _ = _without_none(hint)
        if value is None:
            return None
        if role := _role(hint):
            arrays[path] = role, value
            return path
        if attrs.has(hint):
            return {
                field.alias: walk(
                    getattr(value, field.name), inner, f"{path}.{field.alias}".lstrip(".")
                )
                for field, inner in _fields(hint)
                if _is_saved(field, inner)
            }
        if get_origin(hint) in (list, Sequence):
            return [walk(item, get_args(hint)[0], path) for item in value]
        if isinstance(value, Enum):
            return value.name
        return repr(value) if hint is float and not isfinite(value) else value

    return walk(root, type(root), ""), arrays


def decode(kind: type[_T], tree: Any, arrays: Arrays, vectors: Vectors) -> _T:
    """The reverse of `encode`. It takes over the arrays, and trusts nothing in the tree."""

    def build(node: dict[str, Any], hint: Any, path: str) -> Any:
        values = {}
        for field, inner in _fields(hint):
            if _is_saved(field, inner):
                values[field.alias] = walk(node[field.alias], inner, f"{path}.{field.alias}")
            elif inner is Vectors:
                values[field.alias] = vectors
        built = hint.__new__(hint)
        if issubclass(hint, Options):
            values = checked(hint, values, path)
        getattr(built, "__attrs_init__", built.__init__)(**values)
        return built

    def walk(node: Any, hint: Any, path: str) -> Any:
        hint, optional = _without_none(hint)
        if node is None and optional:
            return None
        try:
            if _role(hint):
                role, value = arrays.pop(node)
                if role != _role(hint):
                    raise TypeError(f"{node} is not of the right kind")
                return value
            if attrs.has(hint):
                return build(node, hint, path)
            if get_origin(hint) in (list, Sequence) and type(node) is list:
                return [walk(item, get_args(hint)[0], path) for item in node]
            if isinstance(hint, type) and issubclass(hint, Enum):
                return hint[node]
            if hint is float and node in ("nan", "inf", "-inf"):
                return float(node)
            if type(node) is hint:
                return node
            raise TypeError(f"{node!r:.40} is not of the right type")
        except CheckpointError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise CheckpointError(f"the checkpoint is corrupted at {path}: {error!r}") from None

    return walk(tree, kind, "state")  # type: ignore[no-any-return]


def copy_arrays(arrays: Arrays, vectors: Vectors) -> Arrays:
    def copy(role: str, value: Any) -> Any:
        if role == "basis":
            return list(map(vectors.copy, value))
        return value[:] if role == "entries" else vectors.copy(value)

    return {name: (role, copy(role, value)) for name, (role, value) in arrays.items()}


def save(solver: Any, path: str | os.PathLike[str]) -> None:
    from lsqsolve import _archive  # keeps zipfile and json out of `import lsqsolve`

    tree, arrays = solver._encoded()
    vectors: Vectors = solver._vectors
    m, n = vectors.size(solver.u), vectors.size(solver.v)
    header = {
        "format": FORMAT,
        "version": VERSION,
        "solver": solver._NAME,
        "dtype": vectors.dtype.name,
        "shape": [m, n],
        "place": vectors.place(),
        "roles": {name: role for name, (role, _) in arrays.items()},
        "state": tree,
    }

    def member(role: str, value: Any) -> _archive.Member:
        if role == "basis":
            return (len(value), n), vectors.dtype, map(vectors.to_numpy, value)
        if role == "entries":
            return (len(value),), np.dtype(np.float64), [np.array(value)]
        return (vectors.size(value),), vectors.dtype, map(vectors.to_numpy, [value])

    _archive.write(path, header, {name: member(*entry) for name, entry in arrays.items()})
