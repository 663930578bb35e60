"""The calls of ``galahad.lsrt``."""

from typing import Any

from lsqsolve.compat.galahad._session import Session
from lsqsolve.solvers._lsrt import LSRT

__all__ = ["information", "initialize", "load_options", "solve_problem", "terminate"]

_session = Session(LSRT)

initialize, load_options = _session.initialize, _session.load_options
information, terminate = _session.information, _session.terminate


def solve_problem(
    status: int, m: int, n: int, power: float, weight: float, u: Any, v: Any
) -> tuple[int, Any, Any, Any]:
    """Take one step of the solve.

    Parameters
    ----------
    status : int
        1 to begin and 5 to restart, both with b in u. Otherwise the status last returned.
    m, n : int
        The shape of A.
    power, weight : float
        The order p and the weight sigma of the penalty.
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
    >>> from lsqsolve.compat.galahad import lsrt
    >>> lsrt.load_options(lsrt.initialize())
    >>> status, b = 1, np.array([3.0, 4.0])
    >>> u, v = b, np.zeros(2)
    >>> while status > 0:
    ...     status, x, u, v = lsrt.solve_problem(status, 2, 2, 2.0, 1.0, u, v)
    ...     if status == 2:
    ...         u = u + v
    ...     elif status == 3:
    ...         v = v + u
    ...     elif status == 4:
    ...         u = b
    >>> x.round(6)
    array([1.5, 2. ])
    """
    return _session.solve(status=status, m=m, n=n, problem={"p": power, "sigma": weight}, u=u, v=v)
