"""LSTR."""

from typing import Any, ClassVar

from lsqsolve._arguments import flag
from lsqsolve.krylov._point import Point
from lsqsolve.krylov._projection import ROUGH
from lsqsolve.krylov._secular import Ball
from lsqsolve.protocol import Action, Reason
from lsqsolve.solvers._options import LstrOptions
from lsqsolve.solvers._restart import RestartableSolver
from lsqsolve.solvers._two_pass import Mode


class LSTR(RestartableSolver):
    """Minimise ‖Ax − b‖ subject to ‖x‖ ≤ radius, asking the caller for the products with A.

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
        ``steihaug_toint``, ``itmax_on_boundary``, ``stop_relative``, ``stop_absolute``,
        ``fraction_opt``, ``bitmax``, ``extra_vectors``, and the options of all solvers: see
        docs/reference.md.

    Attributes
    ----------
    action : Action or None
        What the last `step` asked for.
    """

    __slots__ = ()
    _NAME: ClassVar = "LSTR"
    _OPTIONS: ClassVar = LstrOptions

    _options: LstrOptions

    def __init__(self, b: Any, n: int, *, radius: float, **options: Any) -> None:
        self.__attrs_init__(**self._create(b, n, options | {"radius": radius}))
        self._configure()

    def restart(self, radius: float | None = None, *, extend: bool = True, **changes: Any) -> None:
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
        self._restart(
            changes if radius is None else changes | {"radius": radius}, flag(extend, "extend")
        )
        self._boundary_from = self._basis.known if self._mode is Mode.SEARCH else None
        self._configure()

    def _rule(self) -> Ball:
        return Ball(self._options.radius)

    def _boundary_limit(self) -> int | None:
        allowed = self._options.itmax_on_boundary
        return (
            None
            if allowed is None or self._boundary_from is None
            else self._boundary_from + allowed
        )

    def _configure(self) -> None:
        super()._configure()
        limit = self._boundary_limit()
        if limit is not None and self._mode is not Mode.DIRECT:
            self._limit = min(self._limit, limit)

    def _limit_reason(self) -> Reason:
        return (
            Reason.BOUNDARY_LIMIT if self._k == self._boundary_limit() else super()._limit_reason()
        )

    def _meet_bound(self) -> Action | None:
        iterate = self._iterate
        if iterate.bound < self._options.radius or not iterate.d_norm < float("inf"):
            return super()._meet_bound()
        self._held, self._mode = iterate.stop_at_bound(), Mode.SEARCH
        self._search.damp, self._boundary_from = 0.0, self._k
        self._configure()
        if self._holds_answer():
            return self._review(Reason.STEIHAUG_TOINT)
        self._solve(ROUGH)
        return self._review()

    def _holds_answer(self) -> bool:
        return self._options.steihaug_toint and self._extend

    def _multiplier_and_objective(self, point: Point) -> tuple[float, float]:
        return point.damp * point.damp, point.r_norm
