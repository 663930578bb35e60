"""The compiled vector loops against their twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import norm, random_problem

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
    low, high = np.finfo(vectors.dtype).tiny.item() / vectors.eps**2, vectors.huge * vectors.eps
    assert all(map(is_safe, (np.nextafter(low, 1), 1.0, np.nextafter(high, 1))))
    assert not any(map(is_safe, (0.0, low, high, np.inf, np.nan)))
