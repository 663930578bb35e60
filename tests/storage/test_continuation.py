"""A solver that is copied, pickled or saved goes on as the original would."""

import copy
import io
import os
import pickle
import subprocess
import sys
import time

import numpy as np
import pytest
from problems import SOLVERS, assert_close, drive, galahad, make, serve

from lsqsolve import LSMR, LSQR, LSRT, LSTR, Status, load, run

A, b = galahad(8)

CASES = [
    (LSQR, {"wantse": True, "history": True, "itn_test": 3}),
    (LSQR, {"x0": np.full(8, 0.1), "damp": 0.5, "dtype": "float32"}),
    (LSMR, {"local_size": 3, "dtype": "complex128"}),
    (LSTR, {}),
    (LSTR, {"extra_vectors": 3, "local_size": 2, "fraction_opt": 0.99}),
    (LSRT, {}),
    (LSRT, {"extra_vectors": 20, "p": 2.5}),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "solve.checkpoint"


@pytest.mark.parametrize(("kind", "options"), CASES)
@pytest.mark.parametrize("how", ["file", "pickle", "deepcopy", "copy"])
def test_every_single_step(kind, options, how, path):
    def through(solver):
        if how == "file":
            solver.save(path)
            return load(path)
        duplicate = (
            pickle.loads(pickle.dumps(solver)) if how == "pickle" else getattr(copy, how)(solver)
        )
        for vector in (solver.u, solver.v, solver.x):
            vector[:] = np.nan
        return duplicate

    def solve_twice(through):
        solver, ends = through(make(kind, b, 8, **options)), []
        for _ in range(2):
            while solver.step():
                solver = through(solver)
                serve(solver, A, b)
                solver = through(solver)
            solver = through(solver)
            se = getattr(solver, "se", None)
            ends.append(
                (solver.x.tobytes(), solver.info, solver.history, se is None or se.tobytes())
            )
            if kind in (LSQR, LSMR):
                solver.resume(atol=0)
            else:
                solver.restart(0.3)
            solver = through(solver)
        return ends

    assert solve_twice(through) == solve_twice(lambda solver: solver)


CHILD = """
import sys, numpy as np, lsqsolve
A = np.vstack([np.eye(8), np.diag(np.arange(1.0, 9))])
for path in sys.argv[1:]:
    sys.stdout.buffer.write(lsqsolve.run(lsqsolve.load(path), A, np.ones(16)).x)
"""


@pytest.mark.parametrize("pure", ["0", "1"])
def test_another_process_with_or_without_kernels(pure, tmp_path):
    solvers = {tmp_path / kind.__name__: make(kind, b, 8) for kind in SOLVERS}
    for path, solver in solvers.items():
        for _ in range(11):
            solver.step()
            serve(solver, A, b)
        solver.save(path)
    command, environment = (
        [sys.executable, "-c", CHILD, *solvers],
        os.environ | {"LSQSOLVE_PURE": pure},
    )
    solutions = np.frombuffer(subprocess.check_output(command, env=environment)).reshape(-1, 8)
    same_kernels = pure == (os.environ.get("LSQSOLVE_PURE") or "0")
    for x, solver in zip(solutions, solvers.values(), strict=True):
        assert_close(x, run(solver, A, b).x, 0 if same_kernels else 1e-9)


def test_time_spent_counts_and_time_on_disk_does_not(path):
    def status_after(spent, on_disk):
        solver = LSQR(b, 8, time_limit=0.5)
        solver.step()
        time.sleep(spent)
        solver.save(path)
        time.sleep(on_disk)
        solver = load(path)
        serve(solver, A, b)
        drive(solver, A, b)
        return solver.status

    assert (status_after(0.51, 0), status_after(0, 0.51)) == (Status.TIME_LIMIT, Status.CONVERGED)


def test_the_log_goes_on(path):
    with open(os.devnull, "w") as stream:
        solver = LSQR(b, 8, print_level=1, out=stream)
        solver.save(path)
        assert pickle.loads(pickle.dumps(solver)).status is Status.START
    out = io.StringIO()
    drive(load(path, out=out), A, b)
    assert "CONVERGED" in out.getvalue()
