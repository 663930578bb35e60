"""Without damping too, a default solve is right, or says that it may not be."""

import re
import warnings
from functools import cache

import numpy as np
import pytest
import scipy.linalg
from ill_posed import ill_posed
from problems import (
    SQRT_EPS,
    Oracle,
    assert_close,
    data_file,
    each_damped,
    norm,
    one_call,
    solved,
    with_singular_values,
)

from lsqsolve import ConvergenceWarning, Operator, Reason, Status, lsdp, lsmr, lsqr, lstr

T = np.linspace(0, 1, 200)
POLYNOMIAL = np.vander(T, 10), np.cos(5 * T) + 0.01 * np.random.default_rng(11).standard_normal(200)


def as_operator(A):
    return Operator(A.shape, A.dot, A.conj().T.dot, dtype=A.dtype)


def interior(A, b):
    return lstr(A, b, radius=1e30)


each_form = pytest.mark.parametrize("form", [np.asarray, as_operator])


def by_qr(A, b):
    """The solution by Householder's method, which the columns' units do not disturb."""
    Q, R = np.linalg.qr(A.astype(float))
    return scipy.linalg.solve_triangular(R, Q.T @ b)


def judged(solve, A, b, x, **options):
    """Whether x is right to 1 %, and whether there was a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        error = norm(solve(A, b, **options).x - x)
    return error <= 0.01 * norm(x), bool(caught)


@cache
def regressions():
    """Tables with an intercept, squares and raw units, and polynomials, of condition below 1e12."""
    rng, problems = np.random.default_rng(0), []
    for degree in range(3, 14):
        problems.append((np.vander(T, degree + 1), np.cos(5 * T) + 0.01 * rng.standard_normal(200)))
    for _ in range(40):
        years, ages = rng.integers(1990, 2020, 80), rng.uniform(18, 80, 80)
        columns = [years, years**2, ages, ages**2, rng.integers(0, 2, 80), 1e-3 * rng.random(80)]
        columns += [rng.lognormal(11, 0.7, 80), 1.7e9 + 3e7 * rng.random(80)]
        chosen = rng.permutation(8)[: rng.integers(1, 5)]
        A = np.column_stack([np.ones(80), *(columns[j] for j in chosen)])
        effects = rng.uniform(1, 2, A.shape[1]) / np.r_[1, A[:, 1:].std(0)]
        problems.append((A, A @ effects + 10.0 ** rng.integers(-3, 1) * rng.standard_normal(80)))
    return [(A, b, by_qr(A, b)) for A, b in problems if np.linalg.cond(A) < 1e12]


@each_form
@pytest.mark.parametrize("solve", [lsqr, lsmr, interior])
def test_regressions_are_right_or_warn(form, solve):
    assert len(regressions()) > 30
    for A, b, x in regressions():
        is_right, warns = judged(solve, form(A), b, x)
        if warns:
            assert np.linalg.cond(A) > 1e6
            assert_close(solve(form(A), b, conlim=0).x, x, 1e-2)
        else:
            assert is_right


@each_damped
def test_a_step_object_is_right_or_does_not_converge(kind):
    for A, b, x in regressions():
        solver = solved(kind, A, b)
        if solver.info.converged:
            assert_close(solver.x, x, 1e-2)
        else:
            assert np.linalg.cond(A) > 1e5


@each_form
@pytest.mark.parametrize("solve", [lsqr, lsmr, interior])
def test_a_polynomial_needs_its_last_iteration(form, solve):
    A, b = POLYNOMIAL
    assert_close(solve(form(A), b).x, by_qr(A, b), 1e-6)


@each_damped
def test_longley_as_an_operator(kind):
    lines = data_file("Longley.dat").read_text().splitlines()
    certified = [float(line.split()[1]) for line in lines if re.match(r"\s*B\d ", line)]
    data = np.loadtxt([line for line in lines if line.strip()][-16:])
    A, b = np.c_[np.ones(16), data[:, 1:]], data[:, 0]
    np.testing.assert_allclose(one_call(kind, as_operator(A), b).x, certified, rtol=1e-5)


@each_damped
@pytest.mark.parametrize("given", [{"atol": SQRT_EPS}, {"atol": SQRT_EPS, "btol": SQRT_EPS}])
def test_a_tolerance_that_is_given_is_the_only_test(kind, given):
    A, b = np.c_[np.ones(50), np.linspace(1.7e9, 1.8e9, 50)], np.cos(np.arange(50)) + 2
    assert solved(kind, A, b, **given).info.iter == 1
    assert solved(kind, A, b).info.iter > 1


@each_damped
def test_btol_alone_still_ends_a_solve_at_that_residual(kind):
    A, b, _ = ill_posed("shaw", 60, 1e-4)
    info = solved(kind, A, b, btol=1e-2).info
    assert info.reason is Reason.COMPATIBLE
    assert 1e-3 < info.r_norm / norm(b) < 1.1e-2


@each_form
@pytest.mark.parametrize("given", [{}, {"stop_relative": 1e-3}])
def test_infeasibility_is_as_sure_as_convergence(form, given):
    A, b = POLYNOMIAL
    least = norm(A @ by_qr(A, b) - b)
    assert least == pytest.approx(0.128005, abs=1e-6)
    assert lsdp(form(A), b, noise=0.1281, **given).converged
    with pytest.warns(ConvergenceWarning, match="least residual is 0.128005"):
        assert lsdp(form(A), b, noise=0.1279, **given).status is Status.INFEASIBLE


@each_damped
@pytest.mark.parametrize("shape", [(80, 40), (40, 40), (30, 70)])
@pytest.mark.parametrize("condition", [5e3, 5e4, 5e5])
def test_beyond_single_precision(kind, shape, condition):
    rng = np.random.default_rng(0)
    A = with_singular_values(shape, np.geomspace(1, 1 / condition, min(shape)), rng, "F")
    for noise in (0, 1e-4, 1):
        b = (A @ np.ones(shape[1]) + noise * rng.standard_normal(shape[0])).astype("F")
        assert any(judged(lambda A, b: one_call(kind, A, b), A, b, Oracle(A, b).damped()))


@each_damped
@pytest.mark.parametrize("name", ["shaw", "gravity", "foxgood", "blur"])
@pytest.mark.parametrize("noise", [1e-1, 1e-3])
def test_a_smoothing_penalty_in_single_precision(kind, name, noise):
    (A, b, _), L, damp = ill_posed(name, 100, noise, "f"), np.diff(np.eye(100), 2, 0), 1e-5**0.5
    x = Oracle(np.vstack([A, damp * L]), np.pad(b, (0, 98))).damped()
    options = {"damp": damp, "penalty": L.astype("f")}
    assert any(judged(lambda A, b: one_call(kind, A, b, **options), A, b, x))


@pytest.mark.parametrize("dtype", "fd")
def test_a_solution_of_zero_is_no_cause_for_alarm(dtype):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((300, 40)) * np.geomspace(1, 0.1, 40), rng.standard_normal(300)
    b -= A @ Oracle(A, b).damped()
    assert norm(lsqr(A.astype(dtype), b.astype(dtype)).x) < 1e3 * np.finfo(dtype).eps
