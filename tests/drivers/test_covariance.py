"""covariance= and variance=, against dense inverses and certified values."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from problems import data_file, norm, random_problem
from scipy.sparse.linalg import aslinearoperator

from lsqsolve import ConvergenceWarning, Operator, lsmr, lsqr, lstr
from lsqsolve.drivers import _inverse_block

# Two entries of 12 are found from all the columns, and two of 150 by solves.
each_route = pytest.mark.parametrize("n", [12, 150])


def expected(M, b, spare=None):
    r = b - M @ np.linalg.lstsq(M, b)[0]
    root = np.linalg.pinv(M)
    return norm(r) ** 2 / (spare or M.shape[0] - M.shape[1]) * root @ root.conj().T


def assert_same(found, wanted, tolerance=1e-8):
    """Relative to the standard errors, whatever their units."""
    errors = np.sqrt(np.abs(np.diag(wanted)))
    assert found.shape == wanted.shape
    assert np.abs((found - wanted) / np.outer(errors, errors)).max() <= tolerance


def counted(A):
    def count(product):
        return lambda x: calls.append(1) or product @ x

    calls = []
    return Operator(A.shape, count(A), count(A.conj().T)), calls


@each_route
@pytest.mark.parametrize("dtype", ["float64", "complex128", "float32"])
@pytest.mark.parametrize("form", [np.asarray, sp.csc_array, aslinearoperator])
def test_chosen_entries_in_the_order_given(n, dtype, form):
    A, b = random_problem(8 * n, n, dtype)
    found = lsmr(form(A), b, covariance=[7, -1, 7]).covariance
    wanted = expected(A.astype(complex), b)[np.ix_([7, -1, 7], [7, -1, 7])]
    assert found.dtype == dtype
    assert_same(found, wanted, 1e-4 if dtype == "float32" else 1e-8)


@each_route
@pytest.mark.parametrize("precond", [None, "columns", "matrix"])
@pytest.mark.parametrize("penalty", [None, "differences"])
def test_weights_and_damping_give_the_posterior(n, precond, penalty):
    A, b = random_problem(8 * n, n)
    weights, L = np.linspace(1, 2, 8 * n), np.diff(np.eye(n), axis=0) if penalty else np.eye(n)
    weights[:5] = 0
    P = np.eye(n) + 0.2 * np.eye(n, k=1) if precond == "matrix" else precond
    result = lsqr(
        A, b, weights=weights, damp=3, penalty=penalty and L, precond=P, covariance=[0, 4]
    )
    M = np.vstack([(weights[:, None] * A)[5:], 3 * L])
    wanted = expected(M, np.r_[(weights * b)[5:], np.zeros(len(L))])
    assert_same(result.covariance, wanted[:5:4, :5:4])


def test_each_column_of_b_has_its_own_from_shared_products():
    A, b = random_problem()
    B, (operator, calls) = np.c_[b, b**2, b**3], counted(A)
    lsqr(operator, B)
    plain = len(calls)
    for column, result in zip(B.T, lsqr(operator, B, covariance=True), strict=True):
        assert_same(result.covariance, expected(A, column))
    assert len(calls) - 2 * plain == 12
    damped = lsqr(A, B, damp=[0, 2, 0], covariance=True, variance=9)[1]
    assert_same(damped.covariance, 9 * np.linalg.inv(A.T @ A + 4 * np.eye(12)))


@pytest.mark.parametrize("name", ["Longley", "Norris"])
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_certified_standard_deviations(name, form):
    lines = data_file(f"{name}.dat").read_text().splitlines()
    certified = [float(line.split()[2]) for line in lines if re.match(r"\s+B\d ", line)]
    data = np.loadtxt(lines[60:])
    A = np.c_[np.ones(len(data)), data[:, 1:]]
    result = lsqr(form(A), data[:, 0], precond=1 / norm(A, axis=0), covariance=True)
    np.testing.assert_allclose(np.sqrt(np.diag(result.covariance)), certified, rtol=1e-9)


def panel(people, years, dtype):
    """Three regressors, and a dummy for each person and each year. The dummies are redundant."""
    rng, m = np.random.default_rng(0), people * years
    X = rng.standard_normal((people, years, 3)) + 3 * rng.standard_normal((people, 1, 3))
    dummies = [
        sp.kron(sp.eye(people), np.ones((years, 1))),
        sp.kron(np.ones((people, 1)), sp.eye(years)),
    ]
    A = sp.hstack([sp.csr_array(X.reshape(m, 3) * [1, 1e3, 1e-2]), *dummies], "csr").astype(dtype)
    within = (X - X.mean(0) - X.mean(1)[:, None] + X.mean((0, 1))).reshape(m, 3) * [1, 1e3, 1e-2]
    return A, rng.standard_normal(m).astype(dtype), np.linalg.inv(within.T @ within)


@pytest.mark.parametrize(
    ("people", "dtype"), [(6, "float64"), (6, "float32"), (21_996, "float64"), (2000, "float32")]
)
def test_slopes_among_redundant_dummies(people, dtype):
    A, b, inverse = panel(people, 4, dtype)
    with pytest.warns(RuntimeWarning, match=r"infinite for x\[5\], x\[6\], which the data"):
        result = lsqr(A, b, precond="columns", covariance=[0, 1, 2, 5, 6])
    variance = result.info.r_norm**2 / (A.shape[0] - A.shape[1])
    assert_same(result.covariance[:3, :3], variance * inverse, 1e-3 if dtype == "float32" else 1e-9)
    assert np.all(result.covariance[3:] == np.inf)
    assert np.all(result.covariance[:, 3:] == np.inf)


@each_route
def test_only_the_entries_of_a_dependence_are_undetermined(n):
    A, b = random_problem(8 * n, n)
    A[:, 1], A[:, 2] = 0.3 * A[:, 0] + 1e-4 * A[:, 9], 0
    wanted = expected(A, b)[3, 3]
    for chosen in [0, 3], [2, 3], [9, 3]:
        with pytest.warns(RuntimeWarning, match=rf"for x\[{chosen[0]}\], which"):
            found = np.diag(lsqr(A, b, covariance=chosen).covariance)
        np.testing.assert_allclose(found, [np.inf, wanted])


def test_slow_solves_give_way_to_all_the_columns():
    A, b = random_problem(300, 100)
    A = A * np.logspace(0, -4, 100) @ np.linalg.qr(A[:100])[0]
    operator, calls = counted(A)
    result = lsqr(operator, b, covariance=[3])
    assert_same(result.covariance, expected(A, b)[3:4, 3:4])
    assert 100 < len(calls) - result.info.products <= 204


def test_images_that_do_not_fit_go_by_bands(monkeypatch):
    monkeypatch.setattr(_inverse_block, "AUTOMATIC_MEMORY", 8 * 500)
    A, b = random_problem(101, 12)
    assert_same(lsqr(A, b, covariance=True).covariance, expected(A, b))


def test_solves_that_do_not_converge_are_reported(monkeypatch):
    monkeypatch.setattr(_inverse_block, "AUTOMATIC_MEMORY", 8 * 3000)
    monkeypatch.setattr("lsqsolve.solvers._options.Options.limit", lambda *_: 3)
    A, b = random_problem(200, 100)
    with pytest.warns(ConvergenceWarning) as caught:
        lsqr(A, b, covariance=[0])
    assert "covariance may be too small" in str(caught[-1].message)


def test_without_spare_rows_the_variance_must_be_given():
    A, b = random_problem(5, 5)
    with pytest.warns(RuntimeWarning, match="variance="):
        assert np.all(lsqr(A, b, covariance=True).covariance == np.inf)
    assert_same(lsqr(A, b, covariance=True, variance=4).covariance, 4 * np.linalg.inv(A.T @ A))


def test_real_unknowns_with_complex_data():
    A, b = random_problem(dtype=complex)
    operator = Operator(A.shape, lambda v: A @ v, lambda u: (A.conj().T @ u).real)
    found = lsqr(operator, b, covariance=True).covariance
    assert found.dtype == float
    assert_same(found, expected(np.r_[A.real, A.imag], np.r_[b.real, b.imag]))


@pytest.mark.parametrize(("n", "library"), [(150, "torch"), (3, "jax.numpy")])
def test_it_is_an_array_of_the_library_of_b(n, library):
    xp, (A, b) = pytest.importorskip(library), random_problem(8 * n, n, "float32")
    result = lsqr(xp.asarray(A), xp.asarray(b), covariance=xp.asarray([0, 1]))
    assert type(result.covariance) is type(result.x)
    assert_same(np.asarray(result.covariance), expected(A, b)[:2, :2], 1e-4)


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"covariance": [12]}, ValueError, "entry 12, but x has 12"),
        ({"covariance": 1}, TypeError, "True or a list of indices"),
        ({"covariance": [True, False]}, TypeError, "True or a list of indices"),
        ({"covariance": "all"}, TypeError, "True or a list of indices"),
        ({"variance": 1}, ValueError, "covariance=True as well"),
        ({"covariance": True, "variance": -1}, ValueError, "variance must be at least 0"),
    ],
)
def test_bad_arguments_are_refused_before_any_product(options, error, text):
    A, b = random_problem()
    operator, calls = counted(A)
    with pytest.raises(error, match=text):
        lsqr(operator, b, **options)
    assert not calls


def test_more_entries_than_fit_in_memory_are_refused():
    with pytest.raises(ValueError, match="1,000,000 entries does not fit in memory"):
        lsqr(sp.eye_array(10**6), np.ones(10**6), covariance=True)


def test_it_is_absent_unless_asked_for_and_only_for_a_fixed_damp():
    assert lsqr(*random_problem()).covariance is None
    with pytest.raises(TypeError, match="covariance"):
        lstr(*random_problem(), radius=1, covariance=True)
