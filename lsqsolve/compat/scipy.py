"""Drop-in replacements for ``scipy.sparse.linalg.lsqr`` and ``lsmr``."""

from math import inf, sqrt
from typing import Any

import numpy as np

from lsqsolve._warn import warn
from lsqsolve.drivers._inputs import Inputs
from lsqsolve.drivers._loop import Watch, drive
from lsqsolve.krylov._point import other_leg
from lsqsolve.protocol import ConvergenceWarning, Status
from lsqsolve.solvers._damped import btol_for_correction
from lsqsolve.solvers._lsmr import FLAGS, LSMR
from lsqsolve.solvers._lsqr import LSQR

__all__ = ["lsmr", "lsqr"]


def _solve(
    kind: type[LSQR] | type[LSMR], A: Any, b: Any, x0: Any, given: dict[str, Any]
) -> tuple[Any, Any, int]:
    """Return the finished solver, x and istop."""
    A = A if hasattr(A, "matvec") or hasattr(A, "tocsr") else np.atleast_2d(A)
    b, x0 = (None if x is None else np.atleast_1d(np.asarray(x).squeeze()) for x in (b, x0))
    inputs = Inputs.of(A, b, x0)
    vectors = inputs.vectors(np.result_type(inputs.vectors().dtype, np.float64))
    problem = inputs.problem(vectors)

    options = {"damp": 0.0, "atol": 1e-6, "btol": 1e-6, "conlim": 1e8}
    options |= {name: value for name, value in given.items() if value is not None}
    options["damp"] = abs(options["damp"])
    options["conlim"] = 0.0 if options["conlim"] in (inf, -inf) else max(options["conlim"], 0.0)
    limit = options.pop("itmax", 2 * problem.n if kind is LSQR else min(problem.m, problem.n))
    options["itmax"] = int(min(max(limit, 0), 2**62))

    # SciPy damps x − x0, which is our problem for the correction to x0.
    rhs, shift = problem.b, None
    if x0 is not None and options["damp"]:
        x0, shift = None, vectors.accept(inputs.x, "x0", problem.n)
        if not np.isfinite(shift).all():
            raise ValueError("x0 must be finite")
        rhs = problem.right_hand_side(shift)
        options["btol"] = btol_for_correction(
            options["btol"], vectors.norm(problem.b), vectors.norm(rhs)
        )
    solver = kind(rhs, problem.n, x0=x0, **options)
    if isinstance(solver, LSMR):
        solver._iterate.extremes = inf, 0.0
    drive(solver, problem, Watch())

    info = solver.info
    if solver.status is Status.NOT_FINITE:  # SciPy has no code for it, and returns NaN
        warn(info.reason.message, ConvergenceWarning)
    istop = (
        0
        if info.iter == 0 and info.grad_norm == 0.0 and info.converged
        else FLAGS.get(info.reason, 7)
    )
    return solver, solver.x if shift is None else solver.x + shift, istop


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
    """
    options = {"damp": damp, "atol": atol, "btol": btol, "conlim": conlim, "itmax": iter_lim}
    solver, x, istop = _solve(
        LSQR, A, b, x0, options | {"print_level": int(bool(show)), "wantse": bool(calc_var)}
    )
    info, x_norm = solver.info, solver._vectors.norm(None, x)
    var = solver._deviations(1.0) ** 2 if calc_var else np.zeros(len(x))
    norms = info.r_norm, info.rbar_norm, info.a_norm, info.a_cond, info.grad_norm, x_norm
    return x, istop, info.iter, *norms, var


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
    """
    options = {"damp": damp, "atol": atol, "btol": btol, "conlim": conlim, "itmax": maxiter}
    solver, x, istop = _solve(LSMR, A, b, x0, options | {"print_level": int(bool(show))})
    info, x_norm = solver.info, solver._vectors.norm(None, x)
    a_norm = other_leg(info.a_norm, solver._options.damp * sqrt(info.iter))
    return x, istop, info.iter, info.rbar_norm, info.grad_norm, a_norm, info.a_cond or 1.0, x_norm
