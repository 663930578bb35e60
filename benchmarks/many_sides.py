"""Many right-hand sides in one call, against a loop over them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

import lsqsolve
from benchmarks.harness import Row, Size, compare, race, require_close


def _against_a_loop(case: str, A: Any, B: Any, rounds: int) -> Row:
    contenders = {
        "together": lambda: lsqsolve.lsqr(A, B).x,
        "loop": lambda: np.column_stack([lsqsolve.lsqr(A, b).x for b in B.T]),
    }
    times, x = race(contenders, rounds, rest=0.2)
    require_close(x["together"], x["loop"], 1e-6, case)
    return compare(case, "a loop of lsqr", times["together"], times["loop"])


def dense_sides(size: Size) -> Iterator[Row]:
    rng, m, n = np.random.default_rng(0), size(12_000, 600), size(2_000, 100)
    A, B = rng.standard_normal((m, n)), rng.standard_normal((m, 32))
    yield _against_a_loop(f"lsqr, 32 columns, dense {m:,} x {n:,}", A, B, 1)


def sparse_sides(size: Size) -> Iterator[Row]:
    rng, m, n = np.random.default_rng(0), size(60_000, 600), size(10_000, 100)
    A = scipy.sparse.random_array((m, n), density=8 / n, format="csr", rng=rng)
    case = f"lsqr, 32 columns, CSR {m:,} x {n:,} with 8 entries a row"
    yield _against_a_loop(case, A, rng.standard_normal((m, 32)), size(2, 1))
