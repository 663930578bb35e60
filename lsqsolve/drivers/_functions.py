"""The one-call functions."""

from collections.abc import Callable
from typing import Any, Unpack

from lsqsolve.drivers._inputs import Problem
from lsqsolve.drivers._launch import solve
from lsqsolve.drivers._loop import Path, Watch
from lsqsolve.drivers._result import Result
from lsqsolve.solvers._keywords import (
    LsmrKeywords,
    LsqrKeywords,
    LsrtKeywords,
    LstrKeywords,
    showing_options,
)
from lsqsolve.solvers._lsmr import LSMR
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._lsrt import LSRT
from lsqsolve.solvers._lstr import LSTR
from lsqsolve.solvers._options import DampedOptions, LsqrOptions, LsrtOptions, LstrOptions


@showing_options(LsqrOptions)
def lsqr(
    A: Any,
    b: Any,
    *,
    weights: Any = None,
    precond: Any = None,
    callback: Callable[[LSQR], object] | None = None,
    progress: bool = False,
    checkpoint: Path | None = None,
    checkpoint_every: float = 60.0,
    **options: Unpack[LsqrKeywords],
) -> Result[LSQR]:
    """Minimise ‖W(Ax − b)‖² + damp²‖x‖² by LSQR.

    Parameters
    ----------
    A : array, sparse array or operator, shape (m, n)
        A dense or sparse matrix of the same library as b, an `Operator`, or anything with
        ``shape``, ``matvec`` and ``rmatvec``.
    b : array, shape (m,) or (m, 1)
        The right-hand side. The working dtype holds A, b and x0.
    weights : array or operator, optional
        W: a vector of row multipliers, or an operator.
    precond : array, operator or "columns", optional
        A nonsingular P, such that AP is better conditioned than A. A vector stands for a diagonal,
        and "columns" gives AP columns of unit length. The damping stays on ‖x‖.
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
    Result
        ``x``, ``status``, ``info`` and the solver.

    Warns
    -----
    ConvergenceWarning
        If the solve ends unconverged, other than by a stop that was asked for.
    """
    watch = Watch(
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
    )
    return solve(LSQR, Problem(A, b, weights=weights, precond=precond), watch, options)


@showing_options(DampedOptions)
def lsmr(
    A: Any,
    b: Any,
    *,
    weights: Any = None,
    precond: Any = None,
    callback: Callable[[LSMR], object] | None = None,
    progress: bool = False,
    checkpoint: Path | None = None,
    checkpoint_every: float = 60.0,
    **options: Unpack[LsmrKeywords],
) -> Result[LSMR]:
    """Minimise ‖W(Ax − b)‖² + damp²‖x‖² by LSMR.

    Parameters
    ----------
    A, b, weights, precond, callback, progress, checkpoint, checkpoint_every
        As for `lsqr`.
    **options

    Returns
    -------
    Result
        ``x``, ``status``, ``info`` and the solver.

    Warns
    -----
    ConvergenceWarning
        If the solve ends unconverged, other than by a stop that was asked for.
    """
    watch = Watch(
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
    )
    return solve(LSMR, Problem(A, b, weights=weights, precond=precond), watch, options)


@showing_options(LstrOptions, extra_vectors=None)
def lstr(
    A: Any,
    b: Any,
    *,
    radius: float,
    weights: Any = None,
    inverse_scale: Any = None,
    callback: Callable[[LSTR], object] | None = None,
    progress: bool = False,
    checkpoint: Path | None = None,
    checkpoint_every: float = 60.0,
    **options: Unpack[LstrKeywords],
) -> Result[LSTR]:
    """Minimise ‖W(Ax − b)‖ subject to ‖P⁻¹x‖ ≤ radius.

    Parameters
    ----------
    A, b, weights, callback, progress, checkpoint, checkpoint_every
        As for `lsqr`.
    radius : float
        The radius of the trust region, above 0.
    inverse_scale : array, operator or "columns", optional
        P, given as ``precond`` is for `lsqr`. Unlike a preconditioner, it changes the problem.
    **options

    Returns
    -------
    Result
        ``x``, ``status``, ``info`` and the solver.

    Warns
    -----
    ConvergenceWarning
        If the solve ends unconverged, other than by a stop that was asked for.
    """
    watch = Watch(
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


@showing_options(LsrtOptions, extra_vectors=None)
def lsrt(
    A: Any,
    b: Any,
    *,
    sigma: float,
    p: float = 3.0,
    weights: Any = None,
    inverse_scale: Any = None,
    callback: Callable[[LSRT], object] | None = None,
    progress: bool = False,
    checkpoint: Path | None = None,
    checkpoint_every: float = 60.0,
    **options: Unpack[LsrtKeywords],
) -> Result[LSRT]:
    """Minimise ½‖W(Ax − b)‖² + (sigma/p)‖P⁻¹x‖ᵖ.

    Parameters
    ----------
    A, b, weights, callback, progress, checkpoint, checkpoint_every
        As for `lsqr`.
    sigma, p : float
        The weight of the penalty, above 0, and its order, at least 2.
    inverse_scale : array, operator or "columns", optional
        P, given as ``precond`` is for `lsqr`. Unlike a preconditioner, it changes the problem.
    **options

    Returns
    -------
    Result
        ``x``, ``status``, ``info`` and the solver.

    Warns
    -----
    ConvergenceWarning
        If the solve ends unconverged, other than by a stop that was asked for.
    """
    watch = Watch(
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
