"""The CPU time and memory that this process may use, which a container can limit."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache


def _lines(*path: str) -> list[str]:
    try:
        with open(os.path.join(*path), encoding="utf-8", errors="surrogateescape") as file:
            return file.read().splitlines()
    except OSError:
        return []


def _own_groups(process: str) -> dict[str, str]:
    """The path of the process's group for each controller. Version 2 names no controller."""
    entries = (line.split(":", 2) for line in _lines(process, "cgroup"))
    return {name: path for _, names, path in entries for name in names.split(",")}


def _folders(process: str, controller: str) -> Iterator[str]:
    """The folders of the process's groups and of their ancestors, each of which may set a limit."""
    groups = _own_groups(process)
    for line in _lines(process, "mountinfo"):
        mount, _, filesystem = (part.split() for part in line.partition(" - "))
        if filesystem[0] == "cgroup2":
            group = groups.get("", "/")
        elif filesystem[0] == "cgroup" and controller in filesystem[-1].split(","):
            group = groups.get(controller, "/")
        else:
            continue
        # A container may have only its own part of the hierarchy mounted.
        mounted_group, folder = mount[3:5]
        yield folder
        below = os.path.relpath(group, mounted_group).split("/")
        if below[0] not in (".", ".."):
            yield from (os.path.join(folder, *below[: i + 1]) for i in range(len(below)))


def _quota_in(folder: str) -> int | None:
    version_1 = "cpu.cfs_quota_us", "cpu.cfs_period_us"
    lines = _lines(folder, "cpu.max") or [x for name in version_1 for x in _lines(folder, name)]
    match " ".join(lines).split():
        case [allowed, period] if allowed.isdigit():  # "max" and -1 mean no quota
            return -(-int(allowed) // int(period))
    return None


def _memory_in(folder: str) -> int | None:
    lines = _lines(folder, "memory.max") or _lines(folder, "memory.limit_in_bytes")
    return int(lines[0]) if lines and lines[0].isdigit() else None


def _least(limit_in: Callable[[str], int | None], process: str, controller: str) -> int | None:
    try:
        return min(filter(None, map(limit_in, _folders(process, controller))), default=None)
    except (ValueError, IndexError, ZeroDivisionError):
        return None  # an odd /proc must not stop the import


def cpu_quota(process: str = "/proc/self") -> int | None:
    """The CPUs' worth of time that the process may use, rounded up, or None if it is unlimited."""
    return _least(_quota_in, process, "cpu")


@cache
def memory_limit(process: str = "/proc/self") -> int | None:
    """The bytes that the process's group may hold, or None if no limit is set."""
    return _least(_memory_in, process, "memory")


def memory_size() -> int:
    """The least of the machine's memory, a container's limit and the limits of `ulimit`."""
    sizes = [memory_limit() or sys.maxsize]
    with suppress(AttributeError, ValueError, OSError, ImportError):  # Windows has neither
        import resource

        sizes += [resource.getrlimit(on)[0] for on in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(size for size in sizes if size > 0)
