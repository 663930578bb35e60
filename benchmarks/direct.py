"""Time to a solution with precond="auto", beside direct solvers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import lsqsolve
from benchmarks import problems
from benchmarks.cases import Case
from benchmarks.harness import Row, Size, best_of, compare, require_close, summarise
from benchmarks.problems import Problem
from benchmarks.products import MOST_ITERATIONS, scipy_iterations

_ACCURACY = 1e-6  # in x, that the peers must reach unless we do not
_PEERS = "SuiteSparseQR or SciPy"
_SLOW = 0.1  # seconds, above which a contender is not run again


def fixed_effects(m: int, workers: int, firms: int) -> Problem:
    """Each row has a worker and a firm, and a few firms have most of the rows."""
    rng, share = np.random.default_rng(0), 1 / np.arange(1, firms + 1)
    pairs = rng.integers(0, workers, m), workers + rng.choice(firms, m, p=share / share.sum())
    parts = np.ones(2 * m), np.column_stack(pairs).ravel(), np.arange(0, 2 * m + 1, 2)
    return sp.csr_array(parts, shape=(m, workers + firms)), rng.standard_normal(m)


def tomography(side: int) -> Problem:
    """Parallel rays from 2·side angles. A pixel is shared between the two rays nearest to it."""
    x, y = (axis.ravel() - (side - 1) / 2 for axis in np.indices((side, side)))
    angles, rays = np.linspace(0, np.pi, 2 * side, endpoint=False)[:, None], 3 * side // 2 + 2
    place = x * np.cos(angles) + y * np.sin(angles) + (rays - 1) / 2
    rows = np.floor(place).astype(int) + rays * np.arange(len(angles))[:, None]
    places = np.r_[rows, rows + 1].ravel(), np.tile(np.arange(side * side), 2 * len(angles))
    A = sp.csr_array((np.r_[1 - place % 1, place % 1].ravel(), places))
    disc = np.hypot(x, y - side / 8) < side / 4
    return A, A @ disc + 0.1 * np.random.default_rng(0).standard_normal(A.shape[0])


def _sparse_cases(size: Size) -> Iterator[tuple[str, Problem]]:
    for name in problems.PUBLIC[: size(len(problems.PUBLIC), 1)]:
        yield name, problems.public(name)
    m, side = size(30_000, 600), size(150, 10)
    yield "fixed effects", fixed_effects(m, m // 20, m // 100)
    yield f"gradient of a {side} × {side} grid", problems.gradient(side)
    yield "tomography", tomography(size(28, 6))
    yield "random", problems.random_csr(size(5000, 400), size(600, 50))


def _error(x: Any, solution: Any) -> float:
    return float(np.linalg.norm(x - solution) / np.linalg.norm(solution))


def _beside_the_faster(name: str, A: Any, b: Any, size: Size) -> Row:
    import sparseqr

    solution = lsqsolve.lsqr(A, b, precond="cholesky").x
    contenders = {"ours": lambda: lsqsolve.lsqr(A, b, precond="auto").x}
    error = _error(contenders["ours"](), solution)
    case = Case(name, A.dot, A.conj().T.dot, b, A.shape[1])
    iterations = scipy_iterations(
        "lsqr", case, lambda x: _error(x, solution), max(error, _ACCURACY)
    )
    if iterations < MOST_ITERATIONS:
        contenders["SciPy"] = lambda: sla.lsqr(A, b, 0, 0, 0, 0, iterations)[0]
    if A.dtype.kind != "c":
        entries = sp.coo_matrix(A)
        contenders["SuiteSparseQR"] = lambda: sparseqr.solve(entries, b, tolerance=-2)  # its own
    times, x = best_of(contenders, 1, size.rest)
    quick = {who: contenders[who] for who in times if who == "ours" or times[who] < _SLOW}
    times |= best_of(quick, size(5, 1))[0]
    for who in x:  # SuiteSparseQR's is not the shortest x
        require_close(A @ x[who], A @ solution, 1e-5, f"{name}, {who}")
    faster = min(set(times) - {"ours"}, key=times.__getitem__)
    row = compare(f"{name}, {A.shape[0]:,} × {A.shape[1]:,}", _PEERS, times["ours"], times[faster])
    return Row(row.case, f"{row.detail} ({faster})", row.against, row.ratio)


def sparse_solutions(size: Size) -> Iterator[Row]:
    rows = []
    for name, (A, b) in _sparse_cases(size):
        rows.append(_beside_the_faster(name, A, b, size))
        yield rows[-1]
    yield summarise('precond="auto", sparse matrices', rows)


def dense_solutions(size: Size) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for rows, columns, digits in (80_000, 900, 6), (30_000, 250, 4), (30_000, 250, 9):
        m, n = size(rows, 600), size(columns, 30)
        turn = np.linalg.qr(rng.standard_normal((n, n)))[0]
        A = rng.standard_normal((m, n)) @ (np.logspace(0, -digits, n)[:, None] * turn)
        b = rng.standard_normal(m)
        contenders = {
            "ours": lambda A=A, b=b: lsqsolve.lsqr(A, b, precond="auto").x,
            "LAPACK": lambda A=A, b=b: np.linalg.lstsq(A, b, rcond=1e-14)[0],
        }
        times, x = best_of(contenders, 1 if columns > 500 else size(3, 1), size.rest)
        case = f"dense {m:,} × {n:,} of condition 1e{digits}"
        require_close(x["ours"], x["LAPACK"], 10.0 ** (digits - 14), case)
        yield compare(case, "numpy.linalg.lstsq", times["ours"], times["LAPACK"], pictured=True)
