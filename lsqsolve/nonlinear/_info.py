"""What a nonlinear fit reports."""

from attrs import frozen

from lsqsolve._help import PlainHelp
from lsqsolve.protocol import Reason


@frozen(kw_only=True)
class NlsInfo(metaclass=PlainHelp):
    """A snapshot of a nonlinear fit, at the best x so far. A norm not yet known is NaN.

    Attributes
    ----------
    converged : bool
        Whether the status is ``CONVERGED``.
    reason : Reason
        Why the fit ended.
    iter : int
        Accepted steps.
    evaluations : int
        Evaluations of the residual, those for finite differences included.
    products : int
        Products with J or Jᵀ.
    r_norm : float
        ‖r‖.
    grad_norm : float
        The length of the gradient of ``obj``, which is ‖Jᵀr‖ without a loss. An entry that
        presses x against a bound does not count.
    x_norm : float
        ‖x‖.
    step_norm : float
        The length of the last accepted step.
    obj : float
        The objective: ½‖r‖², or the sum that ``loss`` defines.
    """

    converged: bool
    reason: Reason
    iter: int
    evaluations: int
    products: int
    r_norm: float
    grad_norm: float
    x_norm: float
    step_norm: float
    obj: float
