"""Memory, its bandwidth, growth with n, the fallback, MPI and the import."""

import json
import os
import shutil
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import problems
from benchmarks.harness import (
    Row,
    Size,
    Timed,
    UnavailableError,
    best_of,
    compare,
    duration,
    output_of,
    require_close,
)
from benchmarks.overhead import outside_products, step_loop
from benchmarks.problems import METHODS, Stacked, ours, scipys

# Doubles moved in an iteration, per unknown, for m = 2n: u is read (2); v is scaled (2) and read
# (1); then x, w and v are read and written (6), and for LSMR h as well (2).
_TRAFFIC = {"lsqr": 11, "lsmr": 13}


def _peak_bytes(solve: Callable[[], Any]) -> int:
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def bandwidth(size: Size) -> Iterator[Row]:
    """The vector work beside NumPy's in-place scaling of a long array, on all cores."""
    operator, iterations, cores = Stacked(size(4 * 10**6, 10**5)), size(10, 3), os.cpu_count() or 1
    pieces = np.array_split(np.ones(6 * operator.n), cores)
    with ThreadPoolExecutor(cores) as pool:
        contenders: dict[str, Callable[[], Any]] = {
            "stream": lambda: list(pool.map(lambda x: np.multiply(x, -1.0, out=x), pieces))
        }
        for method in METHODS:
            for k in (iterations, 2 * iterations):  # the difference leaves out the setting up
                contenders[f"{method} {k}"] = outside_products(
                    operator, step_loop(method, operator, k)
                )
        times, _ = best_of(contenders, size(3, 1))
    stream = 2 * 8 * 6 * operator.n / times["stream"]
    for method in METHODS:
        seconds = times[f"{method} {2 * iterations}"] - times[f"{method} {iterations}"]
        reached = _TRAFFIC[method] * 8 * operator.n * iterations / seconds
        detail = f"{reached / 1e9:.0f} GB/s, {reached / stream:.0%} of {stream / 1e9:.0f} GB/s"
        yield Row(f"{method.upper()}, bandwidth of the vector work, n = {operator.n:,}", detail)


def memory(size: Size) -> Iterator[Row]:
    """Peak allocation beside SciPy's, and the growth of time and memory with n."""
    A, b = problems.gradient(size(1000, 60))
    for method in METHODS:
        mine, theirs = (_peak_bytes(solve(method, A, b, 5)) for solve in (ours, scipys))
        detail = f"{mine / 1e6:.0f} MB against {theirs / 1e6:.0f} MB"
        yield Row(f"{method}, peak memory, CSR gradient", detail, f"SciPy {method}", theirs / mine)
    for n in (size(10**6, 10**4), size(5 * 10**6, 10**5)):
        operator, iterations = Stacked(n), size(20, 3)
        solve = step_loop("lsqr", operator, iterations)
        times, _ = best_of({"ours": outside_products(operator, solve)}, size(3, 1))
        mine, theirs = _peak_bytes(solve), _peak_bytes(scipys("lsqr", operator, operator.b, 3))
        detail = (
            f"{times['ours'] / iterations / n * 1e9:.2f} ns an iteration outside the products; "
            f"{mine / n:.0f} bytes against {theirs / n:.0f}"
        )
        yield Row(f"LSQR step loop, per unknown, n = {n:,}", detail, "SciPy lsqr", theirs / mine)


def fallback(size: Size) -> Iterator[Row]:
    """The NumPy twins, on a large case and on the small ones."""
    command = [sys.executable, "-m", "benchmarks", "--json", "grid", "small"]
    for row in json.loads(output_of(command + ["--quick"] * size.quick, LSQSOLVE_PURE="1")):
        yield Row(**row | {"pictured": False})


def mpi(size: Size) -> Iterator[Row]:
    """Two ranks against one, with one thread on each."""
    launcher = shutil.which(
        "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    )
    if launcher is None or find_spec("mpi4py") is None:
        raise UnavailableError("mpi4py or mpiexec is missing")
    m = size(10**6, 10**4)

    def on(ranks: int) -> Timed:
        command = [launcher, "-n", str(ranks), sys.executable, "-m", "benchmarks.mpi_rank", str(m)]
        return Timed(*json.loads(output_of(command, OMP_NUM_THREADS="1")))

    times, x = best_of({"two": partial(on, 2), "one": partial(on, 1)}, size(2, 1))
    require_close(x["two"], x["one"], 1e-8, "MPI")
    yield compare(
        f"lsqr on 2 MPI ranks, random CSR {m:,} × {m // 10:,}", "1 rank", times["two"], times["one"]
    )


def importing(size: Size) -> Iterator[Row]:
    """The time that an import adds to numpy and attrs, with bytecode cached."""

    def timed(statement: str) -> Timed:
        script = (
            "import numpy, attrs, time; start = time.perf_counter(); "
            f"{statement}; print(time.perf_counter() - start)"
        )
        printed = output_of([sys.executable, "-c", script], PYTHONDONTWRITEBYTECODE="")
        return Timed(float(printed), None)

    statements = "import lsqsolve", "from lsqsolve import LSQR", "from lsqsolve import *"
    times, _ = best_of({each: partial(timed, each) for each in statements}, size(7, 1))
    for statement, seconds in times.items():
        yield Row(f"`{statement}`, after numpy and attrs", duration(seconds))
