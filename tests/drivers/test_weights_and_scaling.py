"""Weights, preconditioners and scalings."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    assert_described,
    each_damped,
    each_solver,
    norm,
    one_call,
    random_problem,
    scaling_name,
    tight,
)
from scipy.sparse.linalg import aslinearoperator

from lsqsolve import (
    lsqr,
    lstr,
    run,
)


@each_solver
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
def test_weights_and_scaling_as_operators(kind, form):
    A, b = random_problem(dtype=complex)
    W, P = (
        random_problem(20, 30, complex, 1)[0],
        4 * np.eye(12) + random_problem(12, 12, complex)[0],
    )
    result = one_call(kind, A, b, weights=form(W), **{scaling_name(kind): form(P)}, **tight(kind))
    assert_close(result.x, P @ Oracle(W @ A @ P, W @ b).solve(**SOLVERS[kind]), 1e-9)


@each_damped
@pytest.mark.parametrize(
    "precond", ["columns", np.linspace(1, 3, 12), np.tri(12), 1j * np.ones(12)]
)
@pytest.mark.parametrize("damp", [0, 3])
@pytest.mark.parametrize("x0", [None, np.ones(12), np.full(12, 1e20)])
def test_a_preconditioner_does_not_change_the_problem(kind, precond, damp, x0):
    (A, b), w = random_problem(), np.linspace(0, 1, 30)
    result = one_call(kind, A, b, weights=w, precond=precond, damp=damp, x0=x0, **tight(kind))
    assert_close(result.x, Oracle(w[:, None] * A, w * b).damped(damp**2), 1e-10)
    assert result.info.multiplier == damp**2
    assert_described(result.info, w[:, None] * A, w * b, result.x)


def test_restart_with_weights_and_scaling():
    (A, b), factors = (
        random_problem(),
        {"weights": np.linspace(1, 2, 30), "inverse_scale": "columns"},
    )
    first = lstr(A, b, radius=3, **factors)
    first.solver.restart(0.5)
    assert_allclose(
        run(first.solver, A, b, **factors).x, lstr(A, b, radius=0.5, **factors).x, atol=1e-8
    )
    assert first.info.x_norm == pytest.approx(3)


@each_damped
@pytest.mark.parametrize(
    "factors", [{"precond": "columns"}, {"precond": np.tri(12)}, {"penalty": np.arange(12)}]
)
def test_the_history_describes_the_callers_problem(kind, factors):
    (A, b), L = random_problem(), np.diag(factors.get("penalty", np.ones(12)))
    options = {"damp": 0.5, "x0": np.ones(12)} | factors
    result = one_call(kind, A, b, history=True, **options)
    assert_array_equal(result.x, one_call(kind, A, b, **options).x)
    assert result.history[-1].grad_norm == result.info.grad_norm
    for k in (1, 4):
        x = one_call(kind, A, b, callback=lambda s, k=k: s.info.iter == k and s.stop(), **options).x
        info, r = result.history[k - 1], A @ x - b
        assert info.multiplier == 0.25
        assert_allclose(
            [info.r_norm, info.x_norm, info.obj, info.grad_norm],
            [norm(r), norm(x), r @ r + 0.25 * norm(L @ x) ** 2, norm(A.T @ r + 0.25 * L @ L @ x)],
        )


@pytest.mark.parametrize("form", [np.asarray, np.diag, lambda w: aslinearoperator(np.diag(w))])
@pytest.mark.parametrize("options", [{}, {"damp": 0.5}, {"damp": 0.5, "precond": np.arange(1, 5)}])
def test_rows_of_zero_weight_are_no_observations(form, options):
    (A, b), w = random_problem(100, 4), 1.0 * (np.arange(100) % 5 == 0)
    options = options | {"wantse": True, "local_size": 4, "itmin": 4}
    expected = lsqr(A[::5], b[::5], **options).se
    assert_allclose(lsqr(A, b, weights=form(w), **options).se, expected, 1e-8)
