"""The thread pool: how many threads it uses, and how it meets a fork."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lsqsolve._limits import cpu_quota

native = pytest.importorskip("lsqsolve.kernels._native", reason="the extension is not built")


def run_with_kernels(script, threads):
    settings = {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1", "LSQSOLVE_PURE": "0"}
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, env=os.environ | settings, timeout=120)


THREADS = """
import os, sys, zlib
import numpy as np
from lsqsolve import lsqr
from lsqsolve.kernels._select import native

def bits():
    rng = np.random.default_rng(0)
    return zlib.crc32(lsqr(rng.standard_normal((150_000, 6)), rng.standard_normal(150_000)).x)

def threads():
    return len(os.listdir("/proc/self/task"))

before = threads()
lsqr(np.eye(50), np.ones(50))
assert threads() == before, "a short vector started a thread"
first = bits()
assert threads() == before + native.thread_count() - 1
assert all(bits() == first for _ in range(5))
if (child := os.fork()) == 0:
    os._exit(bits() != first or threads() != native.thread_count())
assert threads() == before, "Python 3.12 would have warned of the helpers"
assert os.waitpid(child, 0)[1] == 0
assert bits() == first and threads() == before + native.thread_count() - 1
print(native.thread_count())
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
assert native.thread_count() == 1
"""


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads through /proc")
@pytest.mark.parametrize("asked", [1, 2])
def test_threads(asked):
    printed = run_with_kernels(THREADS, threads=asked)
    assert int(printed) == min(asked, len(os.sched_getaffinity(0)), cpu_quota() or asked)


def test_vector_sums_do_not_depend_on_the_thread_count(monkeypatch):
    x, sums = np.random.default_rng(0).standard_normal(1_100_000), []
    for threads in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        sums.append(native.square_f64(x))
    assert_array_equal(*sums)


LIMITED = """
import os
import numpy as np
import lsqsolve
from threadpoolctl import threadpool_info, threadpool_limits

def ours():
    (library,) = (each for each in threadpool_info() if each["user_api"] == "lsqsolve")
    return library["num_threads"]

def helpers_after_a_solve():
    lsqsolve.lsqr(np.ones((150_000, 2)), np.ones(150_000))
    return len(os.listdir("/proc/self/task")) - 1

usual = ours()
with threadpool_limits(1):  # before the solvers have been imported
    assert (ours(), helpers_after_a_solve()) == (1, 0)
assert (ours(), helpers_after_a_solve()) == (usual, usual - 1)
os.environ["OMP_NUM_THREADS"] = "1"
assert ours() == 1
with threadpool_limits(usual, user_api="lsqsolve"):
    assert ours() == usual
"""


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads through /proc")
@pytest.mark.parametrize("first", ["lsqsolve", "threadpoolctl"])
def test_threadpoolctl_limits_are_obeyed_and_lifted(first):
    pytest.importorskip("threadpoolctl")
    run_with_kernels(f"import {first}{LIMITED}", threads=2)


def test_a_quota_caps_every_request(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    native.set_cpu_quota(1)
    try:
        assert native.thread_count() == 1
        native.set_thread_count(2)
        assert native.thread_count() == 1
    finally:
        native.set_cpu_quota(cpu_quota() or 0)
        native.set_thread_count(0)
