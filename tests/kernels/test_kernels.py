"""The compiled loops against their twins, and their threads."""

import os
import subprocess
import sys
from array import array
from math import fsum

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import assert_close, norm, random_problem

from lsqsolve import Operator, lsqr
from lsqsolve.kernels import _twins
from lsqsolve.spaces._base import Vectors

native = pytest.importorskip("lsqsolve.kernels._native", reason="the extension is not built")

KERNELS = {
    "square": (1, ()),
    "dot": (2, (0.5, 4.0)),
    "scale": (1, (-1.7,)),
    "combine": (2, (0.3, -2.1)),
    "advance_lsqr": (3, (0.3, -0.6, 1.4, -0.2, 0.25)),
    "advance_lsmr": (4, (0.9, 0.3, -0.6, 1.4, -0.2, 0.25)),
    "advance_pair": (5, (0.9, 0.3, -0.6, 0.7, 1.4, -0.2)),
}


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize("n", [0, 1, 2, 3, 4, 21, 16_385, 200_003])
def test_vector_loops(name, dtype, n):
    count, scalars = KERNELS[name]
    mine = list(random_problem(n, count, dtype)[0].T.copy())
    twins, eps = [x.copy() for x in mine], np.finfo(dtype).eps
    found = getattr(native, name + ("_f32" if dtype in "fF" else "_f64"))(*mine, *scalars)
    expected = getattr(_twins, name)(*twins, *scalars)
    assert_allclose(mine, twins, rtol=0, atol=40 * eps)
    found, expected = (r if isinstance(r, tuple) else (r,) for r in (found, expected))
    for place, (value, twin) in enumerate(zip(found, expected, strict=True)):
        if isinstance(twin, np.ndarray):
            assert value is mine[place]
        else:
            assert_allclose(value, twin, rtol=0, atol=100 * eps * n)


@pytest.mark.parametrize("square", [native.square_f32, _twins.square])
@pytest.mark.parametrize("size", [0.1, 1e30, 1e-30])
def test_single_precision_sums_in_double(square, size):
    x = np.full(1_000_000, size, "f")
    assert square(x) == pytest.approx(len(x) * float(x[0]) ** 2, rel=1e-12, abs=0)


def test_loops_refuse_unsuitable_buffers():
    frozen = np.ones(4)
    frozen.flags.writeable = False
    crooked = np.frombuffer(bytearray(33), offset=1)
    for y in (np.ones(5), np.ones(8)[::2], frozen, crooked):
        with pytest.raises(ValueError, match=r"equally long|contiguous|read-only"):
            native.combine_f64(y, np.ones(4), 1.0, 1.0)
    with pytest.raises(ValueError, match="k columns"):
        native.solve_projected(array("d", [1, 1, 1]), 2, 0.0)


@pytest.mark.parametrize("solve", [native.solve_projected, _twins.solve_projected])
@pytest.mark.parametrize("k", [1, 2, 30])
@pytest.mark.parametrize("damp", [0, 0.3, 1e60])
@pytest.mark.parametrize("unit", [1, 1e170, 1e-170])
def test_projected_problem(solve, k, damp, unit):
    entries = np.random.default_rng(k).uniform(0.5, 2, 2 * k + 1)
    B = np.eye(k + 1, k) * entries[:-1:2] + np.eye(k + 1, k, -1) * entries[1::2]
    H = B.T @ B + damp**2 * np.eye(k)
    y = np.linalg.solve(H, B[0])
    y_norm, reach, fit, rho_bar, phi_bar, psi_norm, a_norm, a_cond, r_norm, w_norm = solve(
        array("d", unit * entries), k, unit * damp
    )
    direction = y / norm(y)
    expected = norm(y), (direction @ np.linalg.solve(H, direction)) ** -0.5, fsum(B[0] * y) ** 0.5
    assert_allclose((y_norm * unit, reach / unit, fit), expected, rtol=1e-9)
    assert_allclose(
        np.hypot(phi_bar, psi_norm), np.hypot(norm(B @ y - np.eye(k + 1)[0]), damp * norm(y))
    )
    assert_allclose(
        abs(rho_bar * phi_bar) / unit, abs(entries[-1] * entries[-2] * y[-1]), atol=1e-15
    )
    assert_allclose(
        (a_norm / unit, a_cond), np.sqrt(np.trace(H) * np.array([1, np.trace(np.linalg.inv(H))]))
    )
    assert_allclose(r_norm, norm(B @ y - np.eye(k + 1)[0]), rtol=1e-7)
    # LSQR's directions are the columns of V R⁻¹ diag(R), here with one more column than B has.
    wider = np.c_[B, entries[-1] * np.eye(k + 1)[k]]
    assert_allclose(w_norm, np.hypot(1, norm(np.linalg.solve(H, B.T @ wider[:, k]))), rtol=1e-9)


@pytest.mark.parametrize("solve", [native.solve_projected, _twins.solve_projected])
def test_projected_residual_far_below_the_penalty(solve):
    damp = 1e-10
    assert solve(array("d", [1, 0, 0]), 1, damp)[8] == pytest.approx(damp**2, rel=1e-14, abs=0)


@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize("n", [0, 7, 140_001])
def test_length_at_every_magnitude(dtype, n):
    suffix, facts = "_f32" if dtype in "fF" else "_f64", np.finfo(dtype)
    length, x = getattr(native, "length" + suffix), random_problem(n, 0, dtype)[1]
    for size in (1.0, 2.0 ** (facts.minexp + 30), 2.0 ** (facts.maxexp - 20)):
        expected = size * norm(x.astype(complex))
        assert length(size * x) == pytest.approx(expected, rel=1e-13, abs=0)
    assert np.isnan(length(np.append(x, np.nan).astype(dtype)))


@pytest.mark.parametrize(
    ("is_safe", "dtype"), [(native.is_safe_f32, "f"), (native.is_safe_f64, "d")]
)
def test_safe_range_is_that_of_the_other_vectors(is_safe, dtype):
    vectors = Vectors(np.dtype(dtype))
    low, high = vectors.low, vectors.high
    assert all(map(is_safe, (np.nextafter(low, 1), 1.0, np.nextafter(high, 1))))
    assert not any(map(is_safe, (0.0, low, high, np.inf, np.nan)))


@pytest.mark.parametrize("dtype", "fd")
def test_long_sparse_sweep(dtype):
    """Large enough for threads, and for pairing x with its sums."""
    rng = np.random.default_rng(0)
    starts = np.concatenate([[0], np.cumsum(rng.integers(0, 24, 60_000))])
    A = sp.csr_array(
        (rng.standard_normal(starts[-1]).astype(dtype), rng.integers(0, 17_000, starts[-1]), starts)
    )
    b, weights = rng.uniform(1, 2, (2, 60_000)).astype(dtype)
    plain = Operator(A.shape, A.dot, A.T.dot)
    assert_close(
        lsqr(A, b, weights=weights).x,
        lsqr(plain, b, weights=weights).x,
        30 * np.finfo(dtype).eps ** 0.5,
    )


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
assert os.waitpid(child, 0)[1] == 0
print(native.thread_count())
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
assert native.thread_count() == 1
"""


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads through /proc")
@pytest.mark.parametrize("asked", [1, 2])
def test_threads(asked):
    settings = {"OMP_NUM_THREADS": str(asked), "OPENBLAS_NUM_THREADS": "1", "LSQSOLVE_PURE": "0"}
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", THREADS]
    printed = subprocess.check_output(command, env=os.environ | settings, timeout=120)
    assert int(printed) == min(asked, len(os.sched_getaffinity(0)))


def test_vector_sums_do_not_depend_on_the_thread_count(monkeypatch):
    x, sums = np.random.default_rng(0).standard_normal(500_000), []
    for threads in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        sums.append(native.square_f64(x))
    assert_array_equal(*sums)


@pytest.mark.parametrize(("pure", "shown"), [("1", "kernels: NumPy"), ("0", "kernels: compiled")])
def test_show_config(pure, shown):
    command = [sys.executable, "-c", "import lsqsolve; lsqsolve.show_config()"]
    assert shown in subprocess.check_output(
        command, env=os.environ | {"LSQSOLVE_PURE": pure}, text=True
    )
