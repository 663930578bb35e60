"""LSQR and LSMR against SciPy and PyLops."""

import os
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np
import scipy.sparse.linalg as sla

import lsqsolve
from benchmarks import problems
from benchmarks.harness import Row, Size, Timed, compare, race, require_close
from benchmarks.problems import NO_TESTS, Stacked, ours, pylops_lsqr, scipys

METHODS = "lsqr", "lsmr"


def outside_products(operator: Stacked, solve: Callable[[], Any]) -> Callable[[], Timed]:
    def contender() -> Timed:
        operator.seconds, start = 0.0, perf_counter()
        x = solve()
        return Timed(perf_counter() - start - operator.seconds, x)

    return contender


def step_loop(method: str, operator: Stacked, iterations: int) -> Callable[[], Any]:
    kind = getattr(lsqsolve, method.upper())
    return lambda: operator.serve(kind(operator.b, operator.n, itmax=iterations, **NO_TESTS))


def outside(size: Size) -> Iterator[Row]:
    """The time outside the caller's products."""
    operator, iterations = Stacked(size(2_000_000, 20_000)), size(50, 5)
    for method in METHODS:
        solves = (
            step_loop(method, operator, iterations),
            scipys(method, operator, operator.b, iterations),
        )
        contenders = {
            name: outside_products(operator, solve)
            for name, solve in zip(("ours", "SciPy"), solves, strict=True)
        }
        times, x = race(contenders, size(5, 1), size(2, 0) / 10)
        case = f"{method.upper()}, time outside the products, n = {operator.n:,}"
        require_close(x["ours"], x["SciPy"], 1e-8, case)
        yield compare(case, f"SciPy {method}", times["ours"], times["SciPy"], pictured=True)


def _stored(name: str, A: Any, b: Any, size: Size, pylops: bool = True) -> Iterator[Row]:
    iterations = size(30, 5)
    contenders = {method: ours(method, A, b, iterations) for method in METHODS}
    contenders |= {f"SciPy {method}": scipys(method, A, b, iterations) for method in METHODS}
    if pylops:
        contenders["PyLops lsqr"] = pylops_lsqr(A, b, iterations)
    times, x = race(contenders, size(5, 1), size(2, 0) / 10)
    faster = min((f"SciPy {method}" for method in METHODS), key=times.__getitem__)
    tolerance = np.finfo(A.dtype).eps ** 0.4
    for method in METHODS[: 2 if pylops else 1]:
        require_close(x[method], x[f"SciPy {method}"], tolerance, name)
        yield compare(f"{method}, {name}", faster, times[method], times[faster], pictured=True)
    if pylops:
        require_close(x["lsqr"], x["PyLops lsqr"], tolerance, name)
        yield compare(f"lsqr, {name}", "PyLops lsqr", times["lsqr"], times["PyLops lsqr"])


def csr(size: Size) -> Iterator[Row]:
    """Whole calls on large stored matrices."""
    side, m, n = size(1000, 60), size(10**6, 10**4), size(2000, 100)
    yield from _stored(f"CSR gradient of a {side} × {side} grid", *problems.gradient(side), size)
    yield from _stored(f"random CSR {m:,} × {m // 10:,}", *problems.random_csr(m, m // 10), size)
    yield from _stored(f"dense {10 * n:,} × {n:,}", *problems.dense(10 * n, n), size)


def layouts(size: Size) -> Iterator[Row]:
    """The same matrices in other layouts and types."""
    A, b = problems.random_csr(size(10**6, 10**4), size(10**5, 10**3))
    for name, matrix in (
        ("CSC", A.tocsc()),
        ("float32 CSR", A.astype("f")),
        ("complex CSR", A * (1 + 1j)),
    ):
        yield from _stored(f"random {name}", matrix, b.astype(matrix.dtype), size, False)
    A, b = problems.dense(size(20000, 1000), size(2000, 100))
    for name, matrix in (
        ("column-major", np.asfortranarray(A)),
        ("float32", A.astype("f")),
        ("complex", A[::2] * (1 + 1j)),
    ):
        yield from _stored(
            f"dense {name}", matrix, b[: len(matrix)].astype(matrix.dtype), size, False
        )


def small(size: Size) -> Iterator[Row]:
    """Whole calls on small problems."""
    cases = {"GALAHAD example, n = 50": (problems.galahad_matrix(50), 50, size(300, 3))}
    if (illc1850 := problems.public("illc1850")) is not None:
        cases["illc1850"] = illc1850, 2000, size(21, 1)
    for name, ((A, b), iterations, rounds) in cases.items():
        for method in METHODS:
            contenders = {
                "ours": ours(method, A, b, iterations),
                "SciPy": scipys(method, A, b, iterations),
            }
            times, x = race(contenders, rounds)
            # Rounding has long since parted the two sequences of iterates; their residuals agree.
            require_close(A @ x["ours"], A @ x["SciPy"], 1e-2, name)
            yield compare(f"{method}, {name}", f"SciPy {method}", times["ours"], times["SciPy"])


def blas_caller(size: Size) -> Iterator[Row]:
    """A caller whose products run on BLAS's threads, with vectors long enough for ours."""
    A, b = problems.dense(size(400_000, 2000), 50)
    operator, iterations = sla.aslinearoperator(A), size(20, 3)
    contenders = {
        "ours": ours("lsqr", operator, b, iterations),
        "SciPy": scipys("lsqr", operator, b, iterations),
    }

    def one_thread() -> Any:
        with patch.dict(os.environ, OMP_NUM_THREADS="1"):  # BLAS has read it already
            return contenders["ours"]()

    times, x = race(contenders | {"one thread": one_thread}, size(9, 1))
    case = f"lsqr, the caller's BLAS products on a dense {len(A):,} × 50"
    require_close(x["ours"], x["SciPy"], 1e-8, case)
    yield compare(case, "SciPy lsqr", times["ours"], times["SciPy"])
    yield compare(case, "our kernels on one thread", times["ours"], times["one thread"])
