"""Serving a solver until it is done."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from attrs import define

from lsqsolve._arguments import flag, real_number
from lsqsolve._extras import require
from lsqsolve.drivers._problem import Problem
from lsqsolve.protocol import Action
from lsqsolve.solvers._solver import Solver

Path = str | os.PathLike[str]

_FORWARD, _ADJOINT, _RESET = Action.FORWARD, Action.ADJOINT, Action.RESET


@define(eq=False, repr=False)
class Watch:
    """What a run does besides serving the solver."""

    callback: Callable[[Any], object] | None = None
    progress: bool = False
    checkpoint: Path | None = None
    checkpoint_every: float = 0.0

    def __attrs_post_init__(self) -> None:
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function, not {self.callback!r}")
        if self.checkpoint is not None and not isinstance(self.checkpoint, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {self.checkpoint!r}")
        self.progress = flag(self.progress, "progress")
        self.checkpoint_every = real_number(self.checkpoint_every, "checkpoint_every")


def drive(solver: Solver, problem: Problem, watch: Watch) -> None:
    if watch.callback is not None or watch.progress or watch.checkpoint is not None:
        _drive_watched(solver, problem, watch)
        return
    if solver._owes_product():
        _serve(solver, problem, swept=False)
    if problem.vectors.deferred:
        swept = False
        while solver.step():
            swept = _serve(solver, problem, swept)
        return

    # `_serve` once more, for NumPy's fixed buffers: on a small problem its overhead would show.
    products, step, u, v, swept = problem.products, solver.step, solver.u, solver.v, False
    forward, adjoint, follow = products.forward, products.adjoint, products.adjoint_after_forward
    while action := step():
        if action is _FORWARD:
            forward(u, v)
        elif action is _ADJOINT:
            (follow if swept and solver._u_kept else adjoint)(v, u)
        elif action is _RESET:
            solver.u = problem.b
        swept = action is _FORWARD


def _serve(solver: Solver, problem: Problem, swept: bool) -> bool:
    """Do the pending action. `swept`, and the result, say whether the last one was a FORWARD."""
    products, action, process = problem.products, solver.action, solver._process
    if action is _FORWARD:
        process.u = products.forward(process.u, process.v)
    elif action is _ADJOINT:
        update = products.adjoint_after_forward if swept and solver.u_kept else products.adjoint
        process.v = update(process.v, process.u)
    elif action is _RESET:
        solver.u = problem.b
    return action is _FORWARD


def _drive_watched(solver: Solver, problem: Problem, watch: Watch) -> None:
    from lsqsolve.drivers._saving import Saver

    with ExitStack() as stack:
        saver = show = None
        if watch.progress:
            show = stack.enter_context(_progress_bar(solver))
        if watch.checkpoint is not None:
            if solver._frame.matrix is None:
                solver._frame.matrix = problem.fingerprint("matrix")
            saver = stack.enter_context(Saver(solver, watch.checkpoint, watch.checkpoint_every))
        if watch.callback is not None:
            stack.enter_context(_testing_always(solver))

        seen, swept, owed = solver._iter, False, solver._owes_product()
        while True:
            try:
                if watch.callback is not None and solver._iter > seen:
                    seen = solver._iter
                    watch.callback(solver)
                if owed:
                    swept = _serve(solver, problem, swept)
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
def _testing_always(solver: Solver) -> Iterator[None]:
    """Have the solver pause after each iteration, so that a stop() there wastes no product."""
    solver._test_always = True
    solver._configure()
    try:
        yield
    finally:
        solver._test_always = False
        solver._configure()


@contextmanager
def _progress_bar(solver: Solver) -> Iterator[Callable[[], None]]:
    tqdm = require("tqdm", "progress", "progress=True").tqdm
    with tqdm(desc=solver._NAME, initial=solver._iter + solver._iter_pass2) as bar:

        def show() -> None:
            if bar.update(solver._iter + solver._iter_pass2 - bar.n) or not solver.action:
                info = solver.info
                bar.set_postfix_str(f"r_norm {info.r_norm:.4e}, grad_norm {info.grad_norm:.1e}")

        yield show
