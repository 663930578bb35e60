"""Serving a solver until it is done."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Any

from attrs import define

from lsqsolve._arguments import flag, real_number
from lsqsolve.drivers._progress import progress_bar, standing
from lsqsolve.drivers._task import Task
from lsqsolve.protocol import Action
from lsqsolve.stepping._stepper import Stepper

Path = str | os.PathLike[str]

_FORWARD, _ADJOINT, _RESET = Action.FORWARD, Action.ADJOINT, Action.RESET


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
        if has_columns and (self.callback is not None or self.checkpoint is not None):
            raise ValueError(
                f"{'callback' if self.checkpoint is None else 'checkpoint'}= is not available "
                "with several columns of b: solve them one at a time"
            )

    def facts(self) -> dict[str, Any]:
        """What must be the same on every MPI rank."""
        return {"verify": self.verify, "whether checkpoint is given": self.checkpoint is not None}


def drive(task: Task[Any], watch: Watch) -> None:
    is_watched = watch.callback is not None or watch.progress or watch.checkpoint is not None
    if is_watched or task.restates_history or task.transform.system.weighted.prefers_rows:
        _drive_with_care(task, watch)
    else:
        _drive_plainly(task)


def _drive_plainly(task: Task[Any]) -> None:
    stepper, products = task.stepper, task.transform.system.products
    if stepper.owes_product():
        task.serve()

    # `Task.serve` once more, in line: on a small problem the cost of calling it would show.
    step, process, swept = stepper.step, stepper.process, False
    forward, adjoint, follow = products.forward, products.adjoint, products.adjoint_after_forward
    while action := step():
        if action is _FORWARD:
            process.u = forward(process.u, process.v)
        elif action is _ADJOINT:
            process.v = (follow if swept and stepper.u_kept else adjoint)(process.v, process.u)
        elif action is _RESET:
            task.serve()
        swept = action is _FORWARD


def _drive_with_care(task: Task[Any], watch: Watch) -> None:
    from lsqsolve.drivers._saving import Saver

    solver, stepper = task.solver, task.stepper
    with ExitStack() as stack:
        saver = show = None
        if watch.progress:
            show = stack.enter_context(_progress_bar(stepper))
        if watch.checkpoint is not None:
            if stepper.transform_record.matrix is None:
                stepper.transform_record.matrix = task.transform.system.weighted.fingerprint()
            saver = Saver(solver, watch.checkpoint, watch.checkpoint_every, stepper.space)
            stack.enter_context(saver)
        if watch.callback is not None:
            stack.enter_context(stepper.pausing())  # so that a stop() there wastes no product

        seen, swept, owed = stepper.iter, False, stepper.owes_product()
        while True:
            try:
                if watch.callback is not None and stepper.iter > seen:
                    seen = stepper.iter
                    watch.callback(solver)
                if owed:
                    task.serve(after_forward=swept)
                    swept = stepper.action is _FORWARD
            except BaseException:
                if saver:
                    saver.after_failure()
                raise
            if stepper.action is Action.DONE:
                return
            owed = bool(task.step())
            if show:
                show()
            if saver and owed:
                saver.between_steps()


def _progress_bar(stepper: Stepper) -> AbstractContextManager[Callable[[], None]]:
    def describe() -> str:
        info, (target, _) = stepper.info(), stepper.targets()
        return standing(info.r_norm, info.grad_norm, target, is_done=stepper.is_done)

    return progress_bar(stepper.name, lambda: stepper.iter + stepper.iter_pass2, describe)
