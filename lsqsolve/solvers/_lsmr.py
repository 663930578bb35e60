"""LSMR."""

from typing import Any, ClassVar

from lsqsolve.krylov._lsmr_iterate import LsmrIterate
from lsqsolve.protocol import Reason
from lsqsolve.solvers._damped import DampedSolver
from lsqsolve.solvers._options import DampedOptions

FLAGS = {
    Reason.ZERO_SOLUTION: 0,
    Reason.COMPATIBLE: 1,
    Reason.LEAST_SQUARES: 2,
    Reason.CONDITION_LIMIT: 3,
    Reason.COMPATIBLE_AT_PRECISION: 4,
    Reason.LEAST_SQUARES_AT_PRECISION: 5,
    Reason.CONDITION_AT_PRECISION: 6,
}


class LSMR(DampedSolver):
    """Minimise ‖Ax − b‖² + damp²‖x‖² by LSMR, asking the caller for the products with A.

    Each iterate has the least gradient in its Krylov space, so it is safer than LSQR to stop early.

    Parameters
    ----------
    b : array, shape (m,)
        The right-hand side. It sets the array library, the device and the working dtype.
    n : int
        The number of columns of A.
    x0 : array, shape (n,), optional
        A guess. The damping stays on ‖x‖.
    **options
        ``damp``, ``atol``, ``btol``, ``conlim``, and the options of all solvers: see
        docs/reference.md.

    Attributes
    ----------
    action : Action or None
        What the last `step` asked for.
    """

    __slots__ = ()
    _NAME: ClassVar = "LSMR"
    _OPTIONS: ClassVar = DampedOptions

    _iterate: LsmrIterate

    def __init__(self, b: Any, n: int, *, x0: Any = None, **options: Any) -> None:
        fields = self._common_fields(b, n, options)
        h = fields["vectors"].copy(fields["process"].v)
        self.__attrs_init__(iterate=LsmrIterate(h=h, **self._iterate_fields(fields)), **fields)
        self._set_guess(x0)
        self._configure()

    @property
    def flag(self) -> int | None:
        """SPRAL's exit flag, or None until the end. Any early end gives 7."""
        return self._exit_code(FLAGS, 7)
