"""LSQR."""

from math import sqrt
from typing import Any, ClassVar

from lsqsolve.krylov._lsqr_iterate import LsqrIterate
from lsqsolve.protocol import Reason
from lsqsolve.solvers._damped import DampedSolver
from lsqsolve.solvers._options import LsqrOptions
from lsqsolve.spaces._base import Vector

_ISTOP = {
    Reason.ZERO_SOLUTION: 0,
    Reason.COMPATIBLE: 1,
    Reason.COMPATIBLE_AT_PRECISION: 1,
    Reason.LEAST_SQUARES: 2,
    Reason.LEAST_SQUARES_AT_PRECISION: 2,
    Reason.CONDITION_LIMIT: 4,
    Reason.CONDITION_AT_PRECISION: 4,
}


class LSQR(DampedSolver):
    """Minimise ‖Ax − b‖² + damp²‖x‖² by LSQR, asking the caller for the products with A.

    Each iterate has the least residual in its Krylov space.

    Parameters
    ----------
    b : array, shape (m,)
        The right-hand side. It sets the array library, the device and the working dtype.
    n : int
        The number of columns of A.
    x0 : array, shape (n,), optional
        A guess. The damping stays on ‖x‖.
    **options
        ``damp``, ``atol``, ``btol``, ``conlim``, ``wantse``, and the options of all solvers:
        see docs/reference.md.

    Attributes
    ----------
    action : Action or None
        What the last `step` asked for.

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
    _NAME: ClassVar = "LSQR"
    _OPTIONS: ClassVar = LsqrOptions

    _options: LsqrOptions

    def __init__(self, b: Any, n: int, *, x0: Any = None, **options: Any) -> None:
        fields = self._common_fields(b, n, options)
        iterate = LsqrIterate(**self._iterate_fields(fields))
        self.__attrs_init__(iterate=iterate, **fields)
        if self._options.wantse:
            iterate.variance = self._vectors.copy(iterate.x)
        self._set_guess(x0)
        self._configure()

    @property
    def istop(self) -> int | None:
        """The exit code of the original LSQR, or None until the end. Any early end gives 5."""
        code = self._exit_code(_ISTOP, 5)
        return 3 if code == 2 and (self._options.damp or self._frame.damp) else code

    @property
    def se(self) -> Vector | None:
        """With ``wantse=True``, estimates of the standard errors of x.

        They can be far too low unless the columns are scaled and ``local_size`` is n.
        """
        spare = self._m if self._options.damp else max(self._m - self._n, 1)
        return self._deviations(self.info.rbar_norm / sqrt(spare))

    def _deviations(self, sigma: float) -> Vector | None:
        """sigma times the square roots of the diagonal of (AᵀA + damp²I)⁻¹."""
        iterate = self._iterate
        if iterate.variance is None:
            return None
        return self._vectors.roots(iterate.variance, sigma / iterate.variance_unit)
