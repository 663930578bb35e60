"""LSTR."""

from typing import Any, Unpack

from lsqsolve.solvers._keywords import LstrKeywords, showing_options
from lsqsolve.solvers._options import LstrOptions
from lsqsolve.solvers._two_pass import TwoPassSolver


@showing_options(LstrOptions)
class LSTR(TwoPassSolver):
    """Minimise ‖Ax − b‖ subject to ‖x‖ ≤ radius: call `step`, and do what it asks.

    A solution inside the region takes one pass. One on its boundary takes a second, which begins
    with a ``RESET`` unless ``extra_vectors`` keeps basis vectors.

    Parameters
    ----------
    b : array, shape (m,)
        The right-hand side. It sets the array library, the device and the working dtype.
    n : int
        The number of columns of A.
    radius : float
        The radius of the trust region, above 0.
    **options

    Examples
    --------
    >>> import numpy as np
    >>> from lsqsolve import LSTR, Action
    >>> A, b = np.diag([1.0, 2.0]), np.array([1.0, 1.0])
    >>> solver = LSTR(b, 2, radius=0.5)
    >>> while solver.step():
    ...     if solver.action is Action.FORWARD:
    ...         solver.u += A @ solver.v
    ...     elif solver.action is Action.ADJOINT:
    ...         solver.v += A.T @ solver.u
    ...     else:
    ...         solver.u = b
    >>> solver.x.round(4)
    array([0.3606, 0.3464])
    """

    __slots__ = ()
    _NAME = "LSTR"
    _OPTIONS = LstrOptions

    def __init__(self, b: Any, n: int, *, radius: float, **options: Unpack[LstrKeywords]) -> None:
        super().__init__(b, n, {"radius": radius, **options})

    def restart(
        self, radius: float | None = None, *, extend: bool = True, **changes: Unpack[LstrKeywords]
    ) -> None:
        """Make a finished solver solve for another radius, with the Krylov space that it has.

        Step it, or pass it to `run`, as before. The ``x`` already delivered is not overwritten.

        Parameters
        ----------
        radius : float, optional
            The new radius, smaller or larger.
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
        self._restart({"radius": radius}, changes, extend)
