"""Drop-in replacements for ``scipy.sparse.linalg.lsqr`` and ``lsmr``."""

from math import inf, sqrt
from typing import Any

import numpy as np

from lsqsolve._warn import warn
from lsqsolve.drivers._inputs import Inputs, Problem
from lsqsolve.drivers._launch import solve_quietly
from lsqsolve.krylov._point import other_leg
from lsqsolve.protocol import ConvergenceWarning, Status
from lsqsolve.solvers._lsmr import FLAGS, LSMR, use_papers_condition
from lsqsolve.solvers._lsqr import LSQR, deviations
from lsqsolve.solvers._solver import stepper_of

__all__ = ["lsmr", "lsqr"]


def _solve(
    kind: type[LSQR] | type[LSMR], A: Any, b: Any, x0: Any, given: dict[str, Any]
) -> tuple[Any, Any, int]:
    """Return the finished solver, x and istop."""
    A = A if hasattr(A, "matvec") or hasattr(A, "tocsr") else np.atleast_2d(A)
    b, x0 = (None if x is None else np.atleast_1d(np.asarray(x).squeeze()) for x in (b, x0))
    inputs = Inputs(Problem(A, b), x0)
    dtype, (m, n) = np.result_type(inputs.vectors().dtype, np.float64), inputs.matrix.shape

    options = {"damp": 0.0, "atol": 1e-6, "btol": 1e-6, "conlim": 1e8}
    options |= {name: value for name, value in given.items() if value is not None}
    options["damp"] = abs(options["damp"])
    options["conlim"] = 0.0 if options["conlim"] in (inf, -inf) else max(options["conlim"], 0.0)
    limit = options.pop("itmax", 2 * n if kind is LSQR else min(m, n))
    options["itmax"] = int(min(max(limit, 0), 2**62))

    # SciPy damps x − x0, which is our problem for the correction to x0.
    solver, x = solve_quietly(
        kind,
        Problem(A, b),
        options,
        dtype=dtype,
        x0=x0,
        shifting=bool(options["damp"]),
        prepare=use_papers_condition if kind is LSMR else None,
    )

    info = solver.info
    if solver.status is Status.NOT_FINITE:  # SciPy has no code for it, and returns NaN
        warn(info.reason.message, ConvergenceWarning)
    istop = (
        0
        if info.iter == 0 and info.grad_norm == 0.0 and info.converged
        else FLAGS.get(info.reason, 7)
    )
    return solver, x, istop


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
    info, x_norm = solver.info, stepper_of(solver).vectors.norm(None, x)
    var = deviations(solver, 1.0) ** 2 if calc_var else np.zeros(len(x))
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
    info, x_norm = solver.info, stepper_of(solver).vectors.norm(None, x)
    a_norm = other_leg(info.a_norm, abs(damp or 0.0) * sqrt(info.iter))
    return x, istop, info.iter, info.rbar_norm, info.grad_norm, a_norm, info.a_cond or 1.0, x_norm
