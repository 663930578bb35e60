"""Reading bounds, and the operations of a box."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lsqsolve.spaces._box import Box
from lsqsolve.spaces._numpy import numpy_vectors

inf = np.inf


def read(bounds, n=3, dtype="float64"):
    return Box.read(bounds, n, numpy_vectors(np.dtype(dtype)))


@pytest.mark.parametrize(
    "bounds",
    [
        (0, inf),
        [0.0, None],
        ([0, 0, 0], np.float32(inf)),
        np.array([[0, 0, 0], [inf, inf, inf]]),
        SimpleNamespace(lb=np.zeros(1), ub=np.full(1, inf)),
    ],
)
def test_the_forms_of_one_box(bounds):
    box = read(bounds)
    assert_array_equal([box.lower, box.upper], [[0, 0, 0], [inf, inf, inf]])


@pytest.mark.parametrize(
    ("bounds", "error", "message"),
    [
        (0, TypeError, "one pair"),
        ([(0, 1)] * 3, ValueError, "one pair"),
        (([0, 2, 0], 1), ValueError, r"no x\[1\] lies between the lower bound 2"),
        ((inf, inf), ValueError, r"no x\[0\]"),
        ((0, [1, 1, np.nan]), ValueError, r"upper bound of x\[2\] is NaN"),
        ((np.nan, 1), ValueError, "lower bound is NaN"),
        (([0, 0], 1), ValueError, r"shape \(3,\), not \(2,\)"),
        ((1j, 2), TypeError, "must be real"),
        (("0", 1), TypeError, "lower bound"),
    ],
)
def test_bad_bounds(bounds, error, message):
    with pytest.raises(error, match=message):
        read(bounds)


def test_single_precision_stays_within_double_bounds():
    lower, upper = np.array([0.7, 0.1, -1e300]), np.array([1.1, 0.1, 1e300])
    box = read((lower, upper), dtype="float32")
    assert lower[0] < box.lower[0] < box.upper[0] < upper[0]
    assert box.lower[1] == box.upper[1] == np.float32(0.1)
    assert (box.lower[2], box.upper[2]) == (-inf, inf)
    assert read((0.7, 1.1), dtype="float32").lower[0] == np.float32(0.7)


def test_the_operations():
    box = read(([0, 0, 0, 0, 0, 1], [1, 1, 1, 1, 1, 1]), n=6)
    x = box.project(np.array([-1, -1, 0.5, 2, 2, 0]))
    assert_array_equal(x, [0, 0, 0.5, 1, 1, 1])
    assert_array_equal(box.active(x), [-1, -1, 0, 1, 1, -1])
    assert_array_equal(box.interior(x), [0, 0, 1, 0, 0, 0])
    assert_array_equal(box.free(x, np.array([1, -1, 0, 1, -1, -1])), [0, 1, 1, 1, 0, 0])
    assert box.count(x > 0) == 4
