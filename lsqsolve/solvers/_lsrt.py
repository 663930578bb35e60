"""LSRT."""

from typing import Any, ClassVar

from lsqsolve._arguments import flag
from lsqsolve.krylov._point import Point
from lsqsolve.krylov._secular import Penalty
from lsqsolve.solvers._options import LsrtOptions
from lsqsolve.solvers._restart import RestartableSolver


class LSRT(RestartableSolver):
    """Minimise ½‖Ax − b‖² + (sigma/p)‖x‖ᵖ, asking the caller for the products with A.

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
        ``stop_relative``, ``stop_absolute``, ``fraction_opt``, ``bitmax``, ``extra_vectors``, and
        the options of all solvers: see docs/reference.md.

    Attributes
    ----------
    action : Action or None
        What the last `step` asked for.
    """

    __slots__ = ()
    _NAME: ClassVar = "LSRT"
    _OPTIONS: ClassVar = LsrtOptions

    _options: LsrtOptions

    def __init__(self, b: Any, n: int, *, sigma: float, p: float = 3.0, **options: Any) -> None:
        self.__attrs_init__(**self._create(b, n, options | {"sigma": sigma, "p": p}))
        self._configure()

    def restart(
        self,
        sigma: float | None = None,
        p: float | None = None,
        *,
        extend: bool = True,
        **changes: Any,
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
        given = {name: value for name, value in (("sigma", sigma), ("p", p)) if value is not None}
        self._restart(changes | given, flag(extend, "extend"))

    def _rule(self) -> Penalty:
        return Penalty(self._options.sigma, self._options.p)

    def _multiplier_and_objective(self, point: Point) -> tuple[float, float]:
        sigma, p, damped = self._options.sigma, self._options.p, point.damp * point.x_norm
        multiplier = sigma if p == 2.0 else point.damp * point.damp
        return multiplier, 0.5 * point.r_norm * point.r_norm + damped * damped / p
