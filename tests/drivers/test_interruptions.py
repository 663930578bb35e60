"""Runs with checkpoint= that are cut short."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from problems import assert_close, each_solver, galahad, one_call, scaling_name

from lsqsolve import (
    LSMR,
    LSQR,
    LSTR,
    CheckpointError,
    ConvergenceWarning,
    Operator,
    load,
    lsmr,
    lsqr,
    lstr,
    run,
)

A, b = galahad(12)
PLAIN = Operator(A.shape, A.dot, A.T.dot)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "solve.npz"


def failing_at(calls, fail):
    left = iter(range(calls - 1, -(10**6), -1))

    def product(function):
        return lambda x: (next(left) == 0 and fail()) or function(x)

    return Operator(A.shape, product(A.dot), product(A.T.dot))


def lose_the_device():
    raise ConnectionError("the device is gone")


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


@each_solver
@pytest.mark.parametrize("calls", [1, 2, 3, 10, 21])
@pytest.mark.parametrize(
    ("fail", "error"), [(lose_the_device, ConnectionError), (press_ctrl_c, KeyboardInterrupt)]
)
@pytest.mark.parametrize("scaled", [False, True])
def test_failure_in_a_product(kind, calls, fail, error, scaled, path):
    options = (
        {"weights": np.linspace(1, 2, 24), scaling_name(kind): np.linspace(1, 2, 12)}
        if scaled
        else {}
    )
    options |= (
        {"damp": 0.3, "x0": np.full(12, 0.1)} if kind in (LSQR, LSMR) else {"extra_vectors": 0}
    )
    for count in (calls, 1):  # the second time, in the very product that was owed
        with pytest.raises(error):
            one_call(kind, failing_at(count, fail), b, checkpoint=path, **options)
    assert load(path).info.products >= calls
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    resumed, whole = (
        one_call(kind, PLAIN, b, checkpoint=path, **options),
        one_call(kind, PLAIN, b, **options),
    )
    assert_array_equal(resumed.x, whole.x)
    assert resumed.info == whole.info


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_ctrl_c_inside_a_step_waits_for_its_end(path, layout):
    class Impatient:
        def write(self, text):
            if text.split()[:1] == ["5"]:
                press_ctrl_c()

    with pytest.raises(KeyboardInterrupt):
        run(LSMR(b, 12, print_level=1, out=Impatient()), layout(A), b, checkpoint=path)
    assert load(path).info.iter == 5
    whole = run(LSMR(b, 12), layout(A), b)
    assert_array_equal(lsmr(layout(A), b, checkpoint=path).x, whole.x)


def test_resuming_with_a_shifted_guess(path):
    options = {"precond": np.tri(12), "x0": np.full(12, 0.1), "damp": 0.2}
    with pytest.raises(ConnectionError):
        lsqr(failing_at(9, lose_the_device), b, checkpoint=path, **options)
    with pytest.raises(ValueError, match="pass the same precond="):
        run(load(path), PLAIN, b)
    assert_array_equal(run(load(path), PLAIN, b, precond=np.tri(12)).x, lsqr(PLAIN, b, **options).x)


@each_solver
def test_a_finished_checkpoint(kind, path):
    with pytest.warns(ConvergenceWarning):
        one_call(kind, A, b, itmax=4, checkpoint=path)
    result = one_call(kind, A, b, checkpoint=path)
    assert_close(result.x, one_call(kind, A, b).x, 1e-7)
    again = one_call(kind, failing_at(1, lose_the_device), b, checkpoint=path)
    assert_array_equal(again.x, result.x)


def test_not_finite_does_not_spoil_the_checkpoint(path):
    spoilt = Operator(A.shape, lambda v: A @ v if load(path).info.iter < 4 else np.nan * b, A.T.dot)
    with pytest.warns(ConvergenceWarning, match="NOT_FINITE"):
        lsqr(spoilt, b, checkpoint=path, checkpoint_every=0)
    assert_array_equal(lsqr(PLAIN, b, checkpoint=path).x, lsqr(PLAIN, b).x)


def test_another_problem_is_refused_and_the_file_kept(path):
    lstr(A, b, radius=1, checkpoint=path)
    before = path.read_bytes()
    for change, message in [
        ({"b": -b}, "b is not"),
        ({"A": A[::-1]}, "A is not"),
        ({"A": A[1:], "b": b[1:]}, "shape"),
        ({"radius": 2}, "radius=1.0, not 2.0"),
        ({"weights": 2 * b}, "without weights"),
        ({"dtype": "float32"}, "float64"),
    ]:
        with pytest.raises(CheckpointError, match=message):
            lstr(**{"A": A, "b": b, "radius": 1} | change, checkpoint=path)
    with pytest.raises(CheckpointError, match="began as LSTR"):
        lsqr(A, b, checkpoint=path)
    assert path.read_bytes() == before


def test_a_disk_that_fills_up_does_not_cost_the_solve(path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="nowhere"):
        lsqr(A, b, checkpoint=path.parent / "nowhere" / "solve.npz")
    with pytest.warns(RuntimeWarning, match="checkpoint was not written"):
        result = lsqr(
            A,
            b,
            checkpoint=path,
            callback=lambda _: monkeypatch.setattr(os, "fsync", lambda _: lose_the_device()),
        )
    assert result.info.converged


CHILD = """
import sys, numpy as np, lsqsolve
A, b = np.vstack([np.eye(60), np.diag(np.arange(1.0, 61))]), np.ones(120)
options = {"lstr": {"radius": 1, "extra_vectors": 0}, "lsmr": {}}[sys.argv[2]]
getattr(lsqsolve, sys.argv[2])(A, b, checkpoint=sys.argv[1], checkpoint_every=0, **options)
"""


@pytest.mark.parametrize(("kind", "options"), [(LSTR, {"extra_vectors": 0}), (LSMR, {})])
def test_killed_at_random_moments(kind, options, path):
    rng, (A, b), progress = np.random.default_rng(0), galahad(60), [0]
    expected, copied = one_call(kind, A, b, **options).x, path.with_name("copy.npz")

    def products_saved():
        return load(path).info.products if path.exists() else 0

    for _ in range(3):
        with subprocess.Popen([sys.executable, "-c", CHILD, path, kind.__name__.lower()]) as child:
            while child.poll() is None and products_saved() == progress[-1]:
                time.sleep(0.01)
            time.sleep(rng.uniform(0, 0.02))
            child.kill()
        progress.append(products_saved())
        copied.write_bytes(path.read_bytes())
        assert_array_equal(one_call(kind, A, b, checkpoint=copied, **options).x, expected)
    assert 0 < progress[1] < progress[-1]
