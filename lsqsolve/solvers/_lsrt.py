"""LSRT."""

from typing import Any, Unpack

from lsqsolve.solvers._keywords import TwoPassKeywords, showing_options
from lsqsolve.solvers._options import LsrtOptions
from lsqsolve.solvers._two_pass import TwoPassSolver


@showing_options(LsrtOptions)
class LSRT(TwoPassSolver):
    """Minimise ½‖Ax − b‖² + (sigma/p)‖x‖ᵖ: call `step`, and do what it asks.

    With p = 2 this takes one pass. Otherwise it takes a second, which begins with a ``RESET``
    unless ``extra_vectors`` keeps basis vectors.

    Parameters
    ----------
    b : array, shape (m,)
        The right-hand side. It sets the array library, the device and the working dtype.
    n : int
        The number of columns of A.
    sigma : float
        The weight of the penalty, above 0.
    p : float
        Its order, at least 2.
    **options

    Examples
    --------
    >>> import numpy as np
    >>> from lsqsolve import LSRT, Action
    >>> A, b = np.diag([1.0, 2.0]), np.array([1.0, 1.0])
    >>> solver = LSRT(b, 2, sigma=1.0)
    >>> while solver.step():
    ...     if solver.action is Action.FORWARD:
    ...         solver.u += A @ solver.v
    ...     elif solver.action is Action.ADJOINT:
    ...         solver.v += A.T @ solver.u
    ...     else:
    ...         solver.u = b
    >>> solver.x.round(4)
    array([0.5815, 0.4238])
    """

    __slots__ = ()
    _NAME = "LSRT"
    _OPTIONS = LsrtOptions

    def __init__(
        self, b: Any, n: int, *, sigma: float, p: float = 3.0, **options: Unpack[TwoPassKeywords]
    ) -> None:
        super().__init__(b, n, {"sigma": sigma, "p": p, **options})

    def restart(
        self,
        sigma: float | None = None,
        p: float | None = None,
        *,
        extend: bool = True,
        **changes: Unpack[TwoPassKeywords],
    ) -> None:
        """Make a finished solver solve for another penalty, with the Krylov space that it has.

        Step it, or pass it to `run`, as before. The ``x`` already delivered is not overwritten.

        Parameters
        ----------
        sigma, p : float, optional
            The new weight and order. One that is not given stays as it was.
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
        self._restart({"sigma": sigma, "p": p}, changes, extend)
