"""Small problems with exact answers, on which users of other packages meet faults."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    assert_described,
    count_products,
    diag,
    drive,
    each_damped,
    each_solver,
    each_two_pass,
    galahad,
    norm,
    one_call,
    scaling_name,
    solved,
    tight,
    unconstrained,
)

from lsqsolve import LSRT, LSTR, Operator, Reason, Status, lsmr, lsqr, lsrt, lstr

A, b = galahad()


@each_solver
@pytest.mark.parametrize(("A", "b"), [(diag(1, 2), [0, 0]), (np.array([[1], [0]]), [0, 1])])
def test_zero_start(kind, A, b):
    result = one_call(kind, A, b)
    assert not result.x.any()
    assert (result.info.reason, result.info.iter) == (Reason.ZERO_SOLUTION, 0)
    assert_described(result.info, A, np.array(b), result.x)


@each_damped
@pytest.mark.parametrize(("b", "x"), [((1, 2), (1, 1)), ((0, 0), (0, 0))])
def test_guess_needs_no_iteration(kind, b, x):
    result = one_call(kind, diag(1, 2), b, x0=(1, 1))
    assert_array_equal(result.x, x)
    assert (result.status, result.info.iter, result.info.r_norm) == (0, 0, 0)


@each_damped
def test_guess_with_damping(kind):
    result = one_call(kind, [[1]], [2], damp=1, x0=[4])
    assert (*result.x, result.info.r_norm, result.info.rbar_norm) == pytest.approx((1, 1, 2**0.5))


@each_damped
def test_guess_that_would_swamp_b(kind):
    assert_allclose(one_call(kind, diag(1, 2), [1, 2], x0=[1e20, -3e20]).x, [1, 1])


@each_solver
def test_exact_breakdown(kind):
    options = dict.fromkeys(tight(kind), 0) | unconstrained(kind)
    result = one_call(kind, np.eye(2), [3, 4], **options)
    assert_allclose(result.x, [3, 4], rtol=1e-15)
    assert (result.status, result.info.iter) == (0, 1)


@each_solver
def test_default_limit_is_high_enough(kind):
    result = one_call(
        kind, np.diag(np.logspace(0, -4, 10)), np.ones(10), **unconstrained(kind, 1e4)
    )
    assert_allclose(result.x, np.logspace(0, 4, 10), rtol=1e-3)


@each_solver
def test_no_budget(kind):
    solver = solved(kind, diag(1, 2), np.array([1.0, 2]), itmax=0)
    assert solver.status is Status.ITERATION_LIMIT
    assert not solver.x.any()
    assert_described(solver.info, diag(1, 2), np.array([1.0, 2]), solver.x)


@pytest.mark.parametrize(("kind", "itmax"), [(LSTR, 40), (LSRT, 5)])
def test_limit_gives_the_best_point_of_the_krylov_space(kind, itmax):
    basis = (A.T @ b)[:, None] / norm(A.T @ b)
    while basis.shape[1] < itmax:
        basis = np.linalg.qr(np.column_stack([basis, A.T @ (A @ basis[:, -1])]))[0]
    solver = solved(kind, A, b, itmax=itmax, local_size=50)
    assert (solver.status, solver.info.iter) == (Status.ITERATION_LIMIT, itmax)
    assert_close(solver.x, basis @ Oracle(A @ basis, b).solve(**SOLVERS[kind]), 1e-9)
    solver = solved(kind, A, b, itmax=itmax)
    assert_described(solver.info, A, b, solver.x)


@each_damped
def test_uneven_columns(kind):
    result = one_call(kind, [[1e8, 0], [0, 1], [0, 1]], [1e8, 1, 3], precond="columns", atol=1e-12)
    assert_allclose(result.x, [1, 2], rtol=1e-7)
    result = one_call(kind, [[1e8, 0], [0, 1], [0, 1]], [1e8, 1, 3], precond="columns")
    assert_allclose(result.x, [1, 2], rtol=1e-7)


def test_two_conventions():
    assert (*lsqr([[1]], [5], damp=2).x, *lsmr([[1]], [5], damp=2).x) == pytest.approx((1, 1))
    assert lsrt([[1]], [5], p=2, sigma=2).x == pytest.approx([5 / 3])


@each_solver
def test_mixed_types(kind):
    assert_allclose(one_call(kind, diag(1j, 2), [1, 2], **unconstrained(kind)).x, [-1j, 1])


def test_complex_standard_errors():
    se = lsqr(np.vstack([diag(1j, 2), [0, 0]]), np.ones(3), wantse=True).solver.se
    assert se.dtype == float
    assert_allclose(se, [1, 0.5])


@each_solver
def test_reused_buffer(kind):
    buffer = np.empty(2)

    def product(x):
        return np.multiply([1, 2], x, out=buffer)

    result = one_call(kind, Operator((2, 2), product, product), [1, 2], **unconstrained(kind))
    assert_allclose(result.x, [1, 1])


@each_two_pass
def test_multiplier(kind):
    result = one_call(kind, diag(1, 2), [1.2, 2])
    assert (*result.x, result.info.multiplier) == pytest.approx((0.6, 0.8, 1), rel=1e-12)


def test_scaled_radius():
    result = lstr(diag(1, 2), [1.2, 2], radius=1, inverse_scale=(1, 0.5))
    assert_allclose(result.x, [0.5145, 0.4287], atol=5e-5)


def test_nearly_singular():
    result = lstr(diag(1, 1e-6), [1, 1], radius=2)
    assert_allclose(result.x, [0.9999994, 1.7320511], atol=1e-7)
    assert result.info.multiplier == pytest.approx(5.7735e-7, rel=1e-5)
    solver = solved(LSTR, diag(1, 1e-6), np.ones(2), radius=2, bitmax=1)
    assert norm(solver.x) <= 2 * (1 + 1e-15)
    assert_described(solver.info, diag(1, 1e-6), np.ones(2), solver.x)


@each_solver
def test_resuming(kind):
    solver = solved(kind, diag(1, 2, 3, 4), np.ones(4), itmax=2, **unconstrained(kind))
    solver.resume(itmax=4)
    assert count_products(drive(solver, diag(1, 2, 3, 4), np.ones(4))) == 4
    assert_allclose(solver.x, [1, 1 / 2, 1 / 3, 1 / 4])


@each_solver
def test_singular_scaling(kind):
    with pytest.raises(ValueError, match=f"{scaling_name(kind)} has a zero"):
        one_call(kind, diag(2, 3), [4, 0], **{scaling_name(kind): (0, 1)})
