"""The one-call functions."""

from collections.abc import Callable, Sequence
from typing import Any, Unpack

import numpy as np

from lsqsolve.drivers._inputs import Problem
from lsqsolve.drivers._launch import ONE_PASS_DEFAULTS, TWO_PASS_DEFAULTS, solve
from lsqsolve.drivers._loop import Path, Watch
from lsqsolve.drivers._result import Result
from lsqsolve.solvers._keywords import (
    LsdpKeywords,
    LsrtKeywords,
    LstrKeywords,
    Real,
    ToleranceKeywords,
    showing_options,
)
from lsqsolve.solvers._lsdp import LSDP
from lsqsolve.solvers._lsmr import LSMR
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._lsrt import LSRT
from lsqsolve.solvers._lstr import LSTR
from lsqsolve.solvers._options import (
    DampedOptions,
    LsdpOptions,
    LsqrOptions,
    LsrtOptions,
    LstrOptions,
)

ByColumn = Real | Sequence[float] | np.ndarray[Any, Any]


class _LsmrKeywords(ToleranceKeywords, total=False):
    damp: ByColumn
    x0: Any


class _LsqrKeywords(_LsmrKeywords, total=False):
    wantse: bool


@showing_options(LsqrOptions, **ONE_PASS_DEFAULTS)
def lsqr(
    A: Any,
    b: Any,
    *,
    weights: Any = None,
    precond: Any = None,
    penalty: Any = None,
    verify: bool = True,
    callback: Callable[[LSQR], object] | None = None,
    progress: bool = False,
    checkpoint: Path | None = None,
    checkpoint_every: float = 60.0,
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
    weights : array or operator, optional
        W: a vector of row multipliers, a matrix or an operator.
    precond : array, operator or "columns", optional
        A nonsingular P, such that AP is better conditioned than A. A vector stands for a diagonal,
        and "columns" gives AP columns of unit length. The problem stays the same.
    penalty : array or operator, optional
        L, by default the identity: a vector for a diagonal, which may hold zeros, or a matrix or
        an operator with n columns. It acts only if ``damp`` is above 0.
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
    watch = Watch(
        verify=verify,
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
    )
    return solve(
        LSQR, Problem(A, b, weights=weights, precond=precond, penalty=penalty), watch, options
    )


@showing_options(DampedOptions, **ONE_PASS_DEFAULTS)
def lsmr(
    A: Any,
    b: Any,
    *,
    weights: Any = None,
    precond: Any = None,
    penalty: Any = None,
    verify: bool = True,
    callback: Callable[[LSMR], object] | None = None,
    progress: bool = False,
    checkpoint: Path | None = None,
    checkpoint_every: float = 60.0,
    **options: Unpack[_LsmrKeywords],
) -> Result[LSMR]:
    """Minimise ‖W(Ax − b)‖² + damp²‖Lx‖² by LSMR.

    Parameters
    ----------
    A, b, weights, precond, penalty, verify, callback, progress, checkpoint, checkpoint_every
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
    watch = Watch(
        verify=verify,
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
    )
    return solve(
        LSMR, Problem(A, b, weights=weights, precond=precond, penalty=penalty), watch, options
    )


@showing_options(LstrOptions, **TWO_PASS_DEFAULTS)
def lstr(
    A: Any,
    b: Any,
    *,
    radius: ByColumn,
    weights: Any = None,
    inverse_scale: Any = None,
    verify: bool = True,
    callback: Callable[[LSTR], object] | None = None,
    progress: bool = False,
    checkpoint: Path | None = None,
    checkpoint_every: float = 60.0,
    **options: Unpack[LstrKeywords],
) -> Result[LSTR]:
    """Minimise ‖W(Ax − b)‖ subject to ‖P⁻¹x‖ ≤ radius.

    Parameters
    ----------
    A, b, weights, verify, callback, progress, checkpoint, checkpoint_every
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
    watch = Watch(
        verify=verify,
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
    )
    return solve(
        LSTR,
        Problem(A, b, weights=weights, inverse_scale=inverse_scale),
        watch,
        {"radius": radius, **options},
    )


@showing_options(LsrtOptions, **TWO_PASS_DEFAULTS)
def lsrt(
    A: Any,
    b: Any,
    *,
    sigma: ByColumn,
    p: ByColumn = 3.0,
    weights: Any = None,
    inverse_scale: Any = None,
    verify: bool = True,
    callback: Callable[[LSRT], object] | None = None,
    progress: bool = False,
    checkpoint: Path | None = None,
    checkpoint_every: float = 60.0,
    **options: Unpack[LsrtKeywords],
) -> Result[LSRT]:
    """Minimise ½‖W(Ax − b)‖² + (sigma/p)‖P⁻¹x‖ᵖ.

    Parameters
    ----------
    A, b, weights, verify, callback, progress, checkpoint, checkpoint_every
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
    watch = Watch(
        verify=verify,
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
    )
    return solve(
        LSRT,
        Problem(A, b, weights=weights, inverse_scale=inverse_scale),
        watch,
        {"sigma": sigma, "p": p, **options},
    )


@showing_options(LsdpOptions, **TWO_PASS_DEFAULTS)
def lsdp(
    A: Any,
    b: Any,
    *,
    noise: ByColumn,
    weights: Any = None,
    inverse_scale: Any = None,
    verify: bool = True,
    callback: Callable[[LSDP], object] | None = None,
    progress: bool = False,
    checkpoint: Path | None = None,
    checkpoint_every: float = 60.0,
    **options: Unpack[LsdpKeywords],
) -> Result[LSDP]:
    """Minimise ‖P⁻¹x‖ subject to ‖W(Ax − b)‖ ≤ noise, which is the discrepancy principle.

    Parameters
    ----------
    A, b, weights, verify, callback, progress, checkpoint, checkpoint_every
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
    watch = Watch(
        verify=verify,
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
    )
    return solve(
        LSDP,
        Problem(A, b, weights=weights, inverse_scale=inverse_scale),
        watch,
        {"noise": noise, **options},
    )
