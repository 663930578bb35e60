"""blls beside SciPy's direct solvers."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from problems import data_file

from lsqsolve import AdjointWarning, ConvergenceWarning, Operator, Reason, blls, lsqr

optimize = pytest.importorskip("scipy.optimize")
inf = np.inf


def direct(A, b, lower, upper):
    """BVLS, on unit columns."""
    scale = norm(A, axis=0)
    bounds = lower * scale, upper * scale
    return optimize.lsq_linear(A / scale, b, bounds, "bvls", tol=1e-15, max_iter=500).x / scale


def as_operator(A, spoil=lambda product: product):
    return Operator(A.shape, lambda v: spoil(A @ v), lambda u: spoil(A.T @ u))


def random_case(kind, seed, digits=0):
    """`digits` is the logarithm of the condition number, where the kind has a large one."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(4, 25))
    m = n // 2 if kind == "wide" else n + int(rng.integers(0, 30))
    A, x = rng.standard_normal((m, n)), rng.standard_normal(n)
    noise = [1e-2, 1.0][seed % 2] / m * rng.standard_normal(m)
    if kind == "deficient":
        A = rng.integers(-3, 4, (m, n // 2)) @ rng.integers(1, 4, (n // 2, n)) * 1.0
    elif kind == "graded":
        digits = min(digits, 7)  # beyond which BVLS stops short
        A, noise = np.linalg.qr(A).Q * np.logspace(0, -digits, n) @ np.linalg.qr(A[:n]).Q, 0.0
    elif kind == "uneven":
        scale = np.logspace(0, digits - 1, n)
        A, x = (A + 2) * scale, x / scale
    b = A @ x + norm(A @ x) * noise
    lower, upper = [
        (np.zeros(n), np.full(n, inf)),
        (-abs(x) * rng.uniform(0.1, 2, n), abs(x) * rng.uniform(0.1, 2, n)),
        (np.where(rng.random(n) < 0.4, abs(x) / 2, -inf), np.full(n, inf)),
    ][seed % 3]
    if kind == "degenerate":  # the gradient vanishes on the bounds too
        lower, upper, rest = np.zeros(n), np.full(n, inf), b - A @ np.linalg.lstsq(A, b)[0]
        b = A @ np.r_[1.0, x[1:].clip(0)] + rest
    return A, b, lower, upper


@pytest.mark.parametrize(("dtype", "digits"), [("float64", 10), ("float32", 2)])
@pytest.mark.parametrize("kind", ["tall", "wide", "deficient", "graded", "uneven", "degenerate"])
def test_random_problems(kind, dtype, digits):
    for seed in range(6):
        given = [each.astype(dtype) for each in random_case(kind, seed, digits)]
        A, b, lower, upper = (each.astype(float) for each in given)
        result = blls(as_operator(given[0]), given[1], bounds=given[2:])
        x, expected = result.x, direct(A, b, lower, upper)
        assert (result.converged, x.dtype) == (True, dtype)
        assert np.all((lower <= x) & (x <= upper))
        assert_array_equal(result.active, (x == upper) * 1 - (x == lower))
        excess = norm(A @ x - b) - norm(A @ expected - b)
        assert excess <= (1e-7 if dtype == "float64" else 1e-4) * norm(b)
        if kind in ("wide", "deficient"):  # there are many solutions, and none need be long
            assert norm(x) < 10 * max(norm(expected), 1)
        else:
            assert norm(x - expected) <= 1e-3 * norm(expected)


@pytest.mark.parametrize("name", ["abb313", "illc1033", "lp_e226", "Maragal_2"])
def test_public_matrices(name):
    A = pytest.importorskip("scipy.io").mmread(data_file(f"{name}.mtx")).tocsr() * 1.0
    b = np.random.default_rng(1).standard_normal(A.shape[0])
    result, (expected, r_norm) = blls(A, b, bounds=(0, inf)), optimize.nnls(A.toarray(), b)
    assert result.converged
    assert result.info.products < 2 * A.shape[1]
    assert_allclose(norm(A @ result.x - b), r_norm, 1e-9)
    if name == "illc1033":
        assert norm(result.x - expected) < 1e-5 * norm(expected)


@pytest.mark.parametrize("degree", [5, 9, 13])
def test_polynomials(degree):
    t = np.linspace(0, 1, 200)
    A = np.vander(t, degree + 1)
    b = np.cos(5 * t) + 0.01 * np.random.default_rng(11).standard_normal(200)
    limit = np.full(degree + 1, abs(np.linalg.lstsq(A, b)[0]).max() / 2)
    expected = direct(A, b, -limit, limit)
    for form in A, as_operator(A):
        assert norm(blls(form, b, bounds=(-limit, limit)).x - expected) < 1e-3 * norm(expected)


def test_a_sketch_that_fills_many_times():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((90, 60)) * np.logspace(0, -1, 60), rng.standard_normal(90)
    few, many = (blls(A, b, bounds=(0, inf), reorthogonalise=rows) for rows in (8, "auto"))
    assert_allclose(few.x, optimize.nnls(A, b)[0], atol=1e-6)
    assert 16 < many.info.products < few.info.products


def test_idle_bounds_leave_the_shortest_solution():
    A, b, *_ = random_case("wide", 0)
    assert_allclose(blls(A, b, bounds=(-1e3, None)).x, lsqr(A, b).x, atol=1e-6)


@pytest.mark.parametrize(("a_scale", "b_scale"), [(1e-150, 1e150), (1e150, 1e-150), (1e200, 1e200)])
def test_extreme_scales(a_scale, b_scale):
    A, b, lower, upper = random_case("tall", 1)
    unit = b_scale / a_scale
    result = blls(A * a_scale, b * b_scale, bounds=(lower * unit, upper * unit))
    assert_allclose(result.x / unit, direct(A, b, lower, upper), atol=1e-6)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_far_guess_leaves_no_trace(dtype):
    A, b, *_ = random_case("tall", 1)
    x0 = np.full(A.shape[1], np.finfo(dtype).eps ** -0.9, dtype)
    result = blls(A.astype(dtype), b.astype(dtype), bounds=(0, inf), x0=x0)
    assert_allclose(result.x, optimize.nnls(A, b)[0], atol=1e-4)


def test_problems_with_nothing_to_do():
    A, b = np.array([[1.0, 0.0], [1.0, 1.0], [0.0, 0.0]]), np.array([1.0, 2.0, 3.0])
    for changes, x in [
        ({"b": 0 * b, "x0": [5.0, 5.0]}, [0, 0]),
        ({"b": -b}, [0, 0]),
        ({"A": 0 * A, "bounds": (1, 2)}, [1, 1]),
        ({"b": 0 * b, "bounds": (1, 2)}, [1, 1]),
        ({"bounds": ([3, 4], [3, 4])}, [3, 4]),
        ({"b": A @ [1.0, 1.0], "x0": [1.0, 1.0]}, [1, 1]),
    ]:
        result = blls(**{"A": A, "b": b, "bounds": (0, inf)} | changes)
        assert (result.x.tolist(), result.info.iter, result.converged) == (x, 0, True)
    assert_allclose(blls([[1.0]], [1.0], bounds=(0, inf), x0=[1.0], damp=1.0).x, 0.5)


@pytest.mark.parametrize("kind", ["tall", "deficient"])
def test_inexact_products(kind):
    A, b, lower, upper = random_case(kind, 3)
    rng, expected = np.random.default_rng(0), direct(A, b, lower, upper)
    noisy = as_operator(A, lambda y: y * (1 + 1e-6 * rng.standard_normal(len(y))))
    result = blls(noisy, b, bounds=(lower, upper), verify=False)
    assert result.info.reason is Reason.LEAST_SQUARES_AT_PRECISION
    assert norm(A @ (result.x - expected)) < 1e-4 * norm(b)
    assert norm(result.x) < 10 * norm(expected)


def test_what_goes_wrong_is_named_and_x_stays_feasible():
    A, b, lower, upper = random_case("tall", 1)
    calls = iter(range(100))
    for changes, warning, message in [
        ({"A": as_operator(A, lambda y: y * (np.nan if next(calls) > 4 else 1))}, None, "NOT_FIN"),
        ({"itmax": 2}, None, "ITERATION_LIMIT"),
        ({"time_limit": 0}, None, "TIME_LIMIT"),
        ({"A": Operator(A.shape, A.dot, lambda u: 1.1 * A.T @ u)}, AdjointWarning, "adjoint"),
    ]:
        with pytest.warns(warning or ConvergenceWarning, match=message):
            x = blls(**{"A": A, "b": b, "bounds": (lower, upper)} | changes).x
        assert np.all((lower <= x) & (x <= upper))


def test_an_x_that_would_overflow():
    with pytest.warns(ConvergenceWarning, match="NOT_FINITE"):
        result = blls(np.float32([[1e-30]]), np.float32([1e30]), bounds=(1, inf))
    assert result.x == 1


def test_the_recheck_sees_a_matrix_that_has_changed():
    A, b, lower, upper = random_case("tall", 0)

    def change_at_the_end(solver):
        A[:] *= 1.01 if solver.info.iter == last else 1.0

    last = blls(A, b, bounds=(lower, upper)).info.iter
    with pytest.warns(ConvergenceWarning, match="true gradient"):
        blls(as_operator(A), b, bounds=(lower, upper), callback=change_at_the_end)


def test_too_little_precision_is_named():
    A, b, *_ = random_case("graded", 2, 6)
    with pytest.warns(ConvergenceWarning, match="float32"):
        blls(A.astype("f"), b.astype("f"), bounds=(-10, 10))
    assert blls(A, b, bounds=(-10, 10)).converged


def test_a_hopeless_problem_ends_soon():
    rng = np.random.default_rng(1)
    A = np.exp(-np.outer(np.linspace(0, 5, 80), np.logspace(-1, 1, 25)))
    with pytest.warns(ConvergenceWarning, match="ill-conditioned|ILL_CONDITIONED"):
        result = blls(A, rng.standard_normal(80), bounds=(np.r_[0.0, np.full(24, -inf)], inf))
    assert result.info.iter < 200


def test_the_bound_on_the_error_holds():
    A, b, lower, upper = random_case("graded", 1, 3)
    stacked = np.vstack([A, 0.01 * np.eye(len(lower))]), np.r_[b, 0 * lower]
    expected, errors = direct(*stacked, lower, upper), []

    def note(solver):
        errors.append((norm(solver.x - expected), solver.info.x_error))

    result = blls(A, b, bounds=(lower, upper), damp=0.01, xtol=1e-9, callback=note)
    assert all(error <= bound for error, bound in errors)
    assert result.info.x_error <= 1e-9 * norm(result.x)
