"""Judging a claim of convergence by the true residual and gradient.

A solver's norms come from recurrences, which assume exact products and an untouched x.
"""

from math import hypot
from typing import Any

from lsqsolve.drivers._measuring import MeasuredNorms
from lsqsolve.drivers._task import Task
from lsqsolve.protocol import Info, Reason

_SLACK = 10.0  # by which a true norm may miss its target
_HARMLESS = 0.03  # the rough error in x up to which half-precision products cause no warning
_RANGE = 1e145  # within which a product of two norms is a float


def can_recheck(task: Task[Any], info: Info) -> bool:
    if info.reason is Reason.ZERO_SOLUTION and not task.stepper.options.has_fixed_damp:
        return False  # LSDP's x = 0 makes no claim about the gradient
    sizes = task.transform.b_norm, info.a_norm or 1.0
    # INFEASIBLE claims a least-squares x too, but only a stored matrix is multiplied to check it.
    is_least = info.reason is Reason.INFEASIBLE and task.transform.system.is_stored
    return (info.converged or is_least) and 1.0 / _RANGE < min(sizes) <= max(sizes) < _RANGE


class Recheck:
    """A converged solve's own `info`, beside the measured norms."""

    def __init__(self, task: Task[Any], info: Info, measured: MeasuredNorms) -> None:
        self._stepper, self._info, self._measured = task.stepper, info, measured
        self._system, self._vectors = task.transform.system, task.transform.vectors
        self._b_norm, self._damp = task.transform.b_norm, task.damp(info)
        of_p = task.built.product_error(task.solver) if task.built else 0.0
        self._precision = max(self._vectors.agreement, of_p)
        self._grad_norm = measured.grad_norm  # in the solver's variables
        if task.transform.is_precond:
            in_y = self._system.scaled_adjoint(measured.gradient)
            self._grad_norm = self._vectors.v_norm(in_y) / measured.unit

    def contradicts_the_recurrences(self) -> bool:
        return self._info.iter > 0 and not self._holds_within(self._precision)

    def _holds_within(self, precision: float) -> bool:
        """Whether either test holds, but for relative errors of this size in the products."""
        info, stepper = self._info, self._stepper
        grad_target, residual_target = stepper.targets()
        size = hypot(stepper.largest, 0.0 if self._system.damp else self._damp)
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
