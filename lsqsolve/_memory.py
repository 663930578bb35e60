"""How much this process may hold."""

import os
import sys
from contextlib import suppress

from lsqsolve._cgroups import memory_limit


def memory_size() -> int:
    """The least of the machine's memory, a container's limit and the limits of `ulimit`."""
    sizes = [memory_limit() or sys.maxsize]
    with suppress(AttributeError, ValueError, OSError, ImportError):  # Windows has neither
        import resource

        sizes += [resource.getrlimit(on)[0] for on in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(size for size in sizes if size > 0)
