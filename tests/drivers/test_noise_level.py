"""The function lsdp, with all that the drivers add to the solver."""

import numpy as np
import pytest
import scipy.sparse as sp
from problems import (
    Oracle,
    assert_close,
    norm,
    random_problem,
)
from scipy.sparse.linalg import aslinearoperator

from lsqsolve import (
    ConvergenceWarning,
    Status,
    lsdp,
)


def noise_at(A, b, multiplier):
    x = Oracle(A, b).damped(multiplier)
    return x, norm(A @ x - b)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
def test_weights_scaling_and_columns(form):
    (A, b), w, p = random_problem(), np.linspace(1, 2, 30), np.linspace(1, 3, 12)
    ys, noises = zip(*(noise_at(w[:, None] * A * p, w * b, 10.0**k) for k in range(4)), strict=True)
    results = lsdp(form(A), np.outer(b, np.ones(4)), noise=noises, weights=w, inverse_scale=p)
    for k, result in enumerate(results):
        assert_close(result.x, p * ys[k], 1e-6)
        assert result.info.multiplier == pytest.approx(10.0**k, rel=1e-4)
        assert result.info.r_norm == pytest.approx(noises[k])


def test_noise_as_large_as_b():
    A, b = random_problem()
    result = lsdp(A, b, noise=2 * norm(b))
    assert (result.info.converged, norm(result.x)) == (True, 0)


def test_noise_below_the_least_residual():
    A, b = random_problem()
    x, least = noise_at(A, b, 0)
    with pytest.warns(ConvergenceWarning, match=f"least residual is {least:.6g}"):
        result = lsdp(A, b, noise=least / 2)
    assert result.status is Status.INFEASIBLE
    assert_close(result.x, x, 1e-7)


def test_checkpoint(tmp_path):
    A, b = random_problem()
    x, noise = noise_at(A, b, 5)
    lsdp(A, b, noise=noise, checkpoint=tmp_path / "s.npz", callback=lambda solver: solver.stop())
    assert_close(lsdp(A, b, noise=noise, checkpoint=tmp_path / "s.npz").x, x, 1e-6)


def test_a_small_column_is_not_mistaken_for_infeasibility():
    rng = np.random.default_rng(0)
    treated, times = rng.integers(0, 2, 200), 1.7e9 + 1e6 * rng.random(200)
    A, b = np.c_[treated, times], 2 * treated + 0.1 * rng.standard_normal(200)
    assert lsdp(A, b, noise=2).info.converged
    A, b = A.astype("f"), b.astype("f")
    with pytest.warns(ConvergenceWarning, match="may not be the least.*column 0 is so small"):
        lsdp(A, b, noise=2)
    assert lsdp(A, b, noise=2, inverse_scale="columns").info.converged
