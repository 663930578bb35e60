"""The problems, and the ways of calling each package for a fixed number of iterations."""

import os
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import lsqsolve
from benchmarks.harness import UnavailableError

Problem = tuple[Any, Any]

METHODS = "lsqr", "lsmr"
PUBLIC = (
    "abb313",
    "illc1033",
    "illc1850",
    "lp_e226",
    "Maragal_2",
    "PILOTNOV",
    "well1033",
    "well1850",
    "young1c",
)
NO_TESTS = {"atol": 0, "btol": 0, "conlim": 0}


def _with_b(A: Any) -> Problem:
    return A, np.random.default_rng(1).standard_normal(A.shape[0]).astype(A.dtype)


def gradient(side: int) -> Problem:
    step = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    eye = sp.eye_array(side)
    return _with_b(sp.csr_array(sp.vstack([sp.kron(eye, step, "csr"), sp.kron(step, eye, "csr")])))


def random_csr(m: int, n: int, per_row: int = 10) -> Problem:
    rng = np.random.default_rng(0)
    columns = np.sort(rng.integers(0, n, (m, per_row), dtype=np.int32)).ravel()
    starts = np.arange(0, m * per_row + 1, per_row, dtype=np.int32)
    values = rng.standard_normal(m * per_row) * np.logspace(0, -1, n)[columns]
    return _with_b(sp.csr_array((values, columns, starts), shape=(m, n)))


def dense(m: int, n: int) -> Problem:
    return _with_b(np.random.default_rng(0).standard_normal((m, n)) * np.logspace(0, -1, n))


def galahad_matrix(n: int) -> Problem:
    A = sp.vstack([sp.eye_array(n), sp.diags_array(np.arange(1.0, n + 1))])
    return sp.csr_array(A), np.ones(2 * n)


def public(name: str) -> Problem:
    """One of the public matrices, with its own b if it has one."""
    folder = Path(os.environ.get("LSQSOLVE_DATA", ""))
    if not (folder / f"{name}.mtx").exists():
        raise UnavailableError(f"{name}.mtx is not in the folder that LSQSOLVE_DATA names")
    A = sp.csr_array(scipy.io.mmread(folder / f"{name}.mtx") * 1.0)
    if not (folder / f"{name}_b.mtx").exists():
        return _with_b(A)
    return A, scipy.io.mmread(folder / f"{name}_b.mtx").ravel()


class Stacked:
    """[I; D], matrix-free and allocating nothing, with a stopwatch on its products."""

    def __init__(self, n: int) -> None:
        self.n, self.shape, self.dtype = n, (2 * n, n), np.dtype(float)
        self.d, self.b = np.linspace(1.0, 100.0, n), np.cos(np.arange(2.0 * n))
        self._u, self._v, self.seconds = np.ones(2 * n), np.ones(n), 0.0

    def matvec(self, v: Any) -> Any:
        start = perf_counter()
        self._u[: self.n] = v
        np.multiply(self.d, v, out=self._u[self.n :])
        self.seconds += perf_counter() - start
        return self._u

    def rmatvec(self, u: Any) -> Any:
        start = perf_counter()
        np.multiply(self.d, u[self.n :], out=self._v)
        self._v += u[: self.n]
        self.seconds += perf_counter() - start
        return self._v

    def serve(self, solver: Any) -> Any:
        """Drive a step object. By the protocol, the addition is part of the caller's product."""
        while action := solver.step():
            forward = action is lsqsolve.Action.FORWARD
            product = self.matvec(solver.v) if forward else self.rmatvec(solver.u)
            start = perf_counter()
            np.add(
                solver.u if forward else solver.v, product, out=solver.u if forward else solver.v
            )
            self.seconds += perf_counter() - start
        return solver.x


def ours(method: str, A: Any, b: Any, iterations: int, **options: Any) -> Callable[[], Any]:
    def solve() -> Any:
        result = getattr(lsqsolve, method)(A, b, itmax=iterations, **NO_TESTS, **options)
        assert result.info.iter == iterations
        return result.x

    return solve


def scipys(method: str, A: Any, b: Any, iterations: int, damp: float = 0.0) -> Callable[[], Any]:
    def solve() -> Any:
        x, _, done, *_ = getattr(sla, method)(A, b, damp, 0, 0, 0, iterations)
        assert done == iterations
        return x

    return solve
