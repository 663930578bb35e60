"""A run's checkpoint: resuming from it, writing it, and Ctrl-C at a moment when it can be written.

Under MPI the files must stay at one step, at whatever moment a rank is killed. So each rank first
writes NAME.next, and renames it to NAME only once every rank has written. Then either all the files
NAME are of one step, or every rank has the newer step under one of the two names.
"""

import os
import signal
import threading
from collections.abc import Callable, Container
from contextlib import suppress
from time import perf_counter
from types import FrameType
from typing import Any, Self, TextIO, TypeVar

from attrs import asdict, evolve

import lsqsolve  # whose `load` imports every solver, but only when it is first used
from lsqsolve._warn import warn
from lsqsolve.operators._calling import call_out
from lsqsolve.protocol import Action, CheckpointError, Status
from lsqsolve.solvers._declaring import decisive, role_of
from lsqsolve.solvers._shell import StepObject, stepper_of
from lsqsolve.spaces._mpi import MPISpace, raise_on_all_ranks, ranks_of, require_same

Path = str | os.PathLike[str]
_S = TypeVar("_S", bound=StepObject[Any, Any])


def resumed_or(fresh: _S, path: Path, *, given: Container[str], check: Callable[[_S], None]) -> _S:
    """The solver in the file, if there is one, with the limits and tolerances of the fresh one.

    `given` names the options that the caller set. `check` raises a CheckpointError unless the
    loaded solver began with the problem at hand.
    """
    new = stepper_of(fresh)
    saved: _S | None = load_if_saved(path, space=new.space, like=fresh.u, out=new.out)
    if saved is None:
        return fresh
    old = stepper_of(saved)
    try:
        kinds = [f"{stepper.name} in {stepper.vectors.dtype}" for stepper in (old, new)]
        if kinds[0] != kinds[1]:
            raise CheckpointError(f"the solve began as {kinds[0]}, not {kinds[1]}")
        check(saved)
        with raise_on_all_ranks(new.space):
            options = _options_to_go_on_with(old.options, new.options, given)
    except CheckpointError as error:
        raise CheckpointError(
            f"cannot resume from {os.fspath(path)}: {error}. To start afresh, remove the file"
        ) from None
    if old.is_done and not (old.is_final and decisive(options) == decisive(old.options)):
        old.check_finished("resume")
        old.reopen(options)
    else:
        old.adopt(options)
    return saved


def _options_to_go_on_with(old: Any, new: Any, given: Container[str]) -> Any:
    before, now = asdict(old), asdict(new)
    for name in now:
        role = role_of(new, name)
        if role == "storage" and name not in given:  # the default may have changed since
            now[name] = before[name]
        if role in ("problem", "storage") and before[name] != now[name]:
            raise CheckpointError(f"the solve began with {name}={before[name]}, not {now[name]}")
    return evolve(new, **now)


class Saver:
    """Saves a solver on entry, every so often, and at the end."""

    def __init__(self, solver: StepObject[Any, Any], path: Path, every: float) -> None:
        self._solver, self._path, self._every = solver, path, every
        self._space = stepper_of(solver).space
        self._distributed = isinstance(self._space, MPISpace)
        self._interrupted = self._handling = False

    def __enter__(self) -> Self:
        # A path that cannot be written fails here, before any work.
        save_together(self._solver.save, self._path, self._space)
        self._due = perf_counter() + self._every
        self._handling = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._handling:
            signal.signal(signal.SIGINT, self._on_interrupt)
        return self

    def __exit__(self, kind: Any, *details: Any) -> None:
        try:
            if kind is None and self._solver.status is not Status.NOT_FINITE:
                self._save()  # after NOT_FINITE the last checkpoint is the one worth having
        finally:
            if self._handling:
                signal.signal(signal.SIGINT, signal.default_int_handler)
        if kind is None and self._interrupted:
            raise KeyboardInterrupt

    def _on_interrupt(self, number: int, frame: FrameType | None) -> None:
        """Interrupt the caller's own product at once, and anything else when the step is over."""
        while frame is not None and frame.f_code is not call_out.__code__:
            frame = frame.f_back
        if frame is not None and not self._distributed:
            raise KeyboardInterrupt
        self._interrupted = True

    def between_steps(self) -> None:
        interrupted, due = self._interrupted, perf_counter() >= self._due
        if self._distributed:  # all ranks must save the same step
            if self._solver.action is not Action.FORWARD:
                return
            interrupted, due = ranks_of(self._space).sum([int(interrupted), int(due)]).tolist()
        if interrupted or due:
            self._save()
        if interrupted:
            raise KeyboardInterrupt

    def after_failure(self) -> None:
        """Save after the caller's code raised, unless other ranks may be at another step."""
        if not self._distributed:
            self._save()

    def _save(self) -> None:
        try:
            save_together(self._solver.save, self._path, self._space)
        except OSError as error:  # the solve is worth more than its checkpoint
            warn(
                f"the checkpoint was not written, and the last one stands: {error}", RuntimeWarning
            )
        self._due = perf_counter() + self._every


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
