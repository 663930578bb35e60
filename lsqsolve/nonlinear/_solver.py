"""NLS, the step object."""

import os
from typing import TYPE_CHECKING, Any, Self, TextIO, Unpack

from lsqsolve.nonlinear._fit import Phase
from lsqsolve.nonlinear._info import NlsInfo
from lsqsolve.nonlinear._options import NlsControlKeywords, NlsKeywords, NlsOptions
from lsqsolve.nonlinear._setup import new_stepper, vectors_for
from lsqsolve.nonlinear._stepper import FitStepper
from lsqsolve.operators._arrays import as_numbers
from lsqsolve.operators._layout import Layout, structured
from lsqsolve.protocol import Action, CheckpointError, ProtocolError, Reason, Status
from lsqsolve.solvers._declaring import changed, decisive, make_options
from lsqsolve.solvers._keywords import showing_options
from lsqsolve.solvers._setup import check_stream
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._choose import choose_vectors
from lsqsolve.spaces._mpi import raise_on_all_ranks, require_same

if TYPE_CHECKING:
    from lsqsolve.storage._codec import Arrays
    from lsqsolve.storage._state import State


@showing_options(NlsOptions)
class NLS:
    """Minimise ‖r(x)‖, asking the caller for residuals and for products with the Jacobian J.

    Call `step` until it returns ``Action.DONE``, and between the calls do what it asks:

    - ``RESIDUAL``: set ``solver.r = residual(solver.trial)``. NaN or infinity rejects the step.
    - ``JACOBIAN``: the products that follow are with the Jacobian at ``solver.x``.
    - ``FORWARD``: set ``solver.u += J @ solver.v``.
    - ``ADJOINT``: set ``solver.v += J.T @ solver.u``, conjugating a complex J.
    - ``TEST``: only if you asked for it. Look at ``info``, and perhaps call `stop`.

    It is a Gauss–Newton method, and finds a local minimum. There are no bounds on x.

    Parameters
    ----------
    x0 : array, shape (n,)
        The starting point. It sets the array library, the device and the working dtype.
    m : int
        The number of residuals.
    inverse_scale : "auto", "columns", array or None, default "auto"
        How steps are measured. A vector gives the size of a typical change in each variable, and
        None takes all sizes to be equal. "columns" follows the lengths of J's columns, and "auto"
        does so if they differ widely or n ≤ 10.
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

    __slots__ = ("__weakref__", "_layout", "_stepper")

    def __init__(
        self, x0: Any, m: int, *, inverse_scale: Any = "auto", **options: Unpack[NlsKeywords]
    ) -> None:
        given: dict[str, Any] = dict(options)
        dtype, space, out = (given.pop(name, None) for name in ("dtype", "space", "out"))
        with raise_on_all_ranks(space):
            checked = checked_options(given, "NLS")
            check_stream(out)
            x0 = as_numbers(x0, "x0")
            vectors = vectors_for(x0, dtype, space)
        self._layout: Layout | None = None
        self._stepper = new_stepper(
            x0,
            m,
            inverse_scale=inverse_scale,
            options=checked,
            vectors=vectors,
            space=space,
            out=out,
        )

    def step(self) -> Action:
        """Go on until the caller is needed.

        Returns
        -------
        Action
            What to do before the next call, also kept in ``action``. ``DONE`` is falsy.

        Raises
        ------
        ValueError
            If the residual at x0 is not finite.
        ProtocolError
            If r was not set after a ``RESIDUAL``.
        """
        return self._stepper.step()

    def stop(self) -> None:
        """Have the next `step` end the fit, whether or not the present action has been served."""
        if self.action is not Action.DONE:
            self._stepper.halting.ask_stop()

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
        stepper, fit = self._stepper, self._stepper.fit
        with raise_on_all_ranks(fit.space):
            if self.action is not Action.DONE:
                raise ProtocolError(
                    f"resume() needs a finished solver, but the status is {self.status.name}: "
                    "call stop() and step() first"
                )
            if stepper.reason is Reason.NOT_FINITE:
                raise ProtocolError("cannot resume after NOT_FINITE: start a new fit from solver.x")
            options = changed(fit.options, changes, "resume() of NLS", ("control", "output"))
        require_same(fit.space, decisive(options))
        stepper.adopt(options)

    @property
    def action(self) -> Action | None:
        """What the last `step` asked for."""
        return self._stepper.action

    @property
    def x(self) -> Vector:
        """The best point seen. Do not write to it. The solver never does, so it may be kept."""
        return self._stepper.fit.point.x

    @property
    def trial(self) -> Vector:
        """The point whose residual a ``RESIDUAL`` asks for."""
        return self._stepper.exchange.trial

    @property
    def r(self) -> Vector:
        """At a ``RESIDUAL``, where the residual at `trial` goes. Otherwise, the residual at x."""
        stepper = self._stepper
        if self.action is not Action.RESIDUAL:
            return stepper.fit.vectors.copy(stepper.fit.point.r)
        stepper.exchange.r_touched = True  # it may be filled in place
        return stepper.exchange.r

    @r.setter
    def r(self, value: Vector) -> None:
        self._require(Action.RESIDUAL, "r")
        self._stepper.exchange.set_r(value)

    @property
    def u(self) -> Vector:
        """The vector of length m. Update it in place or assign to it, when asked to."""
        return self._stepper.exchange.u

    @u.setter
    def u(self, value: Vector) -> None:
        exchange = self._stepper.exchange
        exchange.u = exchange.vectors.assign(exchange.u, value, "u")

    @property
    def v(self) -> Vector:
        """The vector of length n. Update it in place or assign to it, when asked to."""
        return self._stepper.exchange.v

    @v.setter
    def v(self, value: Vector) -> None:
        exchange = self._stepper.exchange
        exchange.v = exchange.vectors.assign(exchange.v, value, "v")

    def set_column_lengths(self, lengths: Any) -> None:
        """At a ``JACOBIAN``, say that J is stored, so that no products are spent on its scale.

        Parameters
        ----------
        lengths : array, shape (n,)
            The Euclidean length of each column of J.
        """
        self._require(Action.JACOBIAN, "the column lengths")
        fit = self._stepper.fit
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
        return structured(x, self._layout)

    @property
    def status(self) -> Status:
        """Where the fit stands."""
        return self._stepper.status

    @property
    def info(self) -> NlsInfo:
        """A snapshot of the fit, at x.

        It has ``converged``, ``reason``, the counts ``iter``, ``evaluations`` and ``products``,
        the norms ``r_norm``, ``grad_norm``, ``x_norm`` and ``step_norm``, and ``obj`` = ½‖r‖².
        """
        return self._stepper.info()

    @property
    def history(self) -> tuple[NlsInfo, ...]:
        """With ``history=True``, the ``info`` after each accepted step."""
        return tuple(self._stepper.history)

    def __repr__(self) -> str:
        m, n = self._stepper.shape
        return f"<NLS {m} x {n}, {self.status.name}, iter {self._stepper.fit.iter}>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, which `lsqsolve.load` reads. This works between any two steps.

        The Jacobian is not saved: a loop that goes on from the file makes it again at ``x``.

        Parameters
        ----------
        path : str or path
            The file, named exactly so. It is replaced only once the new one is complete.
        """
        from lsqsolve.storage import _state

        size = self._stepper.fit.vectors.size
        _state.write(path, self._state(copy=False), (size(self.u), size(self.v)))

    def _state(self, *, copy: bool) -> "State":
        from lsqsolve.nonlinear._format import encode

        return encode(self._stepper, copy=copy)

    def __copy__(self) -> Self:
        state, space = self._state(copy=True), self._stepper.fit.space
        state.vectors = choose_vectors(self.x, state.vectors.dtype, space)
        return type(self)._holding(_decoded(state, space, self._stepper.out), self._layout)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__()

    def __reduce__(self) -> tuple[Any, ...]:
        from lsqsolve.storage._state import VERSION

        state, space = self._state(copy=True), self._stepper.fit.space
        return self._unpickle, (VERSION, state.tree, state.arrays, state.vectors.dtype.name, space)

    @classmethod
    def _unpickle(cls, version: int, tree: Any, arrays: "Arrays", dtype: str, space: Any) -> Self:
        """Pickles name this method and this module."""
        from lsqsolve.storage._state import State, upgraded

        vectors = choose_vectors(arrays["point.x"][1], dtype, space)
        tree = upgraded(version, tree, "NLS", dtype)
        state = State(solver="NLS", tree=tree, arrays=arrays, vectors=vectors)
        return cls._holding(_decoded(state, space, None), None)

    @classmethod
    def _holding(cls, stepper: FitStepper, layout: Layout | None) -> Self:
        solver = cls.__new__(cls)
        solver._stepper, solver._layout = stepper, layout
        return solver


# The side of NLS that is not public, for `nls` and for `load`.

_FOR_SCIPY_USERS = {
    "max_nfev": "here it is called 'max_evaluations'",
    "x_scale": "here it is called 'inverse_scale'",
    "jac": "here it is called 'jacobian'",
    "gtol": "the tolerance on ‖Jᵀr‖ is called 'stop_absolute'",
    "bounds": "there are no bounds, so fit a transformed variable, such as ln x",
    **dict.fromkeys(("args", "kwargs"), "bind them with a lambda or functools.partial"),
}


def checked_options(given: dict[str, Any], owner: str) -> NlsOptions:
    for name in given:
        if name in _FOR_SCIPY_USERS:
            raise TypeError(f"{owner} has no option {name!r}; {_FOR_SCIPY_USERS[name]}")
    return make_options(NlsOptions, given, owner)


def holding(stepper: FitStepper, layout: Layout | None) -> NLS:
    return NLS._holding(stepper, layout)


def stepper_of(solver: NLS) -> FitStepper:
    return solver._stepper


def _decoded(state: "State", space: Any, out: TextIO | None) -> FitStepper:
    from lsqsolve.nonlinear._format import decode

    return decode(state, space=space, out=out)


def restored(state: "State", *, space: Any, out: TextIO | None) -> NLS:
    return holding(_decoded(state, space, out), None)


def require_same_step(solver: NLS) -> None:
    """Raise on every MPI rank unless all have loaded one step of one fit."""
    stepper, fit = solver._stepper, solver._stepper.fit
    step = stepper.evaluations, stepper.products, fit.phase, stepper.action, repr(fit.point.r_norm)
    facts = {"solver": "NLS", "their checkpoints' step": step} | decisive(fit.options)
    require_same(fit.space, facts, CheckpointError)
