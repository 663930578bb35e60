"""How many products blls asks for with x ≥ 0, beside SciPy's solvers for the same accuracy."""

import contextlib
import inspect
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.optimize as so
import scipy.sparse.linalg as sla

import lsqsolve
from benchmarks.cases import Case, Counted, counted_cases, fft_deblurring, norm, of_matrix
from benchmarks.harness import Row, Size, compare_counts, summarise
from tests.inverse_problems import inverse

ACCURACY = 1e-7  # of the projected gradient, relative to that at x = 0


class _OverError(Exception):
    """Ends a solve."""


class _Trial:
    """One solver on one case. The products that judge an x are not counted."""

    def __init__(self, case: Case, most_products: int) -> None:
        self.case, self._most_products, self.is_accurate = case, most_products, False
        self.operator, self.on_product = Counted(case, self._before_product), lambda: None
        self._target = ACCURACY * self._projected_gradient(np.zeros(case.n))

    def _projected_gradient(self, x: Any) -> float:
        """By a short projected step, which is fair to a solver that only nears the bounds."""
        curvature = self.case.a_norm**2 + self.case.damp**2
        descent = self.case.residual_and_gradient(x, self.case.damp)[1]
        return float(norm(np.maximum(descent, -curvature * x)))

    def judge(self, x: Any) -> None:
        self.is_accurate = self._projected_gradient(x) <= self._target
        if self.is_accurate:
            raise _OverError

    def _before_product(self) -> None:
        self.on_product()
        if self.operator.products >= self._most_products:
            raise _OverError


def _blls(trial: _Trial) -> None:
    lsqsolve.blls(
        trial.operator,
        trial.case.b,
        bounds=(0, np.inf),
        damp=trial.case.damp,
        ctest=1,
        callback=lambda solver: trial.judge(solver.x),
    )


def _lbfgsb(trial: _Trial) -> None:
    A, b, damp = trial.operator, trial.case.b, trial.case.damp

    def objective(x: Any) -> tuple[float, Any]:
        r = A.matvec(x) - b
        gradient = A.rmatvec(r) + damp**2 * x
        trial.judge(x)
        return (r @ r + damp**2 * (x @ x)) / 2, gradient

    endless = {"ftol": 0, "gtol": 0, "maxiter": 10**9, "maxfun": 10**9}
    start, bounds = np.zeros(A.shape[1]), so.Bounds(0, np.inf)
    so.minimize(objective, start, method="L-BFGS-B", jac=True, bounds=bounds, options=endless)


def _lsq_linear(trial: _Trial) -> None:
    A, damp, (m, n), judged = trial.operator, trial.case.damp, trial.operator.shape, [None]

    def watch() -> None:
        frame = inspect.currentframe()  # SciPy has no callback, so x is read from its frame
        while frame and frame.f_code.co_name != "trf_linear":
            frame = frame.f_back
        if frame and (x := frame.f_locals["x"]) is not judged[0]:
            judged[0] = x
            trial.judge(x)

    stacked = sla.LinearOperator(
        (m + n, n),
        lambda v: np.r_[A.matvec(v), damp * v],
        lambda u: A.rmatvec(u[:m]) + damp * u[m:],
        dtype=float,
    )
    trial.on_product, b = watch, np.r_[trial.case.b, np.zeros(n)]
    trial.judge(
        so.lsq_linear(stacked, b, (0, np.inf), tol=1e-15, lsmr_tol="auto", max_iter=10**6).x
    )


def _run(solve: Callable[[_Trial], None], case: Case, size: Size) -> _Trial:
    trial = _Trial(case, size(10_000, 300))
    with contextlib.suppress(_OverError):
        solve(trial)
    return trial


def _cases(size: Size) -> Iterator[Case]:
    yield from (case for case in counted_cases(size, size(2000, 60)) if case.b.dtype.kind == "f")
    scan = inverse("tomography, many views", size(32, 6))
    name = f"tomography, {scan.A.shape[1]:,} pixels"
    yield of_matrix(name, scan.A, scan.data(0.01), damp=0.01 * scan.s[0])
    yield fft_deblurring(size(64, 8))


def non_negative(size: Size) -> Iterator[Row]:
    """Every case beside L-BFGS-B, and a summary for each peer."""
    rows: dict[str, list[Row]] = {"L-BFGS-B": [], "lsq_linear": []}
    for case in _cases(size):
        ours = _run(_blls, case, size)
        if not ours.is_accurate:
            raise AssertionError(f"{case.name}: blls did not reach the accuracy")
        for peer, solve in ("L-BFGS-B", _lbfgsb), ("lsq_linear", _lsq_linear):
            theirs = _run(solve, case, size)
            counts = ours.operator.products, theirs.operator.products
            row = compare_counts(f"blls, {case.name}", f"SciPy {peer}", *counts)
            note = "" if theirs.is_accurate else "; SciPy had not got there"
            rows[peer].append(replace(row, detail=row.detail + note))
        yield rows["L-BFGS-B"][-1]
    for each in rows.values():
        yield summarise("blls, products over all cases", each)
        finished = [row for row in each if ";" not in row.detail]
        if finished:
            yield summarise("blls, products over the cases that SciPy finishes", finished)
