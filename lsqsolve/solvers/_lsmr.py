"""LSMR."""

from math import inf
from typing import Any, Unpack

from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.krylov._lsmr_iterate import LsmrIterate
from lsqsolve.methods._one_pass import OnePass
from lsqsolve.protocol import Reason
from lsqsolve.solvers._keywords import LsmrKeywords, showing_options
from lsqsolve.solvers._options import DampedOptions
from lsqsolve.solvers._solver import KrylovSolver, stepper_of

FLAGS = {
    Reason.ZERO_SOLUTION: 0,
    Reason.COMPATIBLE: 1,
    Reason.LEAST_SQUARES: 2,
    Reason.CONDITION_LIMIT: 3,
    Reason.COMPATIBLE_AT_PRECISION: 4,
    Reason.LEAST_SQUARES_AT_PRECISION: 5,
    Reason.CONDITION_AT_PRECISION: 6,
}


@showing_options(DampedOptions)
class LSMR(KrylovSolver):
    """Minimise ‖Ax − b‖² + damp²‖x‖² by LSMR: call `step`, and do each product that it asks for.

    Each iterate has the least gradient in its Krylov space, so it is safer than LSQR to stop early.

    Parameters
    ----------
    b : array, shape (m,)
        The right-hand side. It sets the array library, the device and the working dtype.
    n : int
        The number of columns of A.
    **options

    Examples
    --------
    >>> import numpy as np
    >>> from lsqsolve import LSMR, Action
    >>> A, solver = np.diag([1.0, 2.0]), LSMR([1.0, 1.0], 2, damp=1.0)
    >>> while solver.step():
    ...     if solver.action is Action.FORWARD:
    ...         solver.u += A @ solver.v
    ...     else:
    ...         solver.v += A.T @ solver.u
    >>> solver.x.round(12)
    array([0.5, 0.4])
    """

    __slots__ = ()
    _NAME = "LSMR"
    _OPTIONS = DampedOptions

    def __init__(self, b: Any, n: int, **options: Unpack[LsmrKeywords]) -> None:
        super().__init__(b, n, options)

    @classmethod
    def _new_method(cls, options: DampedOptions, process: GolubKahan, b_norm: float) -> OnePass:
        iterate = LsmrIterate.at_zero(process, b_norm, h_bar=process.zeros())
        return OnePass(process=process, iterate=iterate, b_norm=b_norm)

    @property
    def flag(self) -> int | None:
        """SPRAL's exit flag, or None until the end. Any early end gives 7."""
        return FLAGS.get(self._stepper.reason, 7) if self._stepper.is_done else None


def use_papers_condition(solver: LSMR) -> None:
    """Have a new solver estimate the condition number as Fong and Saunders do."""
    iterate = stepper_of(solver).method.iterate
    assert isinstance(iterate, LsmrIterate)
    iterate.extremes = inf, 0.0
