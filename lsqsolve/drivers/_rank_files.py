"""Checkpoints that stay at one step on all MPI ranks, at whatever moment one of them is killed.

Each rank first writes NAME.next, and renames it to NAME only once every rank has written. So
either all the files NAME are of one step, or every rank has the newer step under one of the names.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TextIO

import lsqsolve  # whose `load` imports every solver, but only when it is first used
from lsqsolve.protocol import CheckpointError
from lsqsolve.spaces._mpi import MPISpace, raise_on_all_ranks, ranks_of, require_same

Path = str | os.PathLike[str]


def save_together(save: Callable[[Path], None], path: Path, space: Any) -> None:
    """Save on every rank, or raise on all and leave the last checkpoint as it was."""
    if not isinstance(space, MPISpace):
        save(path)
        return
    with raise_on_all_ranks(space):
        save(_next(path))
    _require_own_file(path, space)
    _adopt_next(path, space)


def load_if_saved(path: Path, *, space: Any, like: Any, out: TextIO | None) -> Any:
    """The solver of the newest step that all ranks have saved, or None if there is no file."""
    if isinstance(space, MPISpace):
        _finish_a_broken_save(path, space, like)
    exists = os.path.exists(path)
    require_same(space, {"whether the checkpoint exists": exists}, CheckpointError)
    return lsqsolve.load(path, space=space, like=like, out=out) if exists else None


def _finish_a_broken_save(path: Path, space: MPISpace, like: Any) -> None:
    has_next = os.path.exists(_next(path))
    if not any(ranks_of(space).gather(has_next)):
        return
    try:
        lsqsolve.load(_next(path) if has_next else path, space=space, like=like)
    except (CheckpointError, OSError):
        return  # not every rank had written, so the files NAME stand
    _adopt_next(path, space)


def _require_own_file(path: Path, space: MPISpace) -> None:
    """Judge by what was written, since equal paths are different files on local disks."""
    from lsqsolve.storage._state import rank_in

    with raise_on_all_ranks(space):
        writer = rank_in(_next(path))
    if any(ranks_of(space).gather(writer != ranks_of(space).layout()["rank"])):
        with suppress(OSError):
            os.unlink(_next(path))
        raise CheckpointError(
            f"the ranks would overwrite each other's checkpoint {os.fspath(path)}: give each a "
            'path of its own, such as f"solve-{comm.rank}.npz"'
        )


def _next(path: Path) -> str:
    return f"{os.fspath(path)}.next"


def _adopt_next(path: Path, space: MPISpace) -> None:
    with raise_on_all_ranks(space), suppress(FileNotFoundError):
        os.replace(_next(path), path)
