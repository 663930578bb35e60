"""Judging a claim of convergence by the true residual and gradient.

A solver's norms come from recurrences, which assume exact products and an untouched x. And its
tests weigh the gradient against the whole of the matrix that it sees, so they overlook a column
that is far shorter than the rest, and a direction that a preconditioner has shrunk.
"""

from math import hypot, inf, sqrt
from typing import Any

import numpy as np
from attrs import define

from lsqsolve.drivers._measuring import MeasuredNorms
from lsqsolve.drivers._second_opinion import second_opinion
from lsqsolve.drivers._task import Task
from lsqsolve.krylov._point import other_leg
from lsqsolve.methods._precision import tolerance
from lsqsolve.protocol import Info, Reason
from lsqsolve.spaces._base import Vector

_SLACK = 10.0  # by which a true norm may miss its target
_IMBALANCE = 1000.0  # by which x may look worse with unit columns than it does to the solver
_TIGHTEST = 1e-7  # a tighter tolerance does not make the test with unit columns any stricter
_ROUNDING = 10.0  # in a gradient, in units of eps·‖A‖(‖b‖ + ‖A‖‖x‖)
_CLOSE = 0.1  # the largest part of b that the residual of a compatible system can be
_SURE_ERROR = 2e-3  # a damped x that is known to be this good needs no such test
_HARMLESS = 0.03  # the rough error in x up to which half-precision products cause no warning
_RANGE = 1e145  # within which a product of two norms is a float
_SPREAD = 100.0  # of the column lengths, above which a second opinion is sought
_VISIBLE = 0.01  # the part of x that such an opinion must change, if it changes the scaled x little
_LEVERAGE = 100.0  # how much less it may then change the scaled x, and still not be rounding
_LEAST_SQUARES = Reason.LEAST_SQUARES, Reason.LEAST_SQUARES_AT_PRECISION


def can_recheck(task: Task[Any], info: Info) -> bool:
    if info.reason is Reason.ZERO_SOLUTION and not task.stepper.options.has_fixed_damp:
        return False  # LSDP's x = 0 makes no claim about the gradient
    sizes = task.transform.b_norm, info.a_norm or 1.0
    # INFEASIBLE claims a least-squares x too, but only a stored matrix is multiplied to check it.
    is_least = info.reason is Reason.INFEASIBLE and task.transform.system.is_stored
    return (info.converged or is_least) and 1.0 / _RANGE < min(sizes) <= max(sizes) < _RANGE


@define(eq=False, repr=False)
class _BackwardErrors:
    """The tolerances at which LSQR's two tests hold: for a least-squares x, and for Ax = b."""

    least_squares: float
    compatible: float

    def exceed(self, limits: "_BackwardErrors") -> bool:
        return self.least_squares > limits.least_squares and self.compatible > limits.compatible


class Recheck:
    """A converged solve's own `info`, beside the truth."""

    def __init__(self, task: Task[Any], info: Info, measured: MeasuredNorms) -> None:
        self._task = task
        self._stepper, self._info, self._measured = task.stepper, info, measured
        self._system, self._vectors = task.transform.system, task.transform.vectors
        self._b_norm, self._damp = task.transform.b_norm, task.damp(info)
        self._is_precond = task.transform.is_precond
        given = [value or 0.0 for value in task.stepper.options.tolerances()]
        self._asked = max(tolerance(None, self._vectors.eps), *given)
        self._grad_norm = measured.grad_norm  # in the solver's variables
        if self._is_precond:
            in_y = self._system.scaled_adjoint(measured.gradient)
            self._grad_norm = self._vectors.v_norm(in_y) / measured.unit

    # Do the solver's own tests hold?

    def contradicts_the_recurrences(self) -> bool:
        return self._info.iter > 0 and not self._holds_within(self._vectors.agreement)

    def _holds_within(self, precision: float) -> bool:
        """Whether either test holds, but for relative errors of this size in the products."""
        info, stepper = self._info, self._stepper
        grad_target, residual_target = stepper.targets()
        size = hypot(stepper.process.largest, 0.0 if self._system.damp else self._damp)
        rounding = precision * (size * info.x_norm + self._b_norm)
        allowed = _SLACK * max(info.grad_norm, grad_target) + max(info.a_norm, size) * rounding
        fits = (
            residual_target > 0 and self._measured.rbar_norm <= _SLACK * residual_target + rounding
        )
        return fits or self._grad_norm <= allowed

    def _is_as_good_as_half_precision_allows(self) -> bool:
        """Whether products that show their low precision explain it, and have left x usable."""
        eps, condition = self._vectors.product_eps(), self._info.a_cond / self._info.iter
        return eps * condition < _HARMLESS and self._holds_within(eps)

    def contradiction(self) -> str | None:
        """What to say of that, unless the caller has heard it or has asked for it."""
        stepper, system = self._stepper, self._system
        has_operator = not system.is_stored or any(f.is_operator for f in system.factors())
        if has_operator and (stepper.adjoint_suspect or not stepper.options.check_products):
            return None
        if has_operator and self._is_as_good_as_half_precision_allows():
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
        if system.scaling and system.scaling.diagonal is None:
            cause += f" An ill-conditioned {system.scaling.name} also makes the products inexact."
        return (
            f"{stepper.name} reported convergence, but the true gradient is {self._grad_norm:.1e}, "
            f"not {self._info.grad_norm:.1e}, so x may be wrong. {cause}"
        )

    # Did those tests see every direction?

    def oversight(self) -> str | None:
        """What to say if x passes the solver's tests only because they overlook a direction."""
        measured, limits = self._measured, self._limits()
        floor = 0.0 if self._system.penalty else self._damp * self._damp
        if measured.grad_norm <= _SURE_ERROR * floor * measured.x_norm:
            return None
        if measured.rbar_norm <= self._asked * self._b_norm:
            return None
        lengths = self._column_lengths()
        if lengths is None:
            is_hidden = self._is_precond and self._fails_against_a(limits)
            return self._hidden_direction() if is_hidden else None
        column = self._overlooked_column(lengths, limits)
        if column is None:
            return None
        return self._hidden_direction() if self._is_precond else self._short_column(column)

    def _errors(self, *, grad_norm: float, x_norm: float, a_norm: float) -> _BackwardErrors:
        """Those of the true residual, and of the part of a gradient that is more than rounding."""
        rbar_norm, scale = self._measured.rbar_norm, self._b_norm + a_norm * x_norm
        excess = max(0.0, grad_norm - _ROUNDING * self._vectors.eps * a_norm * scale)
        least_squares = excess / a_norm / rbar_norm if a_norm and rbar_norm else excess and inf
        return _BackwardErrors(least_squares, rbar_norm / scale)

    def _limits(self) -> _BackwardErrors:
        """The errors above which x is in doubt, given those that the solver accepted."""
        info, asked = self._info, self._asked
        own = self._errors(grad_norm=self._grad_norm, x_norm=info.x_norm, a_norm=info.a_norm)
        limit = _IMBALANCE * max(_TIGHTEST, asked, min(own.least_squares, own.compatible))
        # Unless the solver has found Ax close to b, a residual excuses x only within the tolerance.
        is_close = (
            info.reason not in _LEAST_SQUARES
            and own.compatible < max(own.least_squares, _SLACK * asked)
            and self._measured.rbar_norm < _CLOSE * self._b_norm
        )
        return _BackwardErrors(limit, limit if is_close else 2.0 * asked)

    def _column_lengths(self) -> Vector | None:
        """Those of the problem that `Truth` describes, or None if they are not known."""
        system, penalty = self._system, self._system.penalty
        if not system.has_column_lengths or (penalty and penalty.is_operator):
            return None
        lengths = system.column_lengths
        if system.scaling and not self._is_precond:
            if system.scaling.diagonal is None:
                return None
            lengths = lengths * system.scaling.column_lengths
        return system.with_damping(lengths, self._damp)

    def _overlooked_column(self, lengths: Vector, limits: _BackwardErrors) -> int | None:
        """Judge x as if the columns had unit length. If it fails, return the worst of them."""
        xp, shortest = self._vectors.xp, float(self._vectors.xp.min(lengths))
        if not shortest:  # an empty column is never the culprit
            lengths = xp.where(lengths > 0.0, lengths, xp.max(lengths) + xp.zeros_like(lengths))
            shortest = float(xp.min(lengths))
        if not shortest:
            return None
        column = self._fails_with_unit_columns(lengths, shortest, limits)
        if column is None and self._saw_uneven_columns(lengths, shortest):
            move = second_opinion(self._task, lengths, self._damp)
            limit = _SLACK * limits.least_squares
            # An intercept counts for little beside a large offset, once both are scaled.
            shows_in_x = move.plain > max(limit, _VISIBLE) and move.scaled > limit / _LEVERAGE
            if move.scaled > limit or shows_in_x:
                return move.furthest
        return column

    def _fails_with_unit_columns(
        self, lengths: Vector, shortest: float, limits: _BackwardErrors
    ) -> int | None:
        measured, vectors, a_norm = self._measured, self._vectors, sqrt(self._system.shape[1])
        if measured.grad_norm <= limits.least_squares * a_norm * measured.rbar_norm * shortest:
            return None  # it would pass even if the whole gradient were on the shortest column
        with np.errstate(all="ignore"):
            gradient = measured.gradient / lengths
            grad_norm = vectors.v_norm(vectors.accept(gradient, "the gradient")) / measured.unit
            x_norm = vectors.v_norm(vectors.accept(measured.point * lengths, "x")) / measured.unit
        if self._errors(grad_norm=grad_norm, x_norm=x_norm, a_norm=a_norm).exceed(limits):
            return int(vectors.xp.argmax(vectors.xp.abs(gradient)))
        return None

    def _saw_uneven_columns(self, lengths: Vector, shortest: float) -> bool:
        """Whether the solver's columns differ much in length, where a second opinion can be had."""
        scaling, xp = self._system.scaling, self._vectors.xp
        if scaling and (scaling.diagonal is None or not self._is_precond):
            return False
        if scaling:
            lengths = lengths * scaling.column_lengths
            shortest = float(xp.min(lengths))
        return _SPREAD * shortest < float(xp.max(lengths)) < self._vectors.huge

    def _fails_against_a(self, limits: _BackwardErrors) -> bool:
        """Judge x against ‖A‖, as x tells it or, if that leaves a doubt, one more product does."""
        measured, system, vectors = self._measured, self._system, self._vectors

        def fails(a_norm: float) -> bool:
            errors = self._errors(
                grad_norm=measured.grad_norm, x_norm=measured.x_norm, a_norm=a_norm
            )
            return errors.exceed(limits)

        along_x = (
            other_leg(self._b_norm, measured.rbar_norm) / measured.x_norm
            if measured.x_norm
            else 0.0
        )
        if not fails(along_x):
            return False
        image = vectors.u_norm(system.weighted.matvec(measured.gradient))
        if system.lower:
            image = hypot(image, vectors.u_norm(system.lower.matvec(measured.gradient)))
        return fails(max(along_x, image / (measured.grad_norm * measured.unit)))

    def _hidden_direction(self) -> str:
        return (
            f"{self._stepper.name} converged in the preconditioned variables, but the true "
            f"gradient is {self._measured.grad_norm:.1e}, so x may be wrong. The likely cause is a "
            "preconditioner that hides a direction, being singular or nearly so, or that leaves a "
            'column far shorter than the rest. Try precond="columns", another precond or none.'
        )

    def _short_column(self, column: int) -> str:
        remedy = (
            'Pass precond="columns", or scale the columns of A.'
            if self._stepper.options.has_fixed_damp
            else 'Scale the columns of A, or pass inverse_scale="columns" to measure x that way.'
        )
        return (
            f"{self._stepper.name} met its tolerances, but x may be wrong: it is far from a "
            "solution once the columns of A are scaled to unit length. The likely cause is that "
            f"column {column} is so small beside the others that the tests overlook it. {remedy}"
        )
