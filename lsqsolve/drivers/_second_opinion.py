"""Whether a converged x moves on when the solve is taken up in other variables.

A solver weighs the gradient against the whole of the matrix that it sees. So it can overlook a
column that is far shorter than the rest, and a direction that a preconditioner has shrunk. The
gradient at such a wrong x may be small in any scaling, so only a step can show the error.
"""

from math import hypot
from typing import Any

from attrs import evolve

from lsqsolve.drivers._loop import Watch, drive
from lsqsolve.drivers._measuring import MeasuredNorms
from lsqsolve.drivers._task import Task
from lsqsolve.drivers._transform import Transform
from lsqsolve.krylov._point import other_leg
from lsqsolve.methods._accuracy import PROMISED_ERROR, tolerance
from lsqsolve.methods._precision import NOISE_MARGIN
from lsqsolve.operators._factors import Factor
from lsqsolve.protocol import Info
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._solver import options_for, start
from lsqsolve.spaces._base import Vector

_OPTIONS = {"itmax": 10, "atol": 0.0, "btol": 0.0, "conlim": 0.0, "check_products": False}
_SPREAD = 100.0  # singular values within this factor of each other are never overlooked
_CONDITION = 1e4  # whoever gives a tolerance expects an error in x of up to this multiple


class SecondOpinion:
    """Looks for a step that changes x by more than the error that its caller expects."""

    def __init__(self, task: Task[Any], info: Info, measured: MeasuredNorms) -> None:
        self._task, self._measured, self._damp = task, measured, task.damp(info)
        self._system, self._vectors = task.transform.system, task.transform.vectors
        given = (value or 0.0 for value in task.stepper.options.tolerances())
        self._tolerance = max((tolerance(None, self._vectors.eps), *given))
        self._expected = max(PROMISED_ERROR, _CONDITION * self._tolerance) * measured.x_norm

    def objection(self) -> str | None:
        """The text of a warning, if there is such a step."""
        system, is_precond = self._system, self._task.transform.is_precond
        if (system.scaling and not is_precond) or self._is_beyond_doubt():
            return None
        is_diagonal = system.scaling is None or system.scaling.diagonal is not None
        if system.has_column_lengths and is_diagonal:
            column = self._column_that_moves()
            if column is None:
                return None
            return self._hidden_direction() if is_precond else self._short_column(column)
        return self._hidden_direction() if is_precond and self._moves_downhill() else None

    def _is_beyond_doubt(self) -> bool:
        measured, (m, n) = self._measured, self._task.stepper.shape
        floor = 0.0 if self._system.penalty else self._damp * self._damp
        if measured.grad_norm <= floor * self._expected or _CONDITION * self._tolerance >= 1.0:
            return True
        if m < n:  # other variables would lead to another of the many solutions
            return measured.rbar_norm <= self._tolerance * self._task.transform.b_norm
        return self._system.scaling is None and self._task.stepper.has_spanned_the_space

    def _column_that_moves(self) -> int | None:
        """Take ten iterations with unit columns, if the solver's columns differ much in length."""
        system, vectors, xp = self._system, self._vectors, self._vectors.xp
        lengths = system.with_damping(system.column_lengths, self._damp)
        seen = lengths * system.scaling.column_lengths if system.scaling else lengths
        longest = float(xp.max(seen))
        is_short = xp.logical_and(lengths > 0.0, seen < longest / _SPREAD)
        if not (longest < vectors.huge and bool(xp.any(is_short))):
            return None
        scaling = Factor.reciprocal(lengths, "precond", vectors)
        scaled = self._step_under(scaling)
        if vectors.v_norm(scaled) <= NOISE_MARGIN * vectors.eps * self._task.transform.b_norm:
            return None  # Ax has moved only by rounding
        step = scaling.map.matvec(scaled)
        return int(xp.argmax(xp.abs(step))) if vectors.v_norm(step) > self._expected else None

    def _step_under(self, scaling: Factor) -> Vector:
        task, system = self._task, evolve(self._system, scaling=scaling, damp=self._damp)
        transform = Transform(
            system, task.transform.b, guess=task.x(), layout=None, is_precond=True
        )
        setup = transform.setup(task.stepper.space, None)
        if (box := task.stepper.box) is not None:
            before: Any = self._system.scaling.diagonal if self._system.scaling else 1.0
            setup.box = box.divided_by(1.0 / before).divided_by(scaling.diagonal)
        kind = LSQR if box is None else type(task.solver)
        solver = start(kind, options_for(kind, _OPTIONS), setup)
        drive(Task(solver, transform), Watch())
        return solver.x - setup.x0

    def _moves_downhill(self) -> bool:
        """Take one step of steepest descent, if the gradient leaves a doubt. It costs a product."""
        measured, system, vectors = self._measured, self._system, self._vectors
        b_norm, grad_norm = self._task.transform.b_norm, measured.grad_norm
        a_norm = other_leg(b_norm, measured.rbar_norm) / measured.x_norm if measured.x_norm else 0.0
        rounding = NOISE_MARGIN * vectors.eps * a_norm * b_norm
        if grad_norm <= max(rounding, (a_norm / _SPREAD) ** 2 * self._expected):
            return False
        image = vectors.u_norm(system.weighted.matvec(measured.gradient))
        if system.lower:
            image = hypot(image, vectors.u_norm(system.lower.matvec(measured.gradient)))
        a_norm = image / (grad_norm * measured.unit)
        rounding = NOISE_MARGIN * vectors.eps * a_norm * b_norm
        return bool(grad_norm > max(rounding, a_norm * a_norm * self._expected))

    def _hidden_direction(self) -> str:
        return (
            f"{self._task.stepper.name} converged in the preconditioned variables, but the true "
            f"gradient is {self._measured.grad_norm:.1e}, so x may be wrong. The likely cause is a "
            "preconditioner that hides a direction, being singular or nearly so, or that leaves a "
            "column far shorter than the rest. Try another precond or none"
            + (', or precond="columns".' if self._system.has_column_lengths else ".")
        )

    def _short_column(self, column: int) -> str:
        stepper = self._task.stepper
        remedy = (
            'Pass precond="columns", or scale the columns of A.'
            if stepper.options.has_fixed_damp
            else 'Scale the columns of A, or pass inverse_scale="columns" to measure x that way.'
        )
        return (
            f"{stepper.name} met its tolerances, but x may be wrong: it is far from a "
            "solution once the columns of A are scaled to unit length. The likely cause is that "
            f"column {column} is so small beside the others that the tests overlook it. {remedy}"
        )
