"""Judging a claim of convergence by the true residual and gradient.

A solver's norms come from recurrences, which assume exact products and an untouched x. And its
tests weigh the gradient against the whole of the matrix that it sees, so they overlook a column
that is far shorter than the rest, and a direction that a preconditioner has shrunk.
"""

from math import hypot, inf, sqrt
from typing import Any

import numpy as np

from lsqsolve.drivers._measuring import Truth
from lsqsolve.drivers._task import Task
from lsqsolve.krylov._point import other_leg
from lsqsolve.methods._precision import tolerance
from lsqsolve.operators._system import with_damping
from lsqsolve.protocol import Info, Reason

_SLACK = 10.0  # by which a true norm may miss its target
_IMBALANCE = 1000.0  # by which x may look worse with unit columns than it does to the solver
_TIGHTEST = 1e-7  # a tighter tolerance does not make the test with unit columns any stricter
_SURE_ERROR = 2e-3  # a damped x that is known to be this good needs no such test
_RANGE = 1e145  # within which a product of two norms is a float


def can_recheck(task: Task[Any], info: Info) -> bool:
    if info.reason is Reason.ZERO_SOLUTION and not task.stepper.takes_precond:
        return False  # LSDP's x = 0 makes no claim about the gradient
    sizes = task.transform.b_norm, info.a_norm or 1.0
    return info.converged and all(1.0 / _RANGE < size < _RANGE for size in sizes)


class Recheck:
    """A converged solve's own `info`, beside the truth."""

    def __init__(self, task: Task[Any], info: Info, truth: Truth) -> None:
        self._task, self._info, self._truth = task, info, truth
        self._system, self._vectors = task.transform.system, task.transform.vectors
        self._b_norm, self._damp = task.transform.b_norm, task.damp(info)
        self._grad_norm = truth.grad_norm  # in the solver's variables
        if task.transform.is_precond:
            in_y = self._system.scaled_adjoint(truth.gradient)
            self._grad_norm = self._vectors.v_norm(in_y) / truth.unit

    def contradicts_the_recurrences(self) -> bool:
        """Whether neither of the solver's tests holds, by a margin that rounding cannot explain."""
        info, stepper = self._info, self._task.stepper
        if info.iter == 0:
            return False
        grad_target, residual_target = stepper.targets()
        size = hypot(stepper.process.largest, self._damp if not self._system.damp else 0.0)
        rounding = self._vectors.agreement * (size * info.x_norm + self._b_norm)
        allowed = _SLACK * max(info.grad_norm, grad_target) + max(info.a_norm, size) * rounding
        if self._grad_norm <= allowed:
            return False
        return not (
            residual_target > 0.0 and self._truth.rbar_norm <= _SLACK * residual_target + rounding
        )

    def contradiction(self) -> str | None:
        """What to say of that, unless the caller has heard it or has asked not to."""
        stepper, system = self._task.stepper, self._system
        has_operator = not system.weighted.is_stored or any(f.is_operator for f in system.factors())
        if has_operator and (stepper.adjoint_suspect or not stepper.options.check_products):
            return None
        written = "x was written to during the solve (a callback must copy solver.x to change it)"
        if has_operator:
            cause = (
                "The likely cause is inexact products: noisy, of a lower precision, not linear, or "
                "not adjoint. Make them more accurate, loosen the tolerances to their accuracy, or "
                f"pass check_products=False to accept this. Or else {written}."
            )
        else:
            cause = f"The likely cause is that {written}, or that A was."
        if system.scaling and system.scaling.matrix is not None:
            cause += f" An ill-conditioned {system.scaling.name} also makes the products inexact."
        return (
            f"{stepper.name} reported convergence, but the true gradient is {self._grad_norm:.1e}, "
            f"not {self._info.grad_norm:.1e}, so x may be wrong. {cause}"
        )

    def oversight(self) -> str | None:
        """What to say if x passes the solver's tests only because they overlook a direction."""
        truth, system, limit = self._truth, self._system, self._limit()
        sure = _SURE_ERROR * self._damp * self._damp * truth.x_norm
        if truth.rbar_norm <= limit * self._b_norm or (
            truth.grad_norm <= sure and not system.penalty
        ):
            return None
        is_precond, name = self._task.transform.is_precond, self._task.stepper.name
        lengths = self._column_lengths()
        if lengths is not None:
            column = self._overlooked_column(lengths, limit)
            if column is None:
                return None
            if not is_precond:
                return _short_column(name, column, self._task.stepper.takes_precond)
        elif not (is_precond and self._gradient_is_large(limit)):
            return None
        return (
            f"{name} converged in the preconditioned variables, but the true gradient is "
            f"{truth.grad_norm:.1e}, so x may be wrong. The likely cause is a preconditioner that "
            "hides a direction, being singular or nearly so, or that leaves a column far shorter "
            'than the rest. Try precond="columns", another precond or none.'
        )

    def _limit(self) -> float:
        """The backward error above which x is in doubt, given the one that the solver accepted."""
        info, options, rbar_norm = self._info, self._task.stepper.options, self._truth.rbar_norm
        asked = [getattr(options, name, None) or 0.0 for name in ("atol", "btol", "stop_relative")]
        reached = _backward_error(
            self._grad_norm, rbar_norm, info.x_norm, info.a_norm, self._b_norm
        )
        return _IMBALANCE * max(_TIGHTEST, tolerance(None, self._vectors.eps), reached, *asked)

    def _column_lengths(self) -> Any:
        """Those of the problem that `Truth` describes, or None if they are not known."""
        system, vectors = self._system, self._vectors
        if not system.weighted.has_column_lengths or (
            system.penalty and system.penalty.is_operator
        ):
            return None
        lengths = system.weighted.column_lengths
        if system.scaling and not self._task.transform.is_precond:
            if system.scaling.diagonal is None:
                return None
            lengths = lengths * system.scaling.column_lengths
        return with_damping(lengths, system.penalty, self._damp, vectors)

    @np.errstate(all="ignore")
    def _overlooked_column(self, lengths: Any, limit: float) -> int | None:
        """Judge x as if the columns had unit length. If it fails, return the worst of them."""
        truth, vectors, xp = self._truth, self._vectors, self._vectors.xp
        a_norm = sqrt(self._system.shape[1])
        if truth.grad_norm <= limit * a_norm * truth.rbar_norm * float(xp.min(lengths)):
            return None  # it would pass even if the whole gradient were on the shortest column
        gradient = truth.gradient / xp.where(lengths > 0.0, lengths, xp.ones_like(lengths))
        grad_norm, x_norm = (
            vectors.v_norm(vectors.accept(vector, "the gradient")) / truth.unit
            for vector in (gradient, truth.point * lengths)
        )
        if not _backward_error(grad_norm, truth.rbar_norm, x_norm, a_norm, self._b_norm) > limit:
            return None
        return int(xp.argmax(xp.abs(gradient)))

    def _gradient_is_large(self, limit: float) -> bool:
        """Judge x against ‖A‖, as x tells it or, if that leaves a doubt, one more product does."""
        truth, system, vectors = self._truth, self._system, self._vectors

        def fails(a_norm: float) -> bool:
            error = _backward_error(
                truth.grad_norm, truth.rbar_norm, truth.x_norm, a_norm, self._b_norm
            )
            return error > limit

        along_x = other_leg(self._b_norm, truth.rbar_norm) / truth.x_norm if truth.x_norm else 0.0
        if not fails(along_x):
            return False
        image = vectors.u_norm(system.weighted.map().matvec(truth.gradient))
        if system.lower:
            image = hypot(image, vectors.u_norm(system.lower.matvec(truth.gradient)))
        return fails(max(along_x, image / (truth.grad_norm * truth.unit)))


def _backward_error(grad: float, r: float, x: float, a: float, b: float) -> float:
    """The least tolerance at which either of LSQR's tests holds, from five norms."""
    least_squares = grad / (a * r) if a * r else grad and inf
    return min(least_squares, r / (b + a * x))


def _short_column(name: str, column: int, takes_precond: bool) -> str:
    remedy = (
        'Pass precond="columns", or scale the columns of A.'
        if takes_precond
        else 'Scale the columns of A, or pass inverse_scale="columns" to measure x in that scale.'
    )
    return (
        f"{name} met its tolerances, but x may be wrong: it is far from a solution once the "
        f"columns of A are scaled to unit length. The likely cause is that column {column} is so "
        f"small beside the others that the tests overlook it. {remedy}"
    )
