"""Fits that mislead a Gauss–Newton method or its differences. Each has a known answer."""

import math

import numpy as np
import pytest
import scipy.sparse
from nonlinear.fits import Fit
from numpy import exp

from lsqsolve import ConvergenceWarning, Operator, nls

T = np.linspace(0, 4, 50)
each_way = pytest.mark.parametrize("way", ["stored", "sketched", "differences"])


def solve(fit, way, **options):
    jacobian = {"stored": fit.matrix, "sketched": fit.operator, "differences": None}[way]
    return nls(fit.residual, fit.x0, jacobian, tabulate=way != "sketched", **options)


@pytest.mark.parametrize("as_operator", [False, True])
def test_a_few_uneven_columns_cost_few_products(as_operator):
    rng, lengths = np.random.default_rng(0), np.ones(900)
    lengths[:60] = np.logspace(-2, 1.2, 60)
    rows, columns = np.repeat(np.arange(2700), 9), rng.integers(900, size=9 * 2700)
    A = scipy.sparse.csr_array((rng.standard_normal(len(rows)) * lengths[columns], (rows, columns)))
    b = rng.standard_normal(2700)
    J = Operator(A.shape, A.__matmul__, A.T.__matmul__) if as_operator else A
    result = nls(lambda x: A @ x - b, np.zeros(900), lambda x: J)
    assert np.abs(A.T @ result.residual / lengths).max() < 1e-6
    assert result.info.products < (450 if as_operator else 250)


def test_differences_stay_near_x_while_a_variable_has_no_effect():
    seen = []

    def residual(x):
        seen.append(x)
        return x[0] * exp(-math.sqrt(x[1]) * T) - 3 * exp(-2 * T)

    np.testing.assert_allclose(nls(residual, [0.0, 1.0]).x, [3, 4])
    assert np.abs(seen).max() < 10


@pytest.mark.parametrize("periods", [1, 2, 3])
def test_a_difference_as_long_as_the_period(periods):
    times, true = 1.7e9 + 1e4 * T, np.array([2, 1.7e9, 10300 / periods])

    def wave(x):
        return x[0] * np.sin(2 * np.pi * (times - x[1]) / x[2])

    result = nls(lambda x: wave(x) - wave(true), true + np.array([0, 100, 0]))
    np.testing.assert_allclose(result.x - true, 0, atol=1e-4)


@each_way
@pytest.mark.parametrize(
    "fit",
    [
        Fit(lambda x: x[::2] @ exp(-np.outer(x[1::2], T)) - 2 * exp(-T / 2) - exp(-3 * T), [1] * 4),
        Fit(lambda x: x[0] * x[1] * T + x[2] - 1 - 2 * T, [0] * 3),
    ],
    ids=["twins", "a product of zeros"],
)
def test_a_saddle_from_a_symmetric_start_is_left(fit, way):
    result = solve(fit, way, history=True)
    assert result.converged
    assert result.info.r_norm < 1e-10
    assert np.all(np.diff([info.r_norm for info in result.history]) <= 1e-15)


def test_twins_at_a_true_minimum_stay_equal():
    fit = Fit(lambda x: (x[0] + x[1]) * exp(-x[2] * T) - exp(-T) - np.sin(30 * T) / 100, [1, 1, 2])
    result = solve(fit, "stored")
    assert result.converged
    assert result.x[0] == pytest.approx(result.x[1], rel=1e-9)


@each_way
@pytest.mark.parametrize(
    ("fit", "zero"),
    [
        (Fit(lambda x: [x[0] - x[1] ** 2, x[1] ** 3], [1, 1]), [0, 0]),
        (Fit(lambda x: [x[0] - x[1] ** 2 - 0.3, x[1] ** 3], [1, 1]), [0.3, 0]),
        (Fit(lambda x: x**4, [1]), [0]),
        (Fit(lambda x: (x - 1) ** 4, [2]), [1]),
        (Fit(lambda x: x**2 - 1, [1e20]), [1]),  # which looks like one for most of the way
    ],
)
def test_a_singular_zero(fit, zero, way):
    result = solve(fit, way, itmax=150)
    assert result.converged
    np.testing.assert_allclose(result.x, zero, atol=1e-4)


@each_way
def test_variables_without_effect_are_named(way):
    years = np.arange(1990.0, 2021)
    y = 100 / (1 + exp(-0.3 * (years - 2005)))
    fit = Fit(lambda x: x[0] / (1 + exp(-x[1] * (years - x[2]))) - y, np.ones(3))
    with pytest.warns(ConvergenceWarning, match=r"^x\[1\], x\[2\] had no effect"):
        result = solve(fit, way)
    np.testing.assert_allclose(result.x, [50, 1, 1])


@each_way
@pytest.mark.parametrize("rate", [0.2, 1, 3])
def test_a_faint_block_is_fitted_as_if_alone(way, rate):
    noise, t = 0.01 * np.random.default_rng(1).standard_normal((2, 50)), T.astype(np.float32)
    faint, loud = np.float32([exp(-1.3 * T) + noise[0], 1e4 * (exp(-0.7 * T) + noise[1])])
    alone = Fit(lambda x: x[0] * exp(-x[1] * t) - faint, [1, rate])
    both = Fit(lambda x: [*alone.function(x), *(x[2] * exp(-x[3] * t) - loud)], [1, rate, 1e4, 1])
    found = solve(both, way, dtype="float32").x
    np.testing.assert_allclose(found[:2], solve(alone, "stored").x, rtol=2e-3)


@pytest.mark.filterwarnings("ignore::lsqsolve.ConvergenceWarning")
def test_a_residual_with_jumps_is_not_polished():
    """An adaptive integrator's output is smooth only while its sequence of steps stays the same."""
    smooth = Fit(lambda x: x[0] * exp(-x[1] * T) - 3 * exp(-0.7 * T) - np.sin(50 * T) / 30, [1, 1])
    best = solve(smooth, "stored")

    def residual(x):
        return smooth.residual(x) * (1.0 if x[0] < 0.998 * best.x[0] else 1.1)

    result = nls(residual, smooth.x0)
    assert result.info.obj < 1.1**2 * best.info.obj  # the least beyond the jump
    assert result.info.evaluations < 100


@pytest.mark.parametrize("level", [1e-9, 1e-6, 1e-3])
@pytest.mark.filterwarnings("ignore::lsqsolve.ConvergenceWarning")
def test_differences_see_through_noise(level):
    def residual(x):
        noise = level * np.random.default_rng(x.view(np.uint32)).standard_normal(50)
        return x[0] * exp(-x[1] * T) - 3 * exp(-0.7 * T) + noise

    np.testing.assert_allclose(nls(residual, [1.0, 1.0]).x, [3, 0.7], rtol=30 * level)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"residual": lambda x: x - [1, np.nan, 3]}, r"first in entry 1.* missing values"),
        ({"sigma": np.ones(3)}, "weights=1/sigma"),
        ({"diff_step": 1e-3}, "pass jacobian="),
        ({"f_scale": 2}, "loss_scale"),
    ],
)
def test_messages_name_the_cause(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nls(**{"residual": np.sin, "x0": np.ones(3)} | arguments)
