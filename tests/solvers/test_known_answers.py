"""The manuals' examples, and faults that users of other packages meet."""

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
    nag_problem,
    norm,
    one_call,
    scaling_name,
    solved,
    tight,
)

from lsqsolve import LSMR, LSRT, LSTR, Operator, Reason, Status, lsmr, lsqr, lsrt, lstr, run

A, b = galahad()


def test_galahad_lstr():
    info = solved(LSTR, A, b).info
    assert (info.r_norm, info.multiplier) == pytest.approx((6.542487833, 1.384490578), abs=1e-9)


def test_galahad_lstr_fraction():
    solver = solved(LSTR, A, b, fraction_opt=0.99)
    assert (solver.info.iter, solver.info.iter_pass2) == (pytest.approx(59, abs=2), 28)
    assert (norm(solver.x), norm(A @ solver.x - b)) == pytest.approx((1, 6.57514081), abs=1e-8)
    assert solver.info.reason is Reason.FRACTION_OF_OPTIMUM
    assert_described(solver.info, A, b, solver.x)


def test_galahad_steihaug_toint():
    solver = solved(LSTR, A, b, steihaug_toint=True)
    assert (solver.status, solver.info.iter, solver.info.iter_pass2) == (-30, 27, 0)
    assert (norm(solver.x), norm(A @ solver.x - b)) == pytest.approx((1, 6.583580982), abs=1e-9)
    assert_described(solver.info, A, b, solver.x)


def test_galahad_restarts():
    solver = solved(LSTR, A, b)
    solver.restart(radius=0.1)
    assert norm(A @ run(solver, A, b).x - b) == pytest.approx(8.378549288, abs=1e-9)
    solver = solved(LSTR, A, b, radius=0.1)
    solver.restart(radius=1)
    assert_close(run(solver, A, b).x, solved(LSTR, A, b).x, 1e-7)


def test_galahad_lsrt():
    info = solved(LSRT, A, b).info
    assert info.obj == pytest.approx(21.72463829, abs=1e-8)
    assert (info.multiplier, info.x_norm) == pytest.approx((1.056546360,) * 2, abs=1e-9)


def test_galahad_lsrt_fraction():
    solver = solved(LSRT, A, b, fraction_opt=0.99)
    assert (solver.info.iter, solver.info.iter_pass2) == (pytest.approx(59, abs=2), 26)
    found = solver.info.obj, norm(solver.x), norm(A @ solver.x - b)
    assert found == pytest.approx((21.9903278, 0.904718377, 6.59446524), rel=2e-9)


def test_spral():
    A = np.array([[1.0, 0, -1], [0, 2, 0], [2, 0, 2], [5, 3, -2], [0, 0, 6]])
    solver = solved(LSMR, A, np.ones(5))
    assert (solver.flag, solver.info.iter) == (2, 3)
    assert_allclose(solver.x, [0.17680827, 0.26061998, 0.17336395], atol=1e-8)


@each_damped
def test_nag(kind):
    A, b, x = nag_problem()
    solver = solved(kind, A, b)
    assert_allclose(solver.x, x, atol=1e-7)
    assert solver.info.r_norm == pytest.approx(0.011547005, abs=1e-9)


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


def unconstrained(kind, size=1.0):
    """Options with which any solver gives the least-squares solution, of about this size."""
    return {LSTR: {"radius": 100 * size}, LSRT: {"sigma": 1e-300, "p": 2}}.get(kind, {})


@each_solver
def test_exact_breakdown(kind):
    options = dict.fromkeys(tight(kind), 0) | unconstrained(kind)
    result = one_call(kind, np.eye(2), [3, 4], **options)
    assert_allclose(result.x, [3, 4], rtol=1e-15)
    assert (result.status, result.info.iter) == (0, 1)


@each_solver
@pytest.mark.parametrize("s", [1e-11, 1e-9, 1e9, 1e-17, 1e100, 1e-100])
def test_units(kind, s):
    plain, scaled = (
        one_call(kind, t * diag(1, 2), [t, 2 * t], **unconstrained(kind)) for t in (1, s)
    )
    assert_allclose(scaled.x, [1, 1])
    assert (scaled.status, scaled.info.a_cond) == (plain.status, pytest.approx(plain.info.a_cond))


@each_solver
@pytest.mark.parametrize(("s", "dtype"), [(1e200, "d"), (1e-200, "d"), (1e20, "f"), (1e-25, "f")])
def test_range(kind, s, dtype):
    A, b = diag(1, 2).astype(dtype), np.array([s, 2 * s], dtype)
    result = one_call(kind, A, b, **unconstrained(kind, s))
    assert result.x.dtype == dtype
    assert_allclose(result.x, [s, s], rtol=20 * np.finfo(dtype).eps)
    assert result.info.x_norm / s == pytest.approx(2**0.5)


@each_solver
@pytest.mark.parametrize(("a", "s"), [(1e100, 1e100), (1e-100, 1e-100), (1, 1e200), (1, 1e-200)])
def test_scaling_changes_nothing(kind, a, s):
    options = {LSTR: {"radius": s / a}, LSRT: {"sigma": a * a * (a / s)}}.get(kind, {"damp": a})
    plain = solved(kind, A, b, **dict.fromkeys(options, 1.0))
    scaled = solved(kind, a * A, s * b, **options)
    assert scaled.info.reason is plain.info.reason
    assert_close(scaled.x * (a / s), plain.x, 1e-6)
    assert scaled.info.r_norm / s == pytest.approx(plain.info.r_norm)


@each_solver
def test_x_that_would_overflow(kind):
    options = {LSTR: {"radius": 1.7e308}, LSRT: {"sigma": 1e-300, "p": 2}}.get(kind, {})
    solver = solved(kind, 1e-100 * diag(1, 2), np.array([1e250, 1e250]), **options)
    assert solver.status is Status.NOT_FINITE
    assert np.isfinite(solver.x).all()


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
