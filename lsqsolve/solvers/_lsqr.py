"""LSQR."""

from math import sqrt
from typing import Any, Unpack

from lsqsolve._warn import warn
from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.krylov._lsqr_iterate import LsqrIterate
from lsqsolve.methods._one_pass import OnePass
from lsqsolve.protocol import Reason
from lsqsolve.solvers._keywords import LsqrKeywords, showing_options
from lsqsolve.solvers._options import LsqrOptions
from lsqsolve.solvers._solver import KrylovSolver, stepper_of
from lsqsolve.spaces._base import Vector

_ISTOP = {
    Reason.RUNNING: None,
    Reason.ZERO_SOLUTION: 0,
    Reason.COMPATIBLE: 1,
    Reason.COMPATIBLE_AT_PRECISION: 1,
    Reason.LEAST_SQUARES: 2,
    Reason.LEAST_SQUARES_AT_PRECISION: 2,
    Reason.CONDITION_LIMIT: 4,
    Reason.CONDITION_AT_PRECISION: 4,
}


@showing_options(LsqrOptions)
class LSQR(KrylovSolver):
    """Minimise ‖Ax − b‖² + damp²‖x‖² by LSQR: call `step`, and do each product that it asks for.

    Each iterate has the least residual in its Krylov space.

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
    >>> from lsqsolve import LSQR, Action
    >>> A, solver = np.diag([1.0, 2.0]), LSQR([1.0, 1.0], 2)
    >>> while solver.step():
    ...     if solver.action is Action.FORWARD:
    ...         solver.u += A @ solver.v
    ...     else:
    ...         solver.v += A.T @ solver.u
    >>> solver.x.round(12)
    array([1. , 0.5])
    """

    __slots__ = ()
    _NAME = "LSQR"
    _OPTIONS = LsqrOptions

    def __init__(self, b: Any, n: int, **options: Unpack[LsqrKeywords]) -> None:
        super().__init__(b, n, options)

    @classmethod
    def _new_method(cls, options: LsqrOptions, process: GolubKahan, b_norm: float) -> OnePass:
        variance = process.zeros() if options.wantse else None
        iterate = LsqrIterate.at_zero(process, b_norm, variance=variance)
        return OnePass(process=process, iterate=iterate, b_norm=b_norm)

    @property
    def istop(self) -> int | None:
        """The exit code of the original LSQR, or None until the end. Any early end gives 5."""
        stepper = self._stepper
        code = _ISTOP.get(stepper.reason, 5)
        return 3 if code == 2 and (stepper.point().damp or stepper.transform_record.damp) else code

    @property
    def se(self) -> Vector | None:
        """With ``wantse=True``, rough estimates of the standard errors of x.

        They count only the directions that the solve has visited, and so can be far too low,
        unless ``itmin`` and ``reorthogonalise`` are both n. `lsqr` can give exact ones.
        """
        stepper = self._stepper
        (m, n), point = stepper.shape, stepper.point()
        cut_short = stepper.is_done and stepper.iter < min(n, stepper.options.itmin) == n
        if cut_short and stepper.options.wants_standard_errors():
            warn(
                f"the standard errors are too low: the solve visited only {stepper.iter} of the "
                f"{n} directions, as happens when A has repeated or zero singular values. Take "
                "them from lsqr(A, b, covariance=True) instead",
                RuntimeWarning,
            )
        return deviations(self, point.rbar_norm / sqrt(m if point.damp else max(m - n, 1)))


def deviations(solver: LSQR, sigma: float) -> Vector | None:
    """sigma times the square roots of the diagonal of (AᵀA + damp²I)⁻¹."""
    iterate = stepper_of(solver).method.iterate
    if not isinstance(iterate, LsqrIterate) or iterate.variance is None:
        return None
    return iterate.vectors.roots(iterate.variance, sigma / iterate.variance_unit)
