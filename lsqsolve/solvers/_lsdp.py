"""LSDP."""

from typing import Any, Unpack

from lsqsolve.solvers._keywords import TwoPassKeywords, showing_options
from lsqsolve.solvers._options import LsdpOptions
from lsqsolve.solvers._two_pass import TwoPassSolver


@showing_options(LsdpOptions)
class LSDP(TwoPassSolver):
    """Find the shortest x with ‖Ax − b‖ ≤ noise: call `step`, and do what it asks.

    This is Tikhonov regularisation, with the multiplier chosen by the discrepancy principle. It
    takes a second pass, which begins with a ``RESET`` unless basis vectors are kept. If no x fits
    that well, the status is ``INFEASIBLE`` and x is the least-squares solution.

    Parameters
    ----------
    b : array, shape (m,)
        The right-hand side. It sets the array library, the device and the working dtype.
    n : int
        The number of columns of A.
    noise : float
        The length of the error in b. For m independent errors of deviation s, that is s·√m.
    **options

    Examples
    --------
    >>> import numpy as np
    >>> from lsqsolve import LSDP, Action
    >>> A, b = np.diag([1.0, 2.0]), np.array([1.0, 1.0])
    >>> solver = LSDP(b, 2, noise=0.5)
    >>> while solver.step():
    ...     if solver.action is Action.FORWARD:
    ...         solver.u += A @ solver.v
    ...     elif solver.action is Action.ADJOINT:
    ...         solver.v += A.T @ solver.u
    ...     else:
    ...         solver.u = b
    >>> solver.x.round(4)
    array([0.5333, 0.4103])
    """

    __slots__ = ()
    _NAME = "LSDP"
    _OPTIONS = LsdpOptions

    def __init__(self, b: Any, n: int, *, noise: float, **options: Unpack[TwoPassKeywords]) -> None:
        super().__init__(b, n, {"noise": noise, **options})

    def restart(
        self, noise: float | None = None, *, extend: bool = True, **changes: Unpack[TwoPassKeywords]
    ) -> None:
        """Make a finished solver solve for another noise level, with the Krylov space that it has.

        Step it, or pass it to `run`, as before. The ``x`` already delivered is not overwritten.

        Parameters
        ----------
        noise : float, optional
            The new noise, smaller or larger.
        extend : bool
            Whether to extend the space until the tolerance holds. If not, x is the best point
            in it, and the status is ``ITERATION_LIMIT`` where that is not accurate enough.
        **changes
            Other options, as for `resume`.

        Raises
        ------
        ProtocolError
            If the solver has not finished, or ended in ``NOT_FINITE``.
        """
        self._restart({"noise": noise}, changes, extend)
