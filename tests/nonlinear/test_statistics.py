"""Robust losses, the covariance, and the rest of a fit's result."""

import pickle

import numpy as np
import pytest
from nonlinear.fits import DECAY, NIST, TIMES, Fit, nist, nist_table
from scipy.optimize import least_squares

from lsqsolve import ConvergenceWarning, nls

SPIKES = 5.0 * (np.arange(25) % 7 == 3)
SPOILT = Fit(lambda x: DECAY.function(x) - SPIKES, [1, 1, 0])


@pytest.mark.parametrize("way", ["stored", "products", "sketched", "differences"])
@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy"])
def test_a_loss_has_scipys_minimiser(loss, way):
    jacobian = {"stored": SPOILT.matrix, "differences": None}.get(way, SPOILT.operator)
    options = {"loss": loss, "loss_scale": 0.1, "tabulate": way != "sketched"}
    result = nls(SPOILT.residual, SPOILT.x0, jacobian, weights=1 + TIMES, **options)
    weighted = Fit(lambda x: (1 + TIMES) * SPOILT.function(x), SPOILT.x0)
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
    theirs = least_squares(weighted.residual, [3, 1, 0], loss=loss, f_scale=0.1, **tight)
    assert result.converged
    np.testing.assert_allclose(result.x, theirs.x, rtol=1e-6)
    np.testing.assert_allclose(result.residual, theirs.fun, atol=1e-5)
    assert result.info.obj == pytest.approx(theirs.cost, rel=1e-12)
    assert result.info.r_norm == pytest.approx(np.linalg.norm(result.residual))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_huge_outlier_and_an_exact_zero(dtype):
    y = np.array([1, 1, 1, 1.5, 1e30], dtype)
    result = nls(
        lambda x: x - y, np.ones(1, dtype), lambda x: np.ones((5, 1), dtype), loss="cauchy"
    )
    z = result.x - y[:4]
    assert abs(np.sum(z / (1 + z * z))) < 1e-2


def test_a_loss_refuses_complex_numbers():
    with pytest.raises(TypeError, match="a loss needs a real x"):
        nls(lambda z: z - 1j, [1j], loss="huber")


@pytest.mark.parametrize("way", ["stored", "differences"])
@pytest.mark.parametrize("name", NIST)
def test_certified_standard_deviations(name, way):
    fit, _ = nist(name, 1)
    result = nls(fit.residual, fit.x0, fit.matrix if way == "stored" else None, covariance=True)
    errors = np.sqrt(np.diag(result.covariance))
    np.testing.assert_allclose(errors, nist_table(name)[:, 3], rtol=1e-5)


@pytest.mark.parametrize("jacobian", [None, DECAY.matrix, DECAY.operator])
def test_chosen_entries_weights_and_a_known_variance(jacobian):
    result = nls(
        DECAY.residual, DECAY.x0, jacobian, weights=1 + TIMES, covariance=[2, 0], variance=4
    )
    J = (1 + TIMES)[:, None] * DECAY.matrix(result.x)
    expected = 4 * np.linalg.inv(J.T @ J)[np.ix_([2, 0], [2, 0])]
    np.testing.assert_allclose(result.covariance, expected, rtol=1e-6)


def test_an_entry_on_a_bound_is_fixed():
    result = nls(DECAY.residual, DECAY.x0, bounds=(-np.inf, [9, 9, 0.3]), covariance=True)
    J, expected = DECAY.matrix(result.x)[:, :2], np.zeros((3, 3))
    expected[:2, :2] = result.info.r_norm**2 / 23 * np.linalg.inv(J.T @ J)
    np.testing.assert_allclose(result.covariance, expected, rtol=1e-6)


@pytest.mark.parametrize("by_differences", [False, True])
def test_what_the_data_do_not_determine_is_infinite(by_differences):
    fit = Fit(lambda x: DECAY.function([x[0] * x[3], x[1], x[2]]), [1, 1, 0.1, 2])
    with pytest.warns(RuntimeWarning, match=r"infinite for x\[0\], x\[3\]"):
        result = nls(fit.residual, fit.x0, None if by_differences else fit.matrix, covariance=True)
    assert list(np.isinf(np.diag(result.covariance))) == [True, False, False, True]


def test_the_covariance_under_a_loss_is_hubers():
    """It is statsmodels' H1. Rows of weight 0 do not count."""
    X, y = np.vander(np.linspace(0, 5, 30), 2), np.append(np.cos(40 * TIMES) + SPIKES, [7] * 5)
    options = {"weights": np.arange(30) < 25, "loss": "huber", "loss_scale": 0.8}
    result = nls(lambda x: X @ x - y, np.ones(2), covariance=True, **options)
    X, r = X[:25], result.residual[:25]
    share = np.mean(np.abs(r) <= 0.8)
    K = 1 + 2 / 25 * (1 - share) / share
    variance = K**2 * np.sum(np.clip(r, -0.8, 0.8) ** 2) / 23 / share**2
    np.testing.assert_allclose(result.covariance, variance * np.linalg.inv(X.T @ X), rtol=1e-6)


def test_no_covariance_without_a_finite_jacobian():
    with pytest.warns(ConvergenceWarning):
        result = nls(np.sin, [1.0], lambda x: [[np.nan]], covariance=True)
    assert result.covariance is None


def test_the_result_keeps_the_forms_of_x_and_r_and_can_be_pickled():
    result = pickle.loads(pickle.dumps(nls(lambda X: [X - 1, X - 3], np.zeros((2, 3)))))
    np.testing.assert_allclose(result.residual, [np.ones((2, 3)), -np.ones((2, 3))])
    np.testing.assert_array_equal(result.active, np.zeros((2, 3), int), strict=False)
    assert (result.converged, result.active.shape, result.covariance) == (True, (2, 3), None)
