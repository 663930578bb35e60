"""A long solve with a large, tall CSC matrix goes over to a copy by rows."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from problems import assert_close, norm

from lsqsolve import ConvergenceWarning, Status, load, lsqr, lstr, run
from lsqsolve.kernels._select import native

M, N = 1 << 18, 40


class CountsCopies(sp.csc_array):
    copies = 0

    def tocsr(self, *args, **keywords):
        self.copies += 1
        return super().tocsr(*args, **keywords)


@cache
def tall_problem():
    rng = np.random.default_rng(0)
    columns = rng.integers(0, N // 4, (M, 4)) + np.arange(0, N, N // 4)
    values = rng.standard_normal((M, 4)) * np.logspace(0, -0.5, N)[columns]
    A = sp.csr_array((values.ravel(), columns.ravel(), np.arange(0, 4 * M + 1, 4)), shape=(M, N))
    return A.tocsc(), A @ np.ones(N) + rng.standard_normal(M)


def damped_solution(A, b, multiplier):
    return np.linalg.solve((A.T @ A).toarray() + multiplier * np.eye(N), A.T @ b)


@pytest.mark.parametrize(("itmax", "copies"), [(11, 0), (14, 1)])
def test_only_a_long_solve_copies_and_its_columns_share_the_copy(itmax, copies):
    A, b = tall_problem()
    A = CountsCopies(A)
    with pytest.warns(ConvergenceWarning):
        lsqr(A, np.column_stack([b, b[::-1]]), itmax=itmax)
    assert A.copies == (copies if native else 0)


def test_the_copy_keeps_the_weights_the_scaling_and_the_damping():
    (A, b), weights = tall_problem(), np.linspace(1, 2, M)
    result = lsqr(A, b, damp=9.0, weights=weights, precond=np.linspace(1, 1.2, N), atol=1e-12)
    assert result.info.iter > 12
    assert_close(result.x, damped_solution(A * weights[:, None], weights * b, 81.0), 1e-9)


def test_a_second_pass_may_differ_from_the_first_in_its_products():
    A, b = tall_problem()
    x = damped_solution(A, b, 500.0)
    result = lstr(A, b, radius=norm(x), extra_vectors=0, reorthogonalise=0)
    assert min(result.info.iter, result.info.iter_pass2) > 12
    assert_close(result.x, x, 1e-6)


@pytest.mark.parametrize("stop", [5, 15])
def test_a_resumed_solve_has_the_same_bits(stop, tmp_path):
    A, b = tall_problem()
    with pytest.warns(ConvergenceWarning):
        lsqr(A, b, itmax=stop).solver.save(tmp_path / "solver")
    solver = load(tmp_path / "solver")
    solver.resume(itmax=100)
    assert run(solver, A, b).status is Status.CONVERGED
    assert_array_equal(solver.x, lsqr(A, b).x)
