"""How many products LSQR and LSMR ask for, beside SciPy's for the same accuracy."""

import contextlib
import inspect
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import scipy.sparse.linalg as sla

import lsqsolve
from benchmarks.cases import Case, Counted, counted_cases
from benchmarks.harness import Row, Size, compare_counts, summarise
from benchmarks.problems import METHODS

# A last iteration may gain many digits at once. The peer need not follow beyond this.
FINEST = 1e-10
MOST_ITERATIONS = 10_000


class _AccurateError(Exception):
    """Ends a peer's solve."""


def scipy_iterations(
    method: str, case: Case, error: Callable[[Any], float], accuracy: float
) -> int:
    """The first iteration at which the error of SciPy's x is this small, or else its last."""
    solve, iterations = getattr(sla, method), 0

    def watch() -> None:
        nonlocal iterations
        frame = inspect.currentframe()  # SciPy has no callback, so x is read from its frame
        while frame.f_code is not solve.__code__:
            frame = frame.f_back
        if iterations and error(frame.f_locals["x"]) <= accuracy:
            raise _AccurateError
        iterations += 1

    with contextlib.suppress(_AccurateError):
        solve(Counted(case, watch), case.b, case.damp, 0, 0, 0, MOST_ITERATIONS)
    return iterations


def _count(method: str, case: Case) -> tuple[Row, bool]:
    """The row for one case, and whether lsqsolve converged."""
    operator = Counted(case)
    result = getattr(lsqsolve, method)(operator, case.b, damp=case.damp)
    accuracy = max(case.backward_error(result.x), FINEST)
    iterations = scipy_iterations(method, case, case.backward_error, accuracy)
    name = f"{method}, {case.name}"
    row = compare_counts(name, f"SciPy {method}", operator.products, 2 * iterations + 1)
    notes = [row.detail, f"backward error {accuracy:.0e}"]
    if not result.info.converged:
        notes.append(f"lsqsolve ended with {result.status.name}")
    if iterations == MOST_ITERATIONS:
        notes.append("SciPy had not got there")
    return replace(row, detail="; ".join(notes)), result.info.converged


def beside_scipy(size: Size) -> Iterator[Row]:
    """Every case for LSQR, and a summary for each method."""
    cases = list(counted_cases(size))
    for method in METHODS:
        counts = [_count(method, case) for case in cases]
        if method == "lsqr":
            yield from (row for row, _ in counts)
        solved = [row for row, converged in counts if converged]
        yield summarise(f"{method}, products over the cases that converge", solved)
