"""Gram–Schmidt against a block of rows, compiled and in NumPy."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import random_problem

from lsqsolve.kernels import _twins

native = pytest.importorskip("lsqsolve.kernels._native", reason="the extension is not built")

each_source = pytest.mark.parametrize("source", [native, _twins], ids=["compiled", "twin"])


def kernel(source, name, dtype):
    suffix = "" if source is _twins else "_f32" if dtype in "fF" else "_f64"
    return getattr(source, name + suffix)


def block(count, n, dtype):
    """A row more than is used, full of NaN; a vector; and coefficients in double precision."""
    columns, v = random_problem(n, count + 1, dtype)
    rows, wide = columns.T.copy(), np.result_type(dtype, float)
    rows[count] = np.nan
    return rows, v, random_problem(count + 1, 0, wide)[1]


@each_source
@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize(
    ("count", "n"), [(0, 5), (3, 0), (1, 1), (8, 2), (11, 3), (70, 21), (37, 8_195), (5, 270_001)]
)
def test_both_products_are_in_double_precision(source, dtype, count, n):
    rows, v, coefficients = block(count, n, dtype)
    used, out = rows[:count].astype(coefficients.dtype), coefficients.copy()
    assert kernel(source, "overlaps", dtype)(rows, count, v, out) is out
    assert_allclose(out[:count], used.conj() @ v, rtol=0, atol=1e-14 * n)
    assert out[count] == coefficients[count]

    expected = v - coefficients[:count] @ used
    assert kernel(source, "subtract_rows", dtype)(rows, count, coefficients, v) is v
    assert_allclose(v, expected, rtol=np.finfo(dtype).eps, atol=1e-13 * count)


@pytest.mark.parametrize("dtype", "fD")
def test_bits_do_not_depend_on_the_thread_count(dtype, monkeypatch):
    results = []
    for threads in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        rows, v, out = block(41, 20_003, dtype)
        kernel(native, "overlaps", dtype)(rows, 41, v, out)
        results.append([*out, *kernel(native, "subtract_rows", dtype)(rows, 41, out, v)])
    assert_array_equal(*results)


@each_source
def test_single_precision_rows_are_not_widened_whole(source):
    rows, v, out = np.ones((40, 200_000), "f"), np.ones(200_000, "f"), np.zeros(40)
    tracemalloc.start()
    kernel(source, "overlaps", "f")(rows, 40, v, out)
    kernel(source, "subtract_rows", "f")(rows, 40, out, v)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (1000 if source is native else 2e6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"count": 4}, "that many"),
        ({"count": -1}, "that many"),
        ({"out": np.ones(2)}, "that many"),
        ({"v": np.ones(6)}, "equally long"),
        ({"rows": np.ones(15)}, "equally long"),
        ({"rows": np.ones((5, 3)).T}, "contiguous"),
        ({"v": np.ones(5, complex)}, "one dtype"),
        ({"out": np.ones(3, "f")}, "double precision"),
        ({"v": np.frombuffer(bytearray(41), offset=1)}, "aligned"),
    ],
)
def test_unsuitable_arrays_are_refused(change, message):
    good = {"rows": np.ones((3, 5)), "count": 3, "v": np.ones(5), "out": np.ones(3)}
    rows, count, v, out = (good | change).values()
    with pytest.raises(ValueError, match=message):
        native.overlaps_f64(rows, count, v, out)
    with pytest.raises(ValueError, match=message):
        native.subtract_rows_f64(rows, count, out, v)
