"""How many products the second to eighth of a run of solves take with a Recycler."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import mean
from typing import Any

import numpy as np

import lsqsolve
from benchmarks.cases import Case, Counted, counted_cases, norm
from benchmarks.harness import Row, Size, compare_counts, summarise
from benchmarks.problems import NO_TESTS
from benchmarks.products import scipy_iterations

SOLVES = 8
RUNS = {"the same A": 0.0, "rows reweighted by 3 %": 0.03}
PEERS = "no Recycler", "SciPy lsqr"
LARGEST_DENSE = 2000  # the cases with more unknowns are diagonal


def _varied(case: Case, spread: float, rng: np.random.Generator) -> Case:
    """The case with another b, and with weights that are hidden inside its operator."""
    w, b = 1 + spread * rng.standard_normal(len(case.b)), rng.standard_normal(len(case.b))
    return replace(
        case,
        matvec=lambda v: w * case.matvec(v),
        rmatvec=lambda u: case.rmatvec(w * u),
        b=b.astype(case.b.dtype),
    )


def _solution(case: Case) -> Any:
    if case.n > LARGEST_DENSE:
        diagonal = case.matvec(np.ones(case.n))
        return diagonal * case.b / (diagonal**2 + case.damp**2)
    A = np.column_stack([case.matvec(unit) for unit in np.eye(case.n)])
    stacked = np.vstack([A, case.damp * np.eye(case.n)]) if case.damp else A
    return np.linalg.lstsq(stacked, np.pad(case.b, (0, len(stacked) - len(A))))[0]


def _peers(case: Case, x: Any) -> list[int]:
    """Their products for an error as large as that of x, or of a default solve if that is more."""
    solution = _solution(case)

    def error(x: Any) -> float:
        return norm(x - solution) / norm(solution)

    def stop_if_accurate(solver: lsqsolve.LSQR) -> None:
        if error(solver.x) <= accuracy:
            solver.stop()

    plain = Counted(case)
    accuracy = error(lsqsolve.lsqr(plain, case.b, damp=case.damp).x)
    if error(x) > accuracy:
        accuracy = error(x)
        plain.products = 2  # for a recheck
        lsqsolve.lsqr(plain, case.b, damp=case.damp, callback=stop_if_accurate, **NO_TESTS)
    return [plain.products, 2 * scipy_iterations("lsqr", case, error, accuracy) + 1]


def _rows(case: Case, spread: float) -> list[Row]:
    """One for each peer, or none if a solve does not converge."""
    rng, recycler, products = np.random.default_rng(0), lsqsolve.Recycler(), []
    for _ in range(SOLVES):
        operator = Counted(varied := _varied(case, spread, rng))
        result = lsqsolve.lsqr(operator, varied.b, damp=case.damp, precond=recycler)
        if not result.converged:
            return []
        products.append(operator.products)
    peers = zip(PEERS, _peers(varied, result.x), strict=True)
    return [compare_counts(case.name, peer, round(mean(products[1:])), n) for peer, n in peers]


def later_solves(size: Size) -> Iterator[Row]:
    """Every case with the same A, and a summary for each run and peer."""
    cases = list(counted_cases(size))
    for run, spread in RUNS.items():
        by_peer = list(zip(*filter(None, (_rows(case, spread) for case in cases)), strict=True))
        if not spread:
            yield from by_peer[0]
        for rows in by_peer:
            yield replace(summarise(f"later solves, {run}", rows), pictured=False)
