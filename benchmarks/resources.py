"""Memory, the fallback, MPI and the import."""

import json
import os
import shutil
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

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
from benchmarks.problems import METHODS, ours, scipys


def _peak_bytes(solve: Callable[[], Any]) -> int:
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def memory(size: Size) -> Iterator[Row]:
    """Peak allocation beside SciPy's."""
    A, b = problems.gradient(size(1000, 60))
    for method in METHODS:
        mine, theirs = (_peak_bytes(solve(method, A, b, 5)) for solve in (ours, scipys))
        detail = f"{mine / 1e6:.0f} MB against {theirs / 1e6:.0f} MB"
        yield Row(f"{method}, peak memory, CSR gradient", detail, f"SciPy {method}", theirs / mine)


def fallback(size: Size) -> Iterator[Row]:
    """The NumPy twins, on a large case and on the small ones."""
    command = [sys.executable, "-m", "benchmarks", "--json", "grid", "small"]
    for row in json.loads(output_of(command + ["--quick"] * size.quick, LSQSOLVE_PURE="1")):
        if row["case"].startswith("lsqr"):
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

    times, x = best_of({"two": partial(on, 2), "one": partial(on, 1)}, 1)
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

    statements = "import lsqsolve", "from lsqsolve import lsqr"
    times, _ = best_of({each: partial(timed, each) for each in statements}, size(3, 1))
    for statement, seconds in times.items():
        yield Row(f"`{statement}`, after numpy and attrs", duration(seconds))
