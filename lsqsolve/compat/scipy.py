"""Drop-in replacements for ``scipy.sparse.linalg.lsqr`` and ``lsmr``."""

from collections.abc import Mapping
from math import sqrt
from typing import Any, TypeVar

import numpy as np

from lsqsolve._warn import warn
from lsqsolve.compat._scipy_inputs import Arguments, Array, ComplexProductError, Settings
from lsqsolve.drivers._inputs import Inputs
from lsqsolve.drivers._launch import solve_quietly
from lsqsolve.krylov._point import other_leg
from lsqsolve.protocol import ConvergenceWarning, Info, Reason
from lsqsolve.solvers._lsmr import FLAGS, LSMR, use_papers_condition
from lsqsolve.solvers._lsqr import LSQR, deviations
from lsqsolve.solvers._solver import keep_guess

__all__ = ["lsmr", "lsqr"]

_S = TypeVar("_S", LSQR, LSMR)

_ROUNDING = 1e-12  # an x this much smaller than x0 is zero but for rounding


def lsqr(
    A: Any,
    b: Any,
    damp: float = 0.0,
    atol: float = 1e-6,
    btol: float = 1e-6,
    conlim: float = 1e8,
    iter_lim: int | None = None,
    show: bool = False,
    calc_var: bool = False,
    x0: Any = None,
) -> tuple[Any, int, int, float, float, float, float, float, float, Any]:
    """Minimise ‖Ax − b‖² + damp²‖x − x0‖², as SciPy's ``lsqr`` does.

    Parameters
    ----------
    A, b, damp, atol, btol, conlim, iter_lim, show, calc_var, x0
        As in SciPy. ``iter_lim`` defaults to 2n.

    Returns
    -------
    tuple
        ``x, istop, itn, r1norm, r2norm, anorm, acond, arnorm, xnorm, var``, as in SciPy.

    Examples
    --------
    >>> from lsqsolve.compat.scipy import lsqr
    >>> x, istop, itn, *norms = lsqr([[1.0, 0.0], [1.0, 1.0], [0.0, 1.0]], [1.0, 3.0, 2.0])
    >>> x.round(6), istop
    (array([1., 2.]), 1)
    """
    given = Arguments.of(A, b, x0)
    m, n = given.shape
    if m == 0 or n == 0:
        x, r_norm = given.start(), _norm(given.b)
        return x, 0, 0, r_norm, r_norm, 0.0, 0.0, 0.0, _norm(x), np.zeros(n)

    limit = 2 * n if iter_lim is None else iter_lim
    settings = Settings(damp=damp, atol=atol, btol=btol, conlim=conlim, limit=limit, show=show)
    options = settings.options() | {"wantse": bool(calc_var)}
    # SciPy's lsqr solves for x − x0, in its damping and in its stopping tests alike.
    solver, x = _solve(LSQR, given, options, shifting=True)
    if not given.b.any() and _norm(x) <= _ROUNDING * _norm(given.start()):
        x[:] = 0.0
    info, roots = solver.info, deviations(solver, 1.0)
    norms = info.r_norm, info.rbar_norm, info.a_norm, info.a_cond, info.grad_norm, _norm(x)
    var = np.zeros(n) if roots is None else roots**2
    return x, _istop(info, settings), info.iter, *norms, var


def lsmr(
    A: Any,
    b: Any,
    damp: float = 0.0,
    atol: float = 1e-6,
    btol: float = 1e-6,
    conlim: float = 1e8,
    maxiter: int | None = None,
    show: bool = False,
    x0: Any = None,
) -> tuple[Any, int, int, float, float, float, float, float]:
    """Minimise ‖Ax − b‖² + damp²‖x − x0‖², as SciPy's ``lsmr`` does.

    Parameters
    ----------
    A, b, damp, atol, btol, conlim, maxiter, show, x0
        As in SciPy. ``maxiter`` defaults to min(m, n).

    Returns
    -------
    tuple
        ``x, istop, itn, normr, normar, norma, conda, normx``. As in SciPy, ``normr`` includes
        the damping term and ``norma`` does not.

    Examples
    --------
    >>> from lsqsolve.compat.scipy import lsmr
    >>> x, istop, itn, *norms = lsmr([[1.0], [1.0]], [1.0, 3.0])
    >>> x.round(6), istop
    (array([2.]), 2)
    """
    given = Arguments.of(A, b, x0)
    m, n = given.shape
    if m == 0 or n == 0:
        x = given.start()
        return x, 0, 0, _norm(given.b), 0.0, 0.0, 1.0, _norm(x)

    limit = min(m, n) if maxiter is None else maxiter
    settings = Settings(damp=damp, atol=atol, btol=btol, conlim=conlim, limit=limit, show=show)
    # SciPy's lsmr damps x − x0, but its stopping tests use x itself.
    solver, x = _solve(LSMR, given, settings.options(), shifting=settings.damp > 0.0)
    info = solver.info
    a_norm = other_leg(info.a_norm, settings.damp * sqrt(info.iter))
    norms = info.rbar_norm, info.grad_norm, a_norm, info.a_cond or 1.0, _norm(x)
    return x, _istop(info, settings), info.iter, *norms


def _solve(
    kind: type[_S], given: Arguments, options: Mapping[str, object], *, shifting: bool
) -> tuple[_S, Array]:
    # With a stored matrix the caller never sees u or v, so they need not be unit vectors.
    options = {**options, "unit_vectors": given.is_operator}

    def solve_in(dtype: type[float] | type[complex]) -> tuple[_S, Array]:
        inputs = Inputs(given.products(dtype), given.b, given.x0)
        return solve_quietly(
            kind, inputs, options, dtype=dtype, shifting=shifting, prepare=_prepare
        )

    try:
        solver, x = solve_in(complex if given.is_complex else float)
    except ComplexProductError:
        solver, x = solve_in(complex)
    if solver.info.reason is Reason.NOT_FINITE:  # SciPy has no code for it, and returns NaN
        warn(Reason.NOT_FINITE.message, ConvergenceWarning)
    return solver, x


def _prepare(solver: LSQR | LSMR) -> None:
    keep_guess(solver)
    if isinstance(solver, LSMR):
        use_papers_condition(solver)


def _istop(info: Info, settings: Settings) -> int:
    if info.iter == 0 and info.grad_norm == 0.0 and info.converged:
        return 0
    # Not even an exact solution meets a negative tolerance.
    if info.reason is Reason.COMPATIBLE and not (settings.atol >= 0.0 or settings.btol >= 0.0):
        return FLAGS[Reason.COMPATIBLE_AT_PRECISION]
    if info.reason is Reason.LEAST_SQUARES and not settings.atol >= 0.0:
        return FLAGS[Reason.LEAST_SQUARES_AT_PRECISION]
    return FLAGS.get(info.reason, 7)


def _norm(vector: Array) -> float:
    """The length, without the overflow or underflow of a sum of squares."""
    largest = float(np.abs(vector).max(initial=0.0))
    return largest * float(np.linalg.norm(vector / largest)) if 0.0 < largest < np.inf else largest
