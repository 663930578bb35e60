"""LSCV."""

from typing import Any, Unpack

from lsqsolve.methods.validation._method import CrossValidation
from lsqsolve.solvers._keywords import TwoPassKeywords, showing_options
from lsqsolve.solvers._options import LscvOptions
from lsqsolve.solvers._two_pass import TwoPassSolver


@showing_options(LscvOptions)
class LSCV(TwoPassSolver):
    """Minimise ‖Ax − b‖² + λ‖x‖² for a λ that it chooses: call `step`, and do what it asks.

    This is Tikhonov regularisation for data whose noise level is unknown. The multiplier λ is
    chosen by robust generalised cross-validation, and is in ``info.multiplier``. That assumes that
    the errors in b are independent and of one size. If the data do not settle λ, the reason
    is ``NO_CLEAR_MINIMUM``.

    Some of the products are for a random probe, which is the same in every run. A second pass
    follows, which begins with a ``RESET`` unless basis vectors are kept.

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
    >>> from lsqsolve import LSCV, Action
    >>> A = np.tril(np.ones((200, 200)))  # a running sum, which we undo
    >>> truth = np.sin(np.linspace(0.0, np.pi, 200))
    >>> b = A @ truth + np.random.default_rng(0).standard_normal(200)
    >>> solver = LSCV(b, 200)
    >>> while solver.step():
    ...     if solver.action is Action.FORWARD:
    ...         solver.u += A @ solver.v
    ...     elif solver.action is Action.ADJOINT:
    ...         solver.v += A.T @ solver.u
    ...     else:
    ...         solver.u = b
    >>> print(f"{np.std(solver.x - truth):.2f}, but {np.std(np.diff(b) - truth[1:]):.1f} undamped")
    0.05, but 1.3 undamped
    """

    __slots__ = ()
    _NAME = "LSCV"
    _OPTIONS = LscvOptions
    _METHOD = CrossValidation

    def __init__(self, b: Any, n: int, **options: Unpack[TwoPassKeywords]) -> None:
        super().__init__(b, n, options)
