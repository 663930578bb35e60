"""How much this machine can hold."""

import os
import sys
from contextlib import suppress
from pathlib import Path


def memory_size() -> int:
    size = sys.maxsize
    with suppress(AttributeError, ValueError, OSError):
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ValueError, OSError):  # a container's limit
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return size
