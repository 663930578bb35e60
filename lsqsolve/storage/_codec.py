"""Objects as plain data: a JSON tree, and named arrays.

A table of `Record`s says under which key each attribute is written, so the format does not follow
the names in the code. An attribute's annotation says how it is written and checked.
"""

from array import array
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from math import isfinite
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

import attrs

from lsqsolve.protocol import CheckpointError
from lsqsolve.spaces._base import Vectors
from lsqsolve.spaces._block import Block, block_of

# By name, with a role: "u" or "v" for a vector like that one, "basis" for a list of vectors like
# v, "entries" for a bidiagonal, and "host" for any other NumPy array of doubles.
Arrays = dict[str, tuple[str, Any]]

_T = TypeVar("_T")


class Record:
    """How one attrs class is written.

    `keys` lists them, separated by spaces. `key=attribute` is for an attribute of another name.
    The `later` keys were added after the format's release: where they are missing, the attribute
    takes its default.
    """

    def __init__(self, kind: str, cls: type, keys: str, *, later: str = "") -> None:
        self.kind, self.cls = kind, cls
        self.later = {entry.partition("=")[0] for entry in later.split()}
        fields = attrs.fields_dict(cls)
        pairs = [entry.partition("=") for entry in f"{keys} {later}".split()]
        self.fields = {key: fields[attribute or key] for key, _, attribute in pairs}
        # The other arguments of the constructor, such as `vectors`, which the reader supplies.
        self.supplied = [
            f.name for f in fields.values() if f.init and f not in self.fields.values()
        ]


def _without_none(hint: Any) -> tuple[Any, bool]:
    if get_origin(hint) in (Union, UnionType):
        return next(option for option in get_args(hint) if option is not NoneType), True
    return hint, False


def _role(hint: Any) -> str | None:
    """The kind of array that an annotation stands for, if it stands for one."""
    if get_origin(hint) is Annotated:
        return str(get_args(hint)[1])
    return {Block: "basis", array: "entries"}.get(hint)


class Codec:
    def __init__(self, records: Iterable[Record]) -> None:
        self.records = {record.cls: record for record in records}
        self._by_kind = {record.kind: record for record in self.records.values()}

    def encode(self, root: Any) -> tuple[Any, Arrays]:
        """Return the tree, and the arrays that it names. They are the root's own, not copies."""
        arrays: Arrays = {}
        return self._write(root, type(root), "", arrays), arrays

    def decode(self, cls: type[_T], tree: Any, arrays: Arrays, supplied: Mapping[str, Any]) -> _T:
        """The reverse of `encode`. It takes over the arrays, and trusts nothing in the tree."""
        root: _T = self._read(tree, cls, "state", arrays, supplied)
        return root

    def _write(self, value: Any, hint: Any, path: str, arrays: Arrays) -> Any:
        hint, _ = _without_none(hint)
        if value is None:
            return None
        if role := _role(hint):
            name = ".".join(path.split(".")[-2:]).lstrip(".")  # such as iterate.x
            assert name not in arrays
            data = list(map(value.row, range(value.count))) if role == "basis" else value
            arrays[name] = role, data
            return name
        if record := self.records.get(type(value)):
            node = {} if record.cls is hint else {"kind": record.kind}
            for key, field in record.fields.items():
                node[key] = self._write(
                    getattr(value, field.name), field.type, f"{path}.{key}", arrays
                )
            return node
        if get_origin(hint) in (list, tuple, Sequence):
            return [self._write(item, get_args(hint)[0], path, arrays) for item in value]
        if hint is complex:
            return [self._write(part, float, path, arrays) for part in (value.real, value.imag)]
        if isinstance(value, Enum):
            return value.name
        return repr(value) if hint is float and not isfinite(value) else value

    def _read(
        self, node: Any, hint: Any, path: str, arrays: Arrays, supplied: Mapping[str, Any]
    ) -> Any:
        hint, optional = _without_none(hint)
        if node is None and optional:
            return None
        try:
            if wanted := _role(hint):
                role, value = arrays.pop(node)
                if role != wanted:
                    raise TypeError(f"{node} is not of the right kind")
                return block_of(value, supplied["vectors"]) if role == "basis" else value
            if type(node) is dict:
                return self._build(node, hint, path, arrays, supplied)
            if type(node) is list and get_origin(hint) in (list, tuple, Sequence):
                items = [self._read(x, get_args(hint)[0], path, arrays, supplied) for x in node]
                return tuple(items) if get_origin(hint) is tuple else items
            return _scalar(node, hint)
        except CheckpointError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise CheckpointError(f"the checkpoint is corrupted at {path}: {error!r}") from None

    def _build(
        self, node: Any, hint: Any, path: str, arrays: Arrays, supplied: Mapping[str, Any]
    ) -> Any:
        record = self._by_kind[node["kind"]] if "kind" in node else self.records[hint]
        if not issubclass(record.cls, hint):
            raise TypeError(f"a {record.kind} does not belong here")
        values: dict[Any, Any] = {name: supplied[name] for name in record.supplied}
        for key, field in record.fields.items():
            if key in node or key not in record.later:
                values[field.alias] = self._read(
                    node[key], field.type, f"{path}.{key}", arrays, supplied
                )
        return record.cls(**values)


def _scalar(node: Any, hint: Any) -> Any:
    if isinstance(hint, type) and issubclass(hint, Enum):
        return hint[node]
    if hint is complex and type(node) is list:
        return complex(*(_scalar(part, float) for part in node))
    if hint is float and node in ("nan", "inf", "-inf"):
        return float(node)
    if type(node) is not hint:
        raise TypeError(f"{node!r:.40} is not of the right type")
    return node


def copy_arrays(arrays: Arrays, vectors: Vectors) -> Arrays:
    def copy(role: str, value: Any) -> Any:
        if role == "basis":
            return list(map(vectors.copy, value))
        if role == "host":
            return value.copy()
        return value[:] if role == "entries" else vectors.copy(value)

    return {name: (role, copy(role, value)) for name, (role, value) in arrays.items()}
