"""Serving a solver until it is done, and showing how far it has got."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from math import log10
from typing import Any, Protocol

from attrs import define

from lsqsolve._arguments import flag, real_number
from lsqsolve._extras import require
from lsqsolve.drivers._saving import Path as Path
from lsqsolve.drivers._saving import Saver
from lsqsolve.drivers._task import Task
from lsqsolve.protocol import Action
from lsqsolve.solvers._shell import StepObject, stepper_of
from lsqsolve.spaces._mpi import calling_on_all_ranks, most_on_any_rank
from lsqsolve.stepping._base import BaseStepper


@define(eq=False, repr=False, kw_only=True)
class Watch:
    """What a run does besides serving the solver."""

    verify: bool = False
    callback: Callable[[Any], object] | None = None
    progress: bool = False
    checkpoint: Path | None = None
    checkpoint_every: float = 0.0

    def check(self, *, has_columns: bool = False) -> None:
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function, not {self.callback!r}")
        if self.checkpoint is not None and not isinstance(self.checkpoint, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {self.checkpoint!r}")
        self.verify, self.progress = flag(self.verify, "verify"), flag(self.progress, "progress")
        self.checkpoint_every = real_number(self.checkpoint_every, "checkpoint_every")
        if self.progress:
            bar_class()  # so that a missing tqdm is reported with the other bad arguments
        if has_columns and (self.callback is not None or self.checkpoint is not None):
            raise ValueError(
                f"{'callback' if self.checkpoint is None else 'checkpoint'}= is not available "
                "with several columns of b: solve them one at a time"
            )

    def facts(self) -> dict[str, Any]:
        """What must be the same on every MPI rank."""
        return {"verify": self.verify, "whether checkpoint is given": self.checkpoint is not None}


class Server(Protocol):
    """A step object, with the means to do what it asks."""

    @property
    def solver(self) -> StepObject[Any, Any]: ...
    def step(self) -> Action: ...
    def serve(self, *, after_forward: bool = False) -> None: ...


def drive(task: Task[Any], watch: Watch) -> None:
    """Serve a linear solve, by a shorter way if nothing happens between its steps."""
    if watch.checkpoint is not None:
        task.record_matrix()
    is_watched = watch.callback is not None or watch.progress or watch.checkpoint is not None
    if most_on_any_rank(task.stepper.space, is_watched) or task.acts_between_steps:
        drive_watched(task, watch)
    else:
        task.serve_to_the_end()


def drive_watched(server: Server, watch: Watch) -> None:
    """Serve any step object, with the callback, the progress bar and the checkpoints."""
    solver, stepper = server.solver, stepper_of(server.solver)
    calls_back = most_on_any_rank(stepper.space, watch.callback is not None)
    with ExitStack() as stack:
        saver = show = None
        if watch.progress:
            show = stack.enter_context(progress_bar(stepper))
        if watch.checkpoint is not None:
            saver = stack.enter_context(Saver(solver, watch.checkpoint, watch.checkpoint_every))
        if calls_back:
            stack.enter_context(stepper.pausing())

        seen, swept, owed = stepper.iter, False, stepper.owes_product()
        while True:
            try:
                if calls_back and stepper.iter > seen:
                    seen = stepper.iter
                    with calling_on_all_ranks(stepper.space):
                        if watch.callback is not None:
                            watch.callback(solver)
                if owed:
                    server.serve(after_forward=swept)
                    swept = stepper.action is Action.FORWARD
            except BaseException:
                if saver:
                    saver.after_failure()
                raise
            if stepper.action is Action.DONE:
                return
            owed = bool(server.step())
            if show:
                show()
            if saver and owed:
                saver.between_steps()


def bar_class() -> Any:
    return require("tqdm", "progress", "progress=True").tqdm


def new_bar(name: str, *, initial: int = 0, total: int | None = None, unit: str = "it") -> Any:
    return bar_class()(desc=name, initial=initial, total=total, unit=unit)


@contextmanager
def progress_bar(stepper: BaseStepper[Any, Any]) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each step."""
    with new_bar(stepper.name, initial=stepper.iter + stepper.iter_pass2) as bar:

        def show() -> None:
            if bar.update(stepper.iter + stepper.iter_pass2 - bar.n):
                bar.set_postfix_str(_standing(stepper))

        yield show
        bar.set_postfix_str(_standing(stepper))


def _standing(stepper: BaseStepper[Any, Any]) -> str:
    """How far the gradient is from its target, which is NaN or zero if there is none."""
    info, (target, _) = stepper.info(), stepper.targets()
    text = f"r_norm {info.r_norm:.4e}, gradient {info.grad_norm:.1e}"
    if not target > 0.0:
        return text
    text += f", target {target:.1e}"
    if info.grad_norm > target and not stepper.is_done:
        text += f" ({log10(info.grad_norm / target):.1f} digits to go)"
    return text
