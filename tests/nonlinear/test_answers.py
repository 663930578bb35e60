"""With default options, nls finds the minimum, and says CONVERGED only there."""

import warnings

import numpy as np
import pytest
import scipy.sparse
from nonlinear.fits import CLASSIC, DECAY, NIST, ROSENBROCK, TIMES, Fit, chain, minimum, nist

from lsqsolve import AdjointWarning, ConvergenceWarning, Operator, Reason, Status, nls

WAYS = {
    "stored": lambda fit: {"jacobian": fit.matrix},
    "products": lambda fit: {"jacobian": fit.operator},
    "sketched": lambda fit: {"jacobian": fit.operator, "tabulate": False},
    "differences": lambda fit: {},
    "cubic": lambda fit: {"jacobian": fit.matrix, "method": "cubic"},
}


def solve(fit, way="stored", **options):
    return nls(fit.residual, fit.x0, **WAYS[way](fit), **options)


@pytest.mark.parametrize("way", ["stored", "products", "differences"])
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", NIST)
def test_certified_values(name, start, way):
    fit, certified = nist(name, start)
    result = solve(fit, way)
    assert result.status is Status.CONVERGED
    np.testing.assert_allclose(result.x, certified, rtol=1e-5)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", CLASSIC)
def test_classic_problems(name, way):
    fit, least = CLASSIC[name]
    result = solve(fit, way)
    assert result.status is Status.CONVERGED
    assert np.sum(fit.residual(result.x) ** 2) == pytest.approx(least, rel=1e-5, abs=1e-18)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("inverse_scale", ["auto", "columns", None, np.logspace(0, -3, 30)])
def test_many_variables_and_every_scaling(way, inverse_scale):
    fit = chain(30)
    result = solve(fit, way, inverse_scale=inverse_scale)
    assert result.info.converged
    np.testing.assert_allclose(result.x, minimum(fit, result.x), rtol=1e-6)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("r_unit", [2.0**-200, 2.0**200])
def test_units_do_not_matter(way, r_unit):
    units = 2.0 ** np.array([-60, 0, 70])
    plain = Fit(DECAY.function, DECAY.x0 + 0.1)
    scaled = Fit(lambda x: r_unit * DECAY.function(x / units), plain.x0 * units)
    expected, found = solve(plain, way, history=True), solve(scaled, way, history=True)
    np.testing.assert_allclose(found.x / units, expected.x, rtol=1e-7)
    assert found.history[4].r_norm / r_unit == pytest.approx(expected.history[4].r_norm, rel=1e-6)


@pytest.mark.parametrize("way", ["stored", "sketched", "differences"])
@pytest.mark.parametrize(
    ("function", "x0", "solution"),
    [
        (lambda x: x**2 - 1, [1e10], [1]),
        (lambda x: 1e20 * x - 1, [1], [1e-20]),
        (lambda x: x - [1, 2], [1e-30, 0], [1, 2]),
        (lambda x: [np.exp(x[0]) - 2, x[1] - 1, x[1] - 3], [60, 0], [np.log(2), 2]),
        (lambda x: [*ROSENBROCK.function(x), 1e6], [-1.2, 1], [1, 1]),
        (lambda x: [1e20 * (x[2] - 1), *ROSENBROCK.function(x)], [-1.2, 1, 1], [1, 1, 1]),
    ],
    ids=["far", "tiny x", "tiny x0", "fading", "constant", "heavy row"],
)
def test_no_early_end(function, x0, solution, way):
    result = solve(Fit(function, x0), way)
    assert result.info.converged
    np.testing.assert_allclose(result.x, solution, rtol=1e-5)


@pytest.mark.parametrize("way", ["stored", "differences"])
def test_a_variable_with_a_large_offset(way):
    t = 1.7e9 + 10 * TIMES

    def peak(x):
        return x[0] * np.exp(-(((t - x[1]) / x[2]) ** 2))

    result = solve(Fit(lambda x: peak(x) - peak([2, 1.7e9 + 21, 5]), [1, 1.7e9 + 17, 8]), way)
    np.testing.assert_allclose(result.x - [0, 1.7e9, 0], [2, 21, 5], rtol=1e-5)


def test_a_few_idle_units_do_not_derail_a_network():
    rng = np.random.default_rng(0)
    t = np.column_stack([rng.standard_normal((500, 4)) / 2, np.ones(500)])

    def network(p):
        return np.tanh(t @ p[:40].reshape(5, 8)) @ p[40:]

    true = rng.standard_normal(48)
    y = network(true)
    fit = Fit(lambda p: network(p) - y, true + 0.1 * rng.standard_normal(48))
    np.testing.assert_allclose(solve(fit, "products", itmax=30).x, true, rtol=1e-6)


def test_redundant_variables_by_differences():
    fit = Fit(lambda x: DECAY.function([x[0] * x[3], x[1], x[2] + x[4]]), [1, 1, 0.1, 2, 0.2])
    a, rate, c, b, d = solve(fit, "differences").x
    np.testing.assert_allclose([a * b, rate, c + d], solve(DECAY).x, rtol=1e-6)


@pytest.mark.parametrize("way", WAYS)
def test_single_precision(way):
    fit = Fit(lambda x: DECAY.function(x).astype(x.dtype), DECAY.x0)
    result = nls(fit.residual, fit.x0.astype(np.float32), **WAYS[way](DECAY))
    assert (result.status, result.x.dtype) == (Status.CONVERGED, np.float32)
    np.testing.assert_allclose(result.x, solve(DECAY).x, rtol=1e-3)


def test_a_residual_coarser_than_x():
    result = nls(lambda x: DECAY.function(x.astype(np.float32)).astype(np.float32), DECAY.x0)
    assert result.info.converged
    np.testing.assert_allclose(result.x, solve(DECAY).x, rtol=1e-3)


@pytest.mark.parametrize("jacobian", [None, lambda z: scipy.sparse.diags_array(2 * z)])
def test_complex_variables(jacobian):
    result = nls(lambda z: z**2 - [2j, -3 + 4j], [1 + 0.1j, 1 + 1j], jacobian)
    np.testing.assert_allclose(result.x, [1 + 1j, 1 + 2j])


def test_a_step_into_nan_is_rejected():
    fit, values = Fit(lambda x: np.log(x) + 5, [1.0]), []

    def residual(x):
        values.append(fit.residual(x))
        return values[-1]

    np.testing.assert_allclose(nls(residual, fit.x0, fit.matrix, first_step=3).x, np.exp(-5))
    assert not np.isfinite(values).all()


@pytest.mark.parametrize("method", ["trust-region", "cubic"])
@pytest.mark.parametrize("x0", [0.0, 1e-9, 0.5])
@pytest.mark.parametrize("beyond", [np.nan, np.inf, 100.0])
def test_a_wall_is_not_a_minimum(method, x0, beyond):
    wall = 1.0 if x0 == 0.5 else x0
    with pytest.warns(ConvergenceWarning, match="not a stationary point"):
        result = nls(
            lambda x: np.where(x > wall, beyond, x - 3), [x0], lambda x: [[1.0]], method=method
        )
    assert result.info.reason is Reason.NO_PROGRESS
    assert result.x == pytest.approx(wall)


def test_a_plateau_is_not_a_minimum():
    rise = 2 * (1 - np.exp(-(1 + TIMES)))
    fit = Fit(lambda x: x[0] * (1 - np.exp(-x[1] * (1 + TIMES))) - rise, [1, 100])
    with pytest.warns(ConvergenceWarning):
        assert solve(fit).info.reason is Reason.NO_PROGRESS


@pytest.mark.parametrize("way", ["stored", "differences"])
def test_a_start_where_the_model_underflows_is_not_a_minimum(way):
    with pytest.warns(ConvergenceWarning):
        result = solve(Fit(lambda x: np.exp(-((TIMES - x[0]) ** 2)) - 0.5, [100]), way)
    assert result.info.reason is Reason.NO_PROGRESS


def test_a_faded_variable_is_not_hidden_by_the_others():
    fit, _ = nist("MGH17", 0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = solve(fit, dtype="float32")
    J, r = fit.matrix(result.x), fit.residual(result.x)
    cosines = np.abs(r @ J) / (np.linalg.norm(J, axis=0) * np.linalg.norm(r))
    assert not result.info.converged or cosines.max() < 0.05


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("x0", [0.0, 1.0, 0.3, 3.0])
def test_a_minimum_where_the_jacobian_is_zero(way, x0):
    result = solve(Fit(lambda x: x**2 + 1, [x0]), way)
    assert result.info.converged
    assert abs(result.x[0]) < (1e-5 if way == "differences" else 1e-7)


@pytest.mark.parametrize("way", WAYS)
def test_a_start_at_a_maximum_is_left(way):
    assert abs(solve(Fit(lambda x: x**2 - 1, [0]), way).x) == pytest.approx(1)


@pytest.mark.parametrize(("dtype", "size"), [(np.float64, 1e15), (np.float32, 1e8)])
@pytest.mark.parametrize("start", [0, 1])
def test_differences_see_past_huge_data(dtype, size, start):
    t, x0 = TIMES.astype(dtype), np.full(2, start, dtype)
    result = nls(lambda x: x[0] + x[1] * t - size * (1 + 2 * t), x0)
    np.testing.assert_allclose(result.x, [size, 2 * size], rtol=1e-5)


@pytest.mark.parametrize("x0", [[3, 4], [1, 4], [2, 3]])
def test_a_difference_does_not_reach_into_an_explosion(x0):
    fit, least = CLASSIC["Jennrich and Sampson"]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = nls(fit.residual, x0)
    assert result.info.r_norm < 20
    assert not result.info.converged or result.info.r_norm**2 == pytest.approx(least, rel=1e-5)


def test_columns_that_lead_to_a_crawl_are_given_up():
    fit = Fit(lambda x: np.append(1e-5**0.5 * (x - 1), x @ x - 0.25), np.geomspace(1, 1e3, 20))
    assert solve(fit, itmax=150).info.converged


WRONG = {
    "sign": lambda J: -J,
    "factor": lambda J: 2 * J,
    "column": lambda J: J * [1, 0.5, 1],
    "missing": lambda J: J * [1, 1, 0],
    "entries": lambda J: J + 0.05 * np.cos(np.arange(J.size)).reshape(J.shape),
}


@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_jacobian_warns_and_does_not_converge(fault):
    norms = []

    def residual(x):
        norms.append(np.linalg.norm(DECAY.residual(x)))
        return DECAY.residual(x)

    with pytest.warns(RuntimeWarning) as caught:
        result = nls(residual, DECAY.x0, lambda x: WRONG[fault](DECAY.matrix(x)))
    assert "does not fit the residual" in str(caught[0].message)
    assert result.info.reason is Reason.JACOBIAN_MISMATCH
    assert result.info.r_norm == pytest.approx(np.nanmin(norms), rel=1e-13)


def test_an_approximate_jacobian_may_be_meant():
    result = nls(DECAY.residual, DECAY.x0, lambda x: 1.1 * DECAY.matrix(x), check_jacobian=False)
    np.testing.assert_allclose(result.x, solve(DECAY).x, rtol=1e-6)


@pytest.mark.parametrize("tabulate", [True, False])
def test_a_wrong_adjoint_warns(tabulate):
    def jacobian(x):
        J = DECAY.matrix(x)
        return Operator(J.shape, J.__matmul__, J[::-1].T.__matmul__)

    with pytest.warns(RuntimeWarning) as caught:
        result = nls(DECAY.residual, DECAY.x0, jacobian, tabulate=tabulate, itmax=50)
    assert caught[0].category is AdjointWarning
    assert result.info.converged == tabulate  # a table needs no adjoint


@pytest.mark.parametrize("loose", [{"ftol": 1e-2}, {"xtol": 1e-2}])
def test_a_loose_tolerance_does_not_end_the_fit_in_a_valley(loose):
    fit, certified = nist("MGH10", 1)
    result = solve(fit, **loose)
    assert result.info.converged
    np.testing.assert_allclose(result.x, certified, rtol=2e-2)
