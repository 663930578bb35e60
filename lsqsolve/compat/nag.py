"""The interface of the NAG Library's f04qaf."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lsqsolve.protocol import Action, Reason
from lsqsolve.solvers._lsqr import LSQR

__all__ = ["F04qafResult", "f04qaf"]

_INFORM_AND_IFAIL = {
    Reason.ZERO_SOLUTION: (0, 0),
    Reason.COMPATIBLE: (1, 0),
    Reason.LEAST_SQUARES: (2, 0),
    Reason.COMPATIBLE_AT_PRECISION: (3, 0),
    Reason.LEAST_SQUARES_AT_PRECISION: (4, 0),
    Reason.CONDITION_LIMIT: (5, 2),
    Reason.CONDITION_AT_PRECISION: (6, 3),
    Reason.ITERATION_LIMIT: (7, 4),
    Reason.NOT_FINITE: (-99, -99),
}


class F04qafResult(NamedTuple):
    """The output arguments of f04qaf.

    Attributes
    ----------
    x, se : ndarray
        The solution, and lower bounds on its standard errors.
    itnlim, itn : int
        The iteration limit that applied, and the iterations made.
    anorm, acond, rnorm, arnorm, xnorm : float
        The estimates for the damped problem.
    inform, ifail : int
        NAG's codes. Both are the mode with which ``aprod`` aborted, or −99 after NaN or infinity.
        ``inform`` has no meaning if ``ifail`` is 1.

    Examples
    --------
    >>> from lsqsolve.compat.nag import f04qaf
    >>> f04qaf(0, 3, [], aprod=print).ifail
    1
    """

    x: Any
    se: Any
    itnlim: int
    itn: int
    anorm: float
    acond: float
    rnorm: float
    arnorm: float
    xnorm: float
    inform: int
    ifail: int


def f04qaf(
    m: int,
    n: int,
    b: Any,
    aprod: Callable[[int, Any, Any], Any],
    damp: float = 0.0,
    atol: float = 0.0,
    btol: float = 0.0,
    conlim: float = 0.0,
    itnlim: int = 0,
    msglvl: int = 0,
) -> F04qafResult:
    """Minimise ‖Ax − b‖² + damp²‖x‖² by LSQR, with NAG's conventions.

    Parameters
    ----------
    m, n : int
        The shape of A. If either is below 1, ``ifail`` is 1.
    b : array, shape (m,)
        The right-hand side. It is not overwritten.
    aprod : callable
        ``aprod(mode, x, y)`` does ``y += A @ x`` for mode 1 and ``x += A.T @ y`` for mode 2. It
        returns nothing, or the mode, or ``(mode, x, y)`` if it made new arrays. A negative mode
        aborts the solve.
    damp : float
        The damping.
    atol, btol, conlim : float
        The tolerances. 0 means the machine's limit.
    itnlim : int
        The iteration limit. 0 or less means n.
    msglvl : int
        1 prints a summary, and 2 a line for each iteration as well.

    Returns
    -------
    F04qafResult
        Failures come back in ``ifail``, as with ``ifail = 1`` on entry in Fortran.

    Examples
    --------
    >>> import numpy as np
    >>> from lsqsolve.compat.nag import f04qaf
    >>> A = np.array([[1.0], [1.0]])
    >>> def aprod(mode, x, y):
    ...     if mode == 1:
    ...         y += A @ x
    ...     else:
    ...         x += A.T @ y
    >>> result = f04qaf(2, 1, [1.0, 3.0], aprod, atol=1e-8)
    >>> result.x.round(6), result.ifail
    (array([2.]), 0)
    """
    itnlim = itnlim if itnlim > 0 else n
    if m < 1 or n < 1:
        nothing = np.zeros(max(n, 0))
        return F04qafResult(nothing, nothing.copy(), itnlim, 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0, 1)
    if np.shape(b) != (m,):
        raise ValueError(f"b must have shape ({m},), not {np.shape(b)}")
    solver = LSQR(
        b,
        n,
        dtype=np.float64,
        damp=abs(damp),
        atol=max(atol, 0.0),
        btol=max(btol, 0.0),
        conlim=conlim if 0.0 < conlim < np.inf else 0.0,
        itmax=itnlim,
        wantse=True,
        unit_vectors=True,
        reorthogonalise=0,
        print_level=int(msglvl > 0),
        stop_print=None if msglvl > 1 else 0,
    )
    mode = 0
    while mode >= 0 and solver.step():
        mode = _call(aprod, solver)
    info = solver.info
    codes = (mode, mode) if mode < 0 else _INFORM_AND_IFAIL[info.reason]
    norms = info.a_norm, info.a_cond, info.rbar_norm, info.grad_norm, info.x_norm
    return F04qafResult(solver.x, solver.se, itnlim, info.iter, *norms, *codes)


def _call(aprod: Callable[[int, Any, Any], Any], solver: LSQR) -> int:
    forward = solver.action is Action.FORWARD
    returned = aprod(1 if forward else 2, solver.v, solver.u)
    if isinstance(returned, tuple) and len(returned) == 3:
        returned, x, y = returned
        if returned >= 0 and forward:
            solver.u = y
        elif returned >= 0:
            solver.v = x
    if returned is not None and not isinstance(returned, int | np.integer):
        raise TypeError(
            "aprod must update x or y in place and return a mode, or return (mode, x, y)"
        )
    return int(returned or 0)
