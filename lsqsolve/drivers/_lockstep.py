"""Serving the solvers of many right-hand sides together, by block products."""

from collections.abc import Iterator, Sequence
from typing import Any

from lsqsolve.drivers._loop import Watch, drive
from lsqsolve.drivers._task import Task
from lsqsolve.operators._system import adjoint_block, forward_block
from lsqsolve.protocol import Action


def drive_together(tasks: Sequence[Task[Any]]) -> Iterator[Task[Any]]:
    """Serve tasks that share WA, and yield each when it is done.

    Where a block product does not pay they take turns, each running to its end while its vectors
    are in the cache. Under a time limit they stay in step even so, since they share the time.
    """
    least = tasks[0].transform.system.A.least_block or len(tasks) + 1
    is_timed = tasks[0].stepper.options.time_limit is not None
    active = list(tasks)
    while active and (len(active) >= least or is_timed):
        for action in (None, Action.FORWARD, Action.ADJOINT):  # a new solver has no action yet
            asking = [task for task in active if task.stepper.action is action]
            if action is not None:
                _serve_all(asking, action, as_block=len(asking) >= least)
            for task in asking:
                _step_to_a_product(task)
        yield from (task for task in active if task.stepper.is_done)
        active = [task for task in active if not task.stepper.is_done]
    for task in active:
        drive(task, Watch())
        yield task


def _serve_all(tasks: Sequence[Task[Any]], action: Action, *, as_block: bool) -> None:
    if not as_block:
        for task in tasks:
            task.serve()
        return
    systems = [task.transform.system for task in tasks]
    if action is Action.FORWARD:
        images = forward_block(systems, [task.solver.v for task in tasks])
    else:
        images = adjoint_block(systems, [task.solver.u for task in tasks])
    for task, image in zip(tasks, images, strict=True):
        task.stepper.add_product(image)


def _step_to_a_product(task: Task[Any]) -> None:
    while task.step() in (Action.TEST, Action.RESET):
        task.serve()
