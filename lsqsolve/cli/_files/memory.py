"""Refusing a file whose header claims more than this machine can hold."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_VECTORS = 8  # about as many of each length as a solve allocates


def memory_size() -> int:
    size = sys.maxsize
    with suppress(AttributeError, ValueError, OSError):
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ValueError, OSError):  # a container's limit
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return size


def require_room(shape: tuple[int, ...], data_bytes: int) -> None:
    needed = data_bytes + 8 * _VECTORS * sum(shape)
    if needed > memory_size():
        raise ValueError(
            f"its header claims a size of {' x '.join(map(str, shape))} that needs "
            f"{needed // 10**9:,} GB, more than the {memory_size() / 1e9:.0f} GB of memory here"
        )
