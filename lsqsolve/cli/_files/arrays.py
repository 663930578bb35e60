"""The arrays of a file that is not a table, each under its name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import field, frozen

from lsqsolve._limits import memory_size

_VECTORS = 8  # about as many of each length as a solve allocates
_KINDS = {"U": "text", "S": "text", "O": "cells or objects", "V": "records"}


@frozen(eq=False)
class Arrays:
    """`loaded` has the arrays that can be A or b, and `names` lists all that the file holds."""

    loaded: Mapping[str, Any]
    names: Sequence[str] = field()

    @names.default
    def _loaded_names(self) -> Sequence[str]:
        return list(self.loaded)

    def holds_b(self) -> bool:
        return "b" in self.names and len(self.names) > 1

    def named(self, name: str) -> Any:
        """Return the array of that name, or the only one."""
        for spelling in (name, name.lower()):
            if spelling in self.loaded:
                return _checked(self.loaded[spelling])
        return self.only(advice=f"call it {name}")

    def only(self, advice: str = "save it alone") -> Any:
        if not self.names:
            raise ValueError("it holds no arrays")
        if len(self.names) > 1:
            raise ValueError(
                f"it holds {len(self.names)} arrays ({', '.join(self.names[:5])}), and it is "
                f"unclear which is meant: {advice}"
            )
        return _checked(self.loaded[self.names[0]])


def worth_loading(names: Sequence[str]) -> list[str]:
    return [name for name in names if len(names) == 1 or name in ("A", "a", "b")]


def _checked(array: Any) -> Any:
    values = array if isinstance(array, np.ndarray) else array.data
    if values.dtype.kind not in "biufc":
        raise ValueError(f"it holds {_KINDS.get(values.dtype.kind, values.dtype)}, not numbers")
    if not np.isfinite(values).all():
        raise ValueError("it holds NaN or infinity")
    return array


def require_room(shape: tuple[int, ...], data_bytes: int) -> None:
    """Refuse a file whose header claims more than this process may hold."""
    needed = data_bytes + 8 * _VECTORS * sum(shape)
    if needed > memory_size():
        raise ValueError(
            f"its header claims a size of {' x '.join(map(str, shape))} that needs "
            f"{needed // 10**6:,} MB, more than the {memory_size() // 10**6:,} MB of memory here"
        )
