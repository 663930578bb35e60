"""The compiled products with a stored matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
from problems import assert_close

from lsqsolve import Operator, lsqr

native = pytest.importorskip("lsqsolve.kernels._native", reason="the extension is not built")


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
