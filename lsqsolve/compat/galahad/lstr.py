"""The calls of ``galahad.lstr``."""

from typing import Any

from lsqsolve.compat.galahad._session import Session
from lsqsolve.solvers._lstr import LSTR

__all__ = ["information", "initialize", "load_options", "solve_problem", "terminate"]

_session = Session(LSTR)

initialize, load_options = _session.initialize, _session.load_options
information, terminate = _session.information, _session.terminate


def solve_problem(
    status: int, m: int, n: int, radius: float, u: Any, v: Any
) -> tuple[int, Any, Any, Any]:
    """Take one step of the solve.

    Parameters
    ----------
    status : int
        1 to begin and 5 to restart, both with b in u. Otherwise the status last returned.
    m, n : int
        The shape of A.
    radius : float
        The radius of the trust region.
    u, v : ndarray
        The vectors last returned, after the work that the status asked for.

    Returns
    -------
    tuple
        ``status, x, u, v``. Go on with these u and v: the ones passed in are never written to.

    Examples
    --------
    With A = I, the products are sums.

    >>> import numpy as np
    >>> from lsqsolve.compat.galahad import lstr
    >>> lstr.load_options(lstr.initialize())
    >>> status, b = 1, np.array([3.0, 4.0])
    >>> u, v = b, np.zeros(2)
    >>> while status > 0:
    ...     status, x, u, v = lstr.solve_problem(status, 2, 2, 1.0, u, v)
    ...     if status == 2:
    ...         u = u + v
    ...     elif status == 3:
    ...         v = v + u
    ...     elif status == 4:
    ...         u = b
    >>> x.round(6)
    array([0.6, 0.8])
    """
    return _session.solve(status=status, m=m, n=n, problem={"radius": radius}, u=u, v=v)
