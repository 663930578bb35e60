"""The one-call functions."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypedDict, TypeVar, Unpack

import numpy as np

from lsqsolve.bounded._solver import BLLS
from lsqsolve.drivers._launch import WATCH_DEFAULTS, factor_names, own_defaults, solve
from lsqsolve.drivers._loop import Path
from lsqsolve.drivers._result import Result
from lsqsolve.solvers._keywords import (
    LstrKeywords,
    Real,
    ToleranceKeywords,
    TwoPassKeywords,
    showing_options,
)
from lsqsolve.solvers._lscv import LSCV
from lsqsolve.solvers._lsdp import LSDP
from lsqsolve.solvers._lsmr import LSMR
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._lsrt import LSRT
from lsqsolve.solvers._lstr import LSTR
from lsqsolve.solvers._solver import Solver, options_class

_F = TypeVar("_F", bound=Callable[..., Any])
_S = TypeVar("_S")

ByColumn = Real | Sequence[float] | np.ndarray[Any, Any]


class _CallKeywords(TypedDict, Generic[_S], total=False):
    weights: Any
    keepdims: bool
    verify: bool
    callback: Callable[[_S], object] | None
    progress: bool
    checkpoint: Path | None
    checkpoint_every: float


class _DampedKeywords(_CallKeywords[_S], ToleranceKeywords, total=False):
    precond: Any
    penalty: Any
    damp: ByColumn
    x0: Any


class _LsqrKeywords(_DampedKeywords[LSQR], total=False):
    wantse: bool


class _TwoPassKeywords(_CallKeywords[_S], TwoPassKeywords, total=False):
    inverse_scale: Any


class _LstrKeywords(_TwoPassKeywords[LSTR], LstrKeywords, total=False):
    pass


def _one_call(kind: type[Solver]) -> Callable[[_F], _F]:
    """Spell out, for ``help`` and editors, all that `solve` takes for this solver."""
    options, types = options_class(kind), _CallKeywords.__annotations__
    defaults = {**dict.fromkeys(factor_names(kind)), "keepdims": False, **WATCH_DEFAULTS}
    shared = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=types.get(name, Any)
        )
        for name, default in defaults.items()
    ]

    def decorate(function: _F) -> _F:
        own = inspect.signature(function)
        *named, rest = own.parameters.values()
        vars(function)["__signature__"] = own.replace(parameters=[*named, *shared, rest])
        return showing_options(options, **own_defaults(kind))(function)

    return decorate


@_one_call(LSQR)
def lsqr(
    A: Any,
    b: Any,
    *,
    covariance: bool | Sequence[int] | np.ndarray[Any, Any] = False,
    variance: Real | None = None,
    **options: Unpack[_LsqrKeywords],
) -> Result[LSQR]:
    """Minimise ‖W(Ax − b)‖² + damp²‖Lx‖² by LSQR.

    Parameters
    ----------
    A : array, sparse array or operator, shape (m, n)
        A dense or sparse matrix of the same library as b, a table, an `Operator`, or anything
        with ``shape``, ``matvec`` and ``rmatvec``.
    b : array, shape (m,), (m, 1) or (m, k)
        The right-hand side, or k of them. Then ``x0`` may have k columns and ``damp`` k entries.
        The working dtype holds A, b and x0.
    covariance : bool or list of int
        True, or the indices of some entries of x, to have their covariance in the result. It takes
        further products, which ``info.products`` does not count.
    variance : float, optional
        That of the noise in each entry of Wb, by which the covariance is scaled. By default it is
        estimated from the residual.
    weights : array or operator, optional
        W: a vector of row multipliers, a matrix or an operator.
    precond : array, operator, Recycler or str, optional
        A nonsingular P, such that AP is better conditioned than A. A vector stands for a diagonal,
        and "columns" gives AP columns of unit length. The problem stays the same. For a stored A,
        "cholesky" factorises the normal matrix, and "auto" does so only once that seems to pay.
        A `Recycler` learns P from the solves that it is given to.
    penalty : array or operator, optional
        L, by default the identity: a vector for a diagonal, which may hold zeros, or a matrix or
        an operator with n columns. It acts only if ``damp`` is above 0.
    keepdims : bool
        Whether a b of shape (m, 1) gives an x of shape (n, 1), and not a flat one.
    verify : bool
        Whether to recheck a converged x with two more products, which ``info.products`` does not
        count. The true norms go into ``info``, and a warning says if they contradict the claim.
    callback : callable, optional
        Called with the solver after each iteration. It may call ``solver.stop()``.
    progress : bool
        Whether to show a progress bar (extra ``progress``).
    checkpoint : str or path, optional
        A file to save the solve in, and to resume it from if it exists.
    checkpoint_every : float
        Seconds between saves. Ctrl-C, an exception in a product and the end also cause one.
    **options

    Returns
    -------
    Result or Results
        ``x``, ``status``, ``info`` and the solver, or a sequence of those if b has several columns.
        x carries no graph of derivatives: `lsqsolve.autodiff` has a function that gives one.

    Warns
    -----
    ConvergenceWarning
        If the solve ends unconverged, other than by a stop that was asked for, or fails the
        recheck.

    Examples
    --------
    >>> from lsqsolve import lsqr
    >>> result = lsqr([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]], [1.0, 3.0, 5.0])
    >>> result.x.round(6)
    array([1., 2.])
    """
    return solve(LSQR, A, b, {"covariance": covariance, "variance": variance, **options})


@_one_call(LSMR)
def lsmr(
    A: Any,
    b: Any,
    *,
    covariance: bool | Sequence[int] | np.ndarray[Any, Any] = False,
    variance: Real | None = None,
    **options: Unpack[_DampedKeywords[LSMR]],
) -> Result[LSMR]:
    """Minimise ‖W(Ax − b)‖² + damp²‖Lx‖² by LSMR.

    Parameters
    ----------
    A, b, covariance, variance, weights, precond, penalty
        As for `lsqr`.
    keepdims, verify, callback, progress, checkpoint, checkpoint_every
        As for `lsqr`.
    **options

    Returns
    -------
    Result or Results
        ``x``, ``status``, ``info`` and the solver, or a sequence of those if b has several columns.
        x carries no graph of derivatives: `lsqsolve.autodiff` has a function that gives one.

    Warns
    -----
    ConvergenceWarning
        If the solve ends unconverged, other than by a stop that was asked for, or fails the
        recheck.

    Examples
    --------
    >>> from lsqsolve import lsmr
    >>> result = lsmr([[1.0, 0.0], [0.0, 1.0]], [4.0, 4.0], damp=1.0, penalty=[0.0, 1.0])
    >>> result.x.round(6)
    array([4., 2.])
    """
    return solve(LSMR, A, b, {"covariance": covariance, "variance": variance, **options})


@_one_call(LSTR)
def lstr(A: Any, b: Any, *, radius: ByColumn, **options: Unpack[_LstrKeywords]) -> Result[LSTR]:
    """Minimise ‖W(Ax − b)‖ subject to ‖P⁻¹x‖ ≤ radius.

    Parameters
    ----------
    A, b, weights, keepdims, verify, callback, progress, checkpoint, checkpoint_every
        As for `lsqr`.
    radius : float or sequence
        The radius of the trust region, above 0, or one for each column of b.
    inverse_scale : array, operator or "columns", optional
        P, given as ``precond`` is for `lsqr`. Unlike a preconditioner, it changes the problem.
    **options

    Returns
    -------
    Result or Results
        ``x``, ``status``, ``info`` and the solver, or a sequence of those if b has several columns.
        x carries no graph of derivatives: `lsqsolve.autodiff` has a function that gives one.

    Warns
    -----
    ConvergenceWarning
        If the solve ends unconverged, other than by a stop that was asked for, or fails the
        recheck.

    Examples
    --------
    >>> from lsqsolve import lstr
    >>> result = lstr([[1.0, 0.0], [0.0, 1.0]], [3.0, 4.0], radius=1.0)
    >>> result.x.round(6)
    array([0.6, 0.8])
    """
    return solve(LSTR, A, b, {"radius": radius, **options})


@_one_call(LSRT)
def lsrt(
    A: Any, b: Any, *, sigma: ByColumn, p: ByColumn = 3.0, **options: Unpack[_TwoPassKeywords[LSRT]]
) -> Result[LSRT]:
    """Minimise ½‖W(Ax − b)‖² + (sigma/p)‖P⁻¹x‖ᵖ.

    Parameters
    ----------
    A, b, weights, keepdims, verify, callback, progress, checkpoint, checkpoint_every
        As for `lsqr`.
    sigma, p : float or sequence
        The weight of the penalty, above 0, and its order, at least 2, or one for each column of b.
    inverse_scale : array, operator or "columns", optional
        P, given as ``precond`` is for `lsqr`. Unlike a preconditioner, it changes the problem.
    **options

    Returns
    -------
    Result or Results
        ``x``, ``status``, ``info`` and the solver, or a sequence of those if b has several columns.
        x carries no graph of derivatives: `lsqsolve.autodiff` has a function that gives one.

    Warns
    -----
    ConvergenceWarning
        If the solve ends unconverged, other than by a stop that was asked for, or fails the
        recheck.

    Examples
    --------
    >>> from lsqsolve import lsrt
    >>> result = lsrt([[1.0]], [6.0], sigma=1.0)
    >>> result.x.round(6)
    array([2.])
    """
    return solve(LSRT, A, b, {"sigma": sigma, "p": p, **options})


@_one_call(LSDP)
def lsdp(
    A: Any, b: Any, *, noise: ByColumn, **options: Unpack[_TwoPassKeywords[LSDP]]
) -> Result[LSDP]:
    """Minimise ‖P⁻¹x‖ subject to ‖W(Ax − b)‖ ≤ noise, which is the discrepancy principle.

    Parameters
    ----------
    A, b, weights, keepdims, verify, callback, progress, checkpoint, checkpoint_every
        As for `lsqr`.
    noise : float or sequence
        The length of the noise in Wb, or one for each column of b. Below the least residual, the
        solve ends ``INFEASIBLE`` with the least-squares x.
    inverse_scale : array, operator or "columns", optional
        P, given as ``precond`` is for `lsqr`. Unlike a preconditioner, it changes the problem.
    **options

    Returns
    -------
    Result or Results
        ``x``, ``status``, ``info`` and the solver, or a sequence of those if b has several columns.
        x carries no graph of derivatives: `lsqsolve.autodiff` has a function that gives one.

    Warns
    -----
    ConvergenceWarning
        If the solve ends unconverged, other than by a stop that was asked for, or fails the
        recheck.

    Examples
    --------
    >>> from lsqsolve import lsdp
    >>> result = lsdp([[1.0, 0.0], [0.0, 1.0]], [3.0, 4.0], noise=2.5)
    >>> result.x.round(6)
    array([1.5, 2. ])
    """
    return solve(LSDP, A, b, {"noise": noise, **options})


@_one_call(LSCV)
def lscv(A: Any, b: Any, **options: Unpack[_TwoPassKeywords[LSCV]]) -> Result[LSCV]:
    """Minimise ‖W(Ax − b)‖² + λ‖P⁻¹x‖², with λ chosen by robust generalised cross-validation.

    Use it when the noise level is unknown. The errors in Wb should be independent and of one size.

    Parameters
    ----------
    A, b, weights, keepdims, verify, callback, progress, checkpoint, checkpoint_every
        As for `lsqr`.
    inverse_scale : array, operator or "columns", optional
        P, given as ``precond`` is for `lsqr`. Unlike a preconditioner, it changes the problem.
    **options

    Returns
    -------
    Result or Results
        ``x``, ``status``, ``info`` and the solver, or a sequence of those if b has several columns.
        λ is ``info.multiplier``.

    Warns
    -----
    ConvergenceWarning
        If the criterion has no clear minimum, or as for `lsqr`.

    Examples
    --------
    >>> import numpy as np
    >>> from lsqsolve import lscv
    >>> A = np.tril(np.ones((200, 200)))  # a running sum, which we undo
    >>> truth = np.sin(np.linspace(0.0, np.pi, 200))
    >>> result = lscv(A, A @ truth + np.random.default_rng(0).standard_normal(200))
    >>> print(f"λ = {result.info.multiplier:.0f}, error {np.std(result.x - truth):.2f}")
    λ = 22, error 0.05
    """
    return solve(LSCV, A, b, {**options})


@_one_call(BLLS)
def blls(A: Any, b: Any, *, bounds: Any, **options: Unpack[_DampedKeywords[BLLS]]) -> Result[BLLS]:
    """Minimise ‖W(Ax − b)‖² + damp²‖Lx‖² subject to lower ≤ x ≤ upper, for real data.

    Parameters
    ----------
    A, b, weights, penalty, keepdims, verify, callback, progress, checkpoint, checkpoint_every
        As for `lsqr`.
    bounds : (lower, upper) or scipy.optimize.Bounds
        Each is a number or is shaped like x, and may be infinite or None. Equal bounds fix an
        entry. They hold for every column of b. An ``x0`` outside them is moved inside.
    precond : array or "columns", optional
        A diagonal, as for `lsqr`. Its entries are rounded to powers of two.
    **options

    Returns
    -------
    Result or Results
        ``x``, ``active``, ``status``, ``info`` and the solver, or a sequence of those if b has
        several columns. x is within the bounds however the solve ends, and an entry on a bound
        equals it exactly. ``info.grad_norm`` is that of the projected gradient.

    Warns
    -----
    ConvergenceWarning
        If the solve ends unconverged, other than by a stop that was asked for, or fails the
        recheck.

    Examples
    --------
    >>> from lsqsolve import blls
    >>> result = blls([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]], [3.0, 2.0, 1.0], bounds=(0, None))
    >>> result.x.round(6), result.active.tolist()
    (array([2., 0.]), [0, -1])
    """
    return solve(BLLS, A, b, {**options, "bounds": bounds})
