"""A solve never steps past the end of the Krylov space, however inexact the products are."""

import numpy as np
import pytest
from problems import (
    Oracle,
    assert_close,
    each_damped,
    each_solver,
    norm,
    one_call,
    tight,
    unconstrained,
    with_singular_values,
)

from lsqsolve import Operator, lsqr, lsrt

each_way = pytest.mark.parametrize("reorthogonalise", [0, "auto"])


def in_single_precision(A):
    def times(M):
        return lambda x: (M @ x.astype("f")).astype("d")

    return Operator(A.shape, times(A.astype("f")), times(A.T.astype("f")))


def noisy(A, level, rng):
    def times(M):
        return lambda x: (M @ x) * (1 + level * rng.standard_normal(len(M)))

    return Operator(A.shape, times(A), times(A.T))


@each_solver
@pytest.mark.parametrize("n", [2048, 5000])
def test_a_wide_matrix_has_as_many_directions_as_rows(kind, n):
    rng = np.random.default_rng(2)
    A, b = np.logspace(0, -1, 20)[:, None] * rng.random((20, n)), rng.standard_normal(20)
    result = one_call(kind, A, b, **dict.fromkeys(tight(kind), 0), **unconstrained(kind))
    assert result.info.iter <= 20
    assert_close(result.x, Oracle(A, b).damped(), 1e-12)


@each_damped
@each_way
def test_products_in_single_precision_for_a_b_in_double(kind, reorthogonalise):
    rng = np.random.default_rng(30)
    A = np.logspace(0, -2, 30)[:, None] * rng.standard_normal((30, 80))
    b = rng.standard_normal(30)
    oracle = Oracle(A, b)
    options = {"least_singular_value": 0.99 * oracle.s[-1], "reorthogonalise": reorthogonalise}
    result = one_call(kind, in_single_precision(A), b, verify=False, **options)
    assert_close(result.x, oracle.damped(), 1e-5)
    assert norm(result.x - oracle.damped()) <= result.info.x_error


@each_solver
@each_way
@pytest.mark.parametrize(("shape", "rank"), [((20, 50), 20), ((60, 40), 15), ((30, 2100), 8)])
@pytest.mark.parametrize("level", [1e-6, 1e-10])
def test_noise_does_not_lead_into_the_null_space(kind, reorthogonalise, shape, rank, level):
    rng = np.random.default_rng(0)
    A = with_singular_values(shape, np.geomspace(1, 0.2, rank), rng)
    b = rng.standard_normal(shape[0])
    x = Oracle(A, b).damped()
    options = unconstrained(kind, norm(x)) | {"reorthogonalise": reorthogonalise}
    for tolerances in ({}, dict.fromkeys(tight(kind), 0)):
        result = one_call(
            kind, noisy(A, level, rng), b, check_products=False, **options | tolerances
        )
        assert_close(result.x, x, max(1e3 * level, 1e-6))


@each_way
def test_a_search_for_a_tiny_multiplier_does_not_fit_the_noise(reorthogonalise):
    rng = np.random.default_rng(0)
    A, b = with_singular_values((60, 40), np.geomspace(1, 0.2, 15), rng), rng.standard_normal(60)
    options = {"sigma": 1e-12, "reorthogonalise": reorthogonalise, "check_products": False}
    assert_close(lsrt(noisy(A, 1e-6, rng), b, **options).x, Oracle(A, b).damped(), 1e-2)


@pytest.mark.parametrize("shape", [(90, 40), (40, 70)])
def test_true_singular_values_are_not_taken_for_noise(shape):
    rng = np.random.default_rng(0)
    A = with_singular_values(shape, np.geomspace(1, 1e-3, 40), rng)
    b = rng.standard_normal(shape[0])
    x = lsqr(noisy(A, 1e-5, rng), b, check_products=False).x
    assert_close(x, Oracle(A, b).damped(), 2e-2)
