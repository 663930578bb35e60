"""Many right-hand sides in one call, against a loop over them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import lsqsolve
from benchmarks.harness import Row, Size, best_of, compare, require_close


def _against_a_loop(case: str, A: Any, B: Any, rounds: int) -> Row:
    contenders = {
        "together": lambda: lsqsolve.lsqr(A, B).x,
        "loop": lambda: np.column_stack([lsqsolve.lsqr(A, b).x for b in B.T]),
    }
    times, x = best_of(contenders, rounds, rest=0.2)
    require_close(x["together"], x["loop"], 1e-6, case)
    return compare(case, "a loop of lsqr", times["together"], times["loop"])


def dense_sides(size: Size) -> Iterator[Row]:
    rng, m, n = np.random.default_rng(0), size(10_000, 600), size(1_500, 100)
    A, B = rng.standard_normal((m, n)), rng.standard_normal((m, 32))
    yield _against_a_loop(f"lsqr, 32 columns, dense {m:,} x {n:,}", A, B, 1)
