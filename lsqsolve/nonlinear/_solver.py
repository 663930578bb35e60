"""NLS, the step object."""

from typing import TYPE_CHECKING, Any, Self, Unpack

from lsqsolve.nonlinear._fit import Phase
from lsqsolve.nonlinear._info import NlsInfo
from lsqsolve.nonlinear._options import NlsControlKeywords, NlsKeywords, NlsOptions
from lsqsolve.nonlinear._setup import new_stepper
from lsqsolve.nonlinear._stepper import FitStepper
from lsqsolve.operators._layout import structured
from lsqsolve.protocol import Action, ProtocolError
from lsqsolve.solvers._keywords import showing_options
from lsqsolve.solvers._shell import StepObject
from lsqsolve.spaces._base import Vector

if TYPE_CHECKING:
    from lsqsolve.storage._format import Format


@showing_options(NlsOptions)
class NLS(StepObject[FitStepper, NlsInfo]):
    """Minimise ‖r(x)‖, asking the caller for residuals and for products with the Jacobian J.

    Call `step` until it returns ``Action.DONE``, and between the calls do what it asks:

    - ``RESIDUAL``: set ``solver.r = residual(solver.trial)``. NaN or infinity rejects the step.
    - ``JACOBIAN``: the products that follow are with the Jacobian at ``solver.x``.
    - ``FORWARD``: set ``solver.u += J @ solver.v``.
    - ``ADJOINT``: set ``solver.v += J.T @ solver.u``, conjugating a complex J.
    - ``TEST``: only if you asked for it. Look at ``info``, and perhaps call `stop`.

    It is a Gauss–Newton method, and finds a local minimum.

    Parameters
    ----------
    x0 : array, shape (n,)
        The starting point. It sets the array library, the device and the working dtype.
    m : int
        The number of residuals.
    bounds : (lower, upper), optional
        Each a number or a vector, or else SciPy's ``Bounds``. x0 must be within them, and so is
        every ``trial``. Equal bounds fix a variable.
    inverse_scale : "auto", "columns", array or None, default "auto"
        How steps are measured. A vector gives the size of a typical change in each variable, and
        None takes all sizes to be equal. "columns" follows the lengths of J's columns. So does
        "auto", except that it takes estimated lengths as equal unless they clearly differ.
    **options

    Examples
    --------
    >>> import numpy as np
    >>> from lsqsolve import NLS, Action
    >>> solver = NLS(np.ones(2), 2)
    >>> while solver.step():
    ...     match solver.action:
    ...         case Action.RESIDUAL:
    ...             solver.r = solver.trial**2 - [4.0, 9.0]
    ...         case Action.JACOBIAN:
    ...             J = np.diag(2 * solver.x)
    ...         case Action.FORWARD:
    ...             solver.u += J @ solver.v
    ...         case Action.ADJOINT:
    ...             solver.v += J.T @ solver.u
    >>> solver.x.round(6), solver.status.name
    (array([2., 3.]), 'CONVERGED')
    """

    __slots__ = ()
    _NAME = "NLS"
    _OPTIONS = NlsOptions

    def __init__(
        self,
        x0: Any,
        m: int,
        *,
        bounds: Any = None,
        inverse_scale: Any = "auto",
        **options: Unpack[NlsKeywords],
    ) -> None:
        self._stepper = new_stepper(
            x0, m, bounds=bounds, inverse_scale=inverse_scale, given=dict(options)
        )

    @staticmethod
    def _format() -> "Format":
        from lsqsolve.nonlinear._format import FORMAT

        return FORMAT

    def resume(self, **changes: Unpack[NlsControlKeywords]) -> None:
        """Make a finished fit go on. It asks for ``JACOBIAN`` again before any product.

        Parameters
        ----------
        **changes
            New limits, tolerances or printing options. Limits count from the start of the fit.

        Raises
        ------
        ProtocolError
            If the fit has not finished, or ended in ``NOT_FINITE``.
        """
        self._stepper.reopen(self._options_after("resume", changes))

    @property
    def x(self) -> Vector:
        """The best point seen. Do not write to it. The solver never does, so it may be kept."""
        return self._stepper.x

    @property
    def trial(self) -> Vector:
        """The point whose residual a ``RESIDUAL`` asks for."""
        return self._stepper.exchange.trial

    @property
    def r(self) -> Vector:
        """At a ``RESIDUAL``, where the residual at `trial` goes. Otherwise, the residual at x."""
        stepper = self._stepper
        if self.action is not Action.RESIDUAL:
            point = stepper.machine.point
            return stepper.vectors.copy(point.r if point.given_r is None else point.given_r)
        stepper.exchange.r_touched = True  # it may be filled in place
        return stepper.exchange.r

    @r.setter
    def r(self, value: Vector) -> None:
        self._require(Action.RESIDUAL, "r")
        self._stepper.exchange.set_r(value)

    def set_column_lengths(self, lengths: Any) -> None:
        """At a ``JACOBIAN``, say that J is stored, so that no products are spent on its scale.

        Parameters
        ----------
        lengths : array, shape (n,)
            The Euclidean length of each column of J.
        """
        self._require(Action.JACOBIAN, "the column lengths")
        fit = self._stepper.machine
        lengths = fit.vectors.accept(lengths, "lengths", fit.vectors.size(self.x))
        if fit.phase is Phase.JACOBIAN:  # and not said again after `resume`
            fit.set_column_lengths(lengths)

    def _require(self, action: Action, what: str) -> None:
        if self.action is not action:
            raise ProtocolError(
                f"{what} can be set only at a {action.name}, but the status is {self.status.name}"
            )

    def unflatten(self, x: Vector) -> Any:
        """Return a flat vector in the shape or pytree of the x0 that `nls` was given.

        Parameters
        ----------
        x : array, shape (n,)
            A vector such as the ``solver.x`` that a callback sees.

        Returns
        -------
        array or pytree
            The same entries.
        """
        return structured(x, self._stepper.layout)

    def __copy__(self) -> Self:
        copy = super().__copy__()
        copy._stepper.layout = self._stepper.layout
        return copy
