"""The solvers' own work, which shows where the products are cheap or left out."""

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import lsqsolve
from benchmarks import problems
from benchmarks.harness import Row, Size, Timed, best_of, compare, race, require_close
from benchmarks.problems import METHODS, NO_TESTS, Stacked, ours, scipys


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
    operator, iterations = Stacked(size(2_000_000, 20_000)), size(20, 5)
    for method in METHODS:
        solves = (
            step_loop(method, operator, iterations),
            scipys(method, operator, operator.b, iterations),
        )
        contenders = {
            name: outside_products(operator, solve)
            for name, solve in zip(("ours", "SciPy"), solves, strict=True)
        }
        times, x = best_of(contenders, size(2, 1), size.rest)
        case = f"{method.upper()}, time outside the products, n = {operator.n:,}"
        require_close(x["ours"], x["SciPy"], 1e-8, case)
        yield compare(case, f"SciPy {method}", times["ours"], times["SciPy"], pictured=True)


def _small(name: str, A: Any, b: Any, iterations: int, rounds: int) -> Iterator[Row]:
    for method in METHODS:
        contenders = {
            "ours": ours(method, A, b, iterations, reorthogonalise=0),  # or it would finish early
            "SciPy": scipys(method, A, b, iterations),
        }
        times, x = race(contenders, rounds)
        # Rounding has long since parted the two sequences of iterates; their residuals agree.
        require_close(A @ x["ours"], A @ x["SciPy"], 1e-2, name)
        yield compare(f"{method}, {name}", f"SciPy {method}", times["ours"], times["SciPy"])


def small(size: Size) -> Iterator[Row]:
    """Whole calls on small problems."""
    A, b = problems.galahad_matrix(50)
    yield from _small("GALAHAD example, n = 50", A, b, iterations=50, rounds=size(100, 1))
    A, b = problems.public("illc1850")
    yield from _small("illc1850", A, b, iterations=size(2000, 20), rounds=size(3, 1))
