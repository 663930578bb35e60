"""Serving a solver until it is done."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from attrs import define

from lsqsolve._arguments import flag, real_number
from lsqsolve._extras import require
from lsqsolve.drivers._transform import Transform
from lsqsolve.protocol import Action
from lsqsolve.solvers._solver import Solver, stepper_of

Path = str | os.PathLike[str]

_FORWARD, _ADJOINT, _RESET = Action.FORWARD, Action.ADJOINT, Action.RESET


@define(eq=False, repr=False, kw_only=True)
class Watch:
    """What a run does besides serving the solver."""

    callback: Callable[[Any], object] | None = None
    progress: bool = False
    checkpoint: Path | None = None
    checkpoint_every: float = 0.0

    def check(self) -> None:
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function, not {self.callback!r}")
        if self.checkpoint is not None and not isinstance(self.checkpoint, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {self.checkpoint!r}")
        self.progress = flag(self.progress, "progress")
        self.checkpoint_every = real_number(self.checkpoint_every, "checkpoint_every")


def drive(solver: Solver, transform: Transform, watch: Watch) -> None:
    if watch.callback is not None or watch.progress or watch.checkpoint is not None:
        _drive_watched(solver, transform, watch)
        return
    stepper, products = stepper_of(solver), transform.system.products
    if stepper.owes_product():
        _serve(solver, transform, swept=False)

    # `_serve` once more, in line: on a small problem the cost of calling it would show.
    step, process, swept = stepper.step, stepper.process, False
    forward, adjoint, follow = products.forward, products.adjoint, products.adjoint_after_forward
    while action := step():
        if action is _FORWARD:
            process.u = forward(process.u, process.v)
        elif action is _ADJOINT:
            process.v = (follow if swept and stepper.u_kept else adjoint)(process.v, process.u)
        elif action is _RESET:
            solver.u = transform.b
        swept = action is _FORWARD


def _serve(solver: Solver, transform: Transform, swept: bool) -> bool:
    """Do the pending action. `swept`, and the result, say whether the last one was a FORWARD."""
    products, action, process = transform.system.products, solver.action, stepper_of(solver).process
    if action is _FORWARD:
        process.u = products.forward(process.u, process.v)
    elif action is _ADJOINT:
        update = products.adjoint_after_forward if swept and solver.u_kept else products.adjoint
        process.v = update(process.v, process.u)
    elif action is _RESET:
        solver.u = transform.b
    return action is _FORWARD


def _drive_watched(solver: Solver, transform: Transform, watch: Watch) -> None:
    from lsqsolve.drivers._saving import Saver

    stepper = stepper_of(solver)
    with ExitStack() as stack:
        saver = show = None
        if watch.progress:
            show = stack.enter_context(_progress_bar(solver))
        if watch.checkpoint is not None:
            if stepper.frame.matrix is None:
                stepper.frame.matrix = transform.system.weighted.fingerprint()
            saver = stack.enter_context(Saver(solver, watch.checkpoint, watch.checkpoint_every))
        if watch.callback is not None:
            stack.enter_context(stepper.pausing())  # so that a stop() there wastes no product

        seen, swept, owed = stepper.iter, False, stepper.owes_product()
        while True:
            try:
                if watch.callback is not None and stepper.iter > seen:
                    seen = stepper.iter
                    watch.callback(solver)
                if owed:
                    swept = _serve(solver, transform, swept)
            except BaseException:
                if saver:
                    saver.after_failure()
                raise
            if solver.action is Action.DONE:
                return
            owed = bool(solver.step())
            if show:
                show()
            if saver and owed:
                saver.between_steps()


@contextmanager
def _progress_bar(solver: Solver) -> Iterator[Callable[[], None]]:
    stepper, tqdm = stepper_of(solver), require("tqdm", "progress", "progress=True").tqdm
    with tqdm(desc=stepper.name, initial=stepper.iter + stepper.iter_pass2) as bar:

        def show() -> None:
            if bar.update(stepper.iter + stepper.iter_pass2 - bar.n) or not solver.action:
                info = solver.info
                bar.set_postfix_str(f"r_norm {info.r_norm:.4e}, grad_norm {info.grad_norm:.1e}")

        yield show
