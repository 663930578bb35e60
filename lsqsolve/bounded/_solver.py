"""BLLS."""

from typing import TYPE_CHECKING, Any, Unpack

from lsqsolve.solvers._keywords import LsmrKeywords, showing_options
from lsqsolve.solvers._options import BllsOptions
from lsqsolve.solvers._setup import Setup
from lsqsolve.solvers._solver import Solver
from lsqsolve.stepping._linear import LinearStepper

if TYPE_CHECKING:
    from lsqsolve.storage._format import Format


@showing_options(BllsOptions)
class BLLS(Solver):
    """Minimise ‖Ax − b‖² + damp²‖x‖² within bounds: call `step`, and do each product it asks for.

    It asks only for ``FORWARD`` and ``ADJOINT``, with the whole of A. Every x is within the bounds,
    and an entry on a bound equals it exactly. ``info.grad_norm`` is that of the projected gradient,
    which leaves out the entries that the gradient presses against a bound.

    Parameters
    ----------
    b : array, shape (m,)
        The right-hand side, which must be real. It sets the array library, the device and the
        working dtype.
    n : int
        The number of columns of A.
    bounds : (lower, upper) or scipy.optimize.Bounds
        Each is a number or has n entries, and may be infinite or None. Equal bounds fix an entry.
        An ``x0`` outside them is moved to the nearest point inside.
    **options

    Examples
    --------
    >>> import numpy as np
    >>> from lsqsolve import BLLS, Action
    >>> A, solver = np.diag([1.0, 2.0]), BLLS([-1.0, 1.0], 2, bounds=(0, np.inf))
    >>> while solver.step():
    ...     if solver.action is Action.FORWARD:
    ...         solver.u += A @ solver.v
    ...     else:
    ...         solver.v += A.T @ solver.u
    >>> solver.x.round(6)
    array([0. , 0.5])
    """

    __slots__ = ()
    _NAME = "BLLS"
    _OPTIONS = BllsOptions

    def __init__(self, b: Any, n: int, *, bounds: Any, **options: Unpack[LsmrKeywords]) -> None:
        super().__init__(b, n, {**options, "bounds": bounds})

    # Most programs have no bounds, so these are imported late.

    @classmethod
    def _new_stepper(cls, options: Any, setup: Setup) -> LinearStepper:
        from lsqsolve.bounded._stepper import new_stepper

        return new_stepper(cls._NAME, options, setup)

    @staticmethod
    def _format() -> "Format":
        from lsqsolve.bounded._format import FORMAT

        return FORMAT
