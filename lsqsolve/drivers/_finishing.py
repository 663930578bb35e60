"""From finished solvers to their results, and to one warning about all that went wrong."""

from collections.abc import Callable, Hashable, Sequence
from math import inf
from typing import Any

from attrs import evolve, frozen

from lsqsolve._warn import warn
from lsqsolve.drivers._advice import why_imprecise, why_unconverged
from lsqsolve.drivers._measuring import MeasuredNorms, measure
from lsqsolve.drivers._recheck import Recheck, can_recheck
from lsqsolve.drivers._result import Result
from lsqsolve.drivers._second_opinion import SecondOpinion
from lsqsolve.drivers._task import Task
from lsqsolve.protocol import ConvergenceWarning, Info, Reason
from lsqsolve.spaces._base import Vector


@frozen
class _Complaint:
    kind: Hashable  # columns with complaints of one kind are named together
    text: str


class FinishedTask:
    """A finished task: its x, the `info` to report, and what to warn of."""

    def __init__(self, task: Task[Any], verify: bool) -> None:
        self.task, self.info = task, task.solver.info
        self.complaint: _Complaint | None = None
        self._rechecks = verify and can_recheck(task, self.info)
        # After a reformulation, only products can give the caller's gradient.
        needs_measuring = self._rechecks or (
            task.transform.is_reformulated and self.info.reason is not Reason.NOT_FINITE
        )
        self.candidate = task.candidate(self.info) if needs_measuring else None
        self._x = self.candidate.x if self.candidate else task.x()

    def settle(self, measured: MeasuredNorms | None) -> None:
        own, self.info = self.info, self.task.restated(self.info, measured)
        if measured and self._rechecks:
            self._recheck(own, measured)
        elif measured:
            self.info = evolve(self.info, products=self.info.products + 2)
        if self.complaint is None and (text := why_unconverged(self.task, self.info)):
            self.complaint = _Complaint(self.info.reason, text)
        if self.complaint is None and (text := why_imprecise(self.task, self.info)):
            self.complaint = _Complaint("precision", text)

    def _recheck(self, own: Info, measured: MeasuredNorms) -> None:
        recheck = Recheck(self.task, own, measured)
        if recheck.contradicts_the_recurrences():
            self.info = evolve(self.info, x_error=inf)  # the bound rests on them
            kind, text = "contradiction", recheck.contradiction()
        else:
            kind, text = "objection", SecondOpinion(self.task, own, measured).objection()
        if text and not self.info.converged:
            text = f"The end is INFEASIBLE, but the residual may not be the least. {text}"
        self.complaint = None if text is None else _Complaint(kind, text)

    @property
    def has_passed(self) -> bool:
        return self._rechecks and self.complaint is None

    @property
    def x(self) -> Vector:
        return self.task.transform.as_real_if_it_is(self._x)

    def result(self) -> Result[Any]:
        solver, transform = self.task.solver, self.task.transform
        box = self.task.stepper.box
        return Result(
            x=transform.laid_out(self.x),
            status=solver.status,
            info=self.info,
            solver=solver,
            se=self._standard_errors(),
            history=self._history(),
            active=None if box is None else transform.laid_out(box.active(solver.x)),
        )

    def _standard_errors(self) -> Any:
        task, options = self.task, self.task.stepper.options
        if not options.wants_standard_errors():
            return None
        is_damped = options.fixed_damp() > 0.0
        se = task.transform.standard_errors(task.solver.se, task.stepper.shape, is_damped)
        return task.transform.laid_out(se)

    def _history(self) -> tuple[Info, ...]:
        history: tuple[Info, ...] = self.task.solver.history
        if not history or self.task.transform.is_reformulated:  # then it was restated as it grew
            return history
        return tuple(self.task.restated(info, None) for info in history)


def warn_caller(text: str) -> None:
    warn(text, ConvergenceWarning)


def finish(
    tasks: Sequence[Task[Any]], verify: bool, report: Callable[[str], object] = warn_caller
) -> list[FinishedTask]:
    """Measure what needs it, and warn once. Several tasks are the columns of one b."""
    finished_tasks = [FinishedTask(task, verify) for task in tasks]
    measurements = measure(
        [finished.candidate for finished in finished_tasks if finished.candidate]
    )
    for finished in finished_tasks:
        finished.settle(next(measurements) if finished.candidate else None)
    if text := _warning([finished.complaint for finished in finished_tasks]):
        report(text)
    return finished_tasks


def _warning(complaints: Sequence[_Complaint | None]) -> str:
    if len(complaints) == 1:
        return complaints[0].text if complaints[0] else ""
    groups: dict[Hashable, tuple[str, list[int]]] = {}
    for column, complaint in enumerate(complaints):
        if complaint:
            groups.setdefault(complaint.kind, (complaint.text, []))[1].append(column)
    return "\n".join(f"{_naming(columns)}: {text}" for text, columns in groups.values())


def _naming(columns: list[int]) -> str:
    if len(columns) == 1:
        return f"For column {columns[0]} of b"
    return f"For columns {', '.join(map(str, columns))} of b, with the figures of the first"
