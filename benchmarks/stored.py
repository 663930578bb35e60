"""Whole calls on large stored matrices, for a fixed number of iterations."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks import problems
from benchmarks.harness import (
    Row,
    Size,
    Timed,
    UnavailableError,
    best_of,
    compare,
    output_of,
    require_close,
)
from benchmarks.problems import METHODS, Problem, ours, scipys


def _beside_scipy(
    name: str,
    problem: Problem,
    size: Size,
    iterations: int = 30,
    methods: Sequence[str] = ("lsqr",),
) -> Iterator[Row]:
    """Each of our methods against the faster of SciPy's."""
    (A, b), iterations = problem, size(iterations, 5)
    contenders = {method: ours(method, A, b, iterations) for method in methods}
    peers = {f"SciPy {method}": scipys(method, A, b, iterations) for method in METHODS}
    times, x = best_of(contenders | peers, size(2, 1), size.rest)
    faster = min(peers, key=times.__getitem__)
    for method in methods:
        require_close(x[method], x[f"SciPy {method}"], np.finfo(A.dtype).eps ** 0.4, name)
        case = f"{method}, {name}"
        yield compare(case, "SciPy", times[method], times[faster], pictured=method == "lsqr")


def _grid(size: Size) -> tuple[str, Problem]:
    side = size(1000, 60)
    return f"CSR gradient of a {side} × {side} grid", problems.gradient(side)


def _random(size: Size) -> tuple[str, Problem]:
    m = size(10**6, 10**4)
    return f"random CSR {m:,} × {m // 10:,}", problems.random_csr(m, m // 10)


def grid(size: Size) -> Iterator[Row]:
    name, problem = _grid(size)
    yield from _beside_scipy(name, problem, size, methods=METHODS)


def csr(size: Size) -> Iterator[Row]:
    name, problem = _random(size)
    yield from _beside_scipy(name, problem, size)


def dense(size: Size) -> Iterator[Row]:
    n = size(2000, 100)
    yield from _beside_scipy(f"dense {10 * n:,} × {n:,}", problems.dense(10 * n, n), size, 20)


def layouts(size: Size) -> Iterator[Row]:
    """Other types and layouts, at half the size."""
    m, n = size(500_000, 10**4), size(1400, 100)
    sparse, full = problems.random_csr(m, m // 10), problems.dense(10 * n, n)
    for name, (A, b), convert in (
        ("random float32 CSR", sparse, lambda A: A.astype("f")),
        ("random CSC", sparse, lambda A: A.tocsc()),
        ("dense column-major", full, np.asfortranarray),
        ("dense float32", full, lambda A: A.astype("f")),
    ):
        A = convert(A)
        for row in _beside_scipy(name, (A, b.astype(A.dtype)), size, 20):
            yield Row(row.case, row.detail, row.against, row.ratio)


def _petsc_lsqr(folder: Path, iterations: int) -> Timed:
    """Debian builds petsc4py for its own Python and Open MPI, and keeps it off the module path."""
    found = sorted(Path("/usr/lib/petscdir").glob("*/*-real/lib/python3/dist-packages"))
    launcher = shutil.which("mpiexec.openmpi")
    if not found or launcher is None:
        raise UnavailableError("Debian's python3-petsc4py-real is not installed")
    script = Path(__file__).with_name("petsc_rank.py")
    printed = output_of(
        [launcher, "-n", "2", "/usr/bin/python3", str(script), str(folder), str(iterations)],
        PYTHONPATH=str(found[-1]),
        OMP_NUM_THREADS="1",
        OPENBLAS_NUM_THREADS="1",
        OMPI_ALLOW_RUN_AS_ROOT="1",
        OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
        OMPI_MCA_rmaps_base_oversubscribe="1",
        OMPI_MCA_btl="self,vader",  # shared memory
        OMPI_MCA_oob_tcp_if_include="lo",
    )
    return Timed(float(printed), np.load(folder / "x.npy"))


def petsc(size: Size) -> Iterator[Row]:
    iterations = size(30, 5)
    for name, (A, b) in (make(size) for make in (_grid, _random)[: size(2, 1)]):
        A.sum_duplicates()  # PETSc would keep only one of them
        with tempfile.TemporaryDirectory() as folder:
            for part in "shape", "indptr", "indices", "data":
                np.save(Path(folder, part), getattr(A, part))
            np.save(Path(folder, "b"), b)
            theirs = _petsc_lsqr(Path(folder), iterations)
        times, x = best_of({"ours": ours("lsqr", A, b, iterations)}, size(2, 1))
        require_close(x["ours"], theirs.answer, 1e-8, name)
        against = "PETSc on 2 ranks"
        yield compare(f"lsqr, {name}", against, times["ours"], theirs.seconds, pictured=True)
