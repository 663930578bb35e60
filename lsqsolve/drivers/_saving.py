"""Checkpoints during a run, and Ctrl-C at a moment when one can be written."""

import os
import signal
import threading
from time import perf_counter
from types import FrameType
from typing import Any, Protocol, Self

from lsqsolve._warn import warn
from lsqsolve.drivers._rank_files import save_together
from lsqsolve.operators._calling import call_out
from lsqsolve.protocol import Action, Status
from lsqsolve.spaces._mpi import MPISpace, ranks_of


class Savable(Protocol):
    @property
    def action(self) -> Action | None: ...
    @property
    def status(self) -> Status: ...
    def save(self, path: str | os.PathLike[str]) -> None: ...


class Saver:
    """Saves a solver on entry, every so often, and at the end."""

    def __init__(
        self, solver: Savable, path: str | os.PathLike[str], every: float, space: Any
    ) -> None:
        self._solver, self._path, self._every = solver, path, every
        self._space, self._distributed = space, isinstance(space, MPISpace)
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
