"""bounds= in a fit."""

import copy
import pickle

import numpy as np
import pytest
from nonlinear.fits import CLASSIC, DECAY, TIMES, Fit, answer, chain, serve
from scipy.optimize import Bounds, least_squares, nnls

from lsqsolve import NLS, CheckpointError, Operator, nls

INF = np.inf
BOXES = {
    "Rosenbrock": ([-INF, -INF], [0.5, INF]),
    "Powell, singular": ([0.1, -20, -1, 0.3], [100, 20, 1, 50]),
    "Brown, badly scaled": ([0, 3e-5], [1e6, 100]),
    "Freudenstein and Roth": ([-INF, -INF], [5, 0]),
    "Jennrich and Sampson": ([0.26, 0], [10, 20]),
    "Brown and Dennis": ([-10, 0, -100, -20], [100, 15, 0, 0.2]),
}


def guarded(fit, lower, upper):
    def residual(x):
        assert np.all((lower <= x) & (x <= upper))
        return fit.residual(x)

    return residual


@pytest.mark.parametrize("way", ["stored", "sketched", "differences", "cubic"])
@pytest.mark.parametrize("name", BOXES)
def test_as_good_as_scipy_and_never_outside(name, way):
    fit, (lower, upper) = CLASSIC[name][0], np.array(BOXES[name])
    options = {
        "stored": {"jacobian": fit.matrix},
        "sketched": {"jacobian": fit.operator, "tabulate": False},
        "cubic": {"jacobian": fit.matrix, "method": "cubic"},
    }.get(way, {})
    result = nls(guarded(fit, lower, upper), fit.x0, bounds=(lower, upper), **options)
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
    theirs = least_squares(fit.residual, fit.x0, fit.matrix, (lower, upper), **tight)
    assert result.converged
    assert result.info.obj <= theirs.cost * (1 + 1e-9)
    assert result.active.any()
    np.testing.assert_array_equal(result.active, 1 * (result.x == upper) - (result.x == lower))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_many_bounds_by_products(start, dtype):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((500, 300)).astype(dtype), rng.standard_normal(500).astype(dtype)
    J, expected = Operator(A.shape, A.__matmul__, A.T.__matmul__), nnls(A, b)[0]
    result = nls(lambda x: A @ x - b, np.full(300, start, dtype), lambda x: J, bounds=(0, INF))
    assert result.converged
    np.testing.assert_allclose(result.x, expected, atol=np.finfo(dtype).eps ** 0.5)
    assert np.count_nonzero(result.active + (expected == 0)) <= (dtype is np.float32)


@pytest.mark.parametrize("jacobian", [None, DECAY.matrix])
@pytest.mark.parametrize("width", [0, 1e-16, 1e-9])
def test_a_fixed_or_all_but_fixed_variable(jacobian, width):
    lower, upper = np.array([-INF, 0.5, -INF]), np.array([INF, 0.5 + width, INF])
    result = nls(guarded(DECAY, lower, upper), [1, 0.5, 0], jacobian, bounds=Bounds(lower, upper))
    columns = np.column_stack([np.exp(-0.5 * TIMES), np.ones(25)])
    expected = np.linalg.lstsq(columns, -DECAY.residual(np.zeros(3)))[0]
    assert result.converged
    np.testing.assert_allclose(result.x[::2], expected, rtol=1e-6)


def test_every_variable_on_a_bound():
    result = nls(lambda x: x - [3, -3], [0.0, 0.0], bounds=(-1, 1))
    assert (result.converged, result.info.grad_norm, list(result.active)) == (True, 0, [1, -1])
    assert nls(lambda x: x - 3, [1.0], bounds=(1, 1)).converged


def test_a_start_that_all_but_touches_its_bound_lands_on_it():
    result = nls(lambda x: [x[0] + 1, x[1] - 1], [1e-300, 1.0], lambda x: np.eye(2), bounds=(0, 2))
    assert (result.converged, list(result.x)) == (True, [0, 1])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("start", [1.0, 1e-6, 1e-30])
@pytest.mark.parametrize("role", ["amplitude", "rate"])
def test_a_best_value_of_zero_is_reached_by_differences(role, start, dtype):
    t = TIMES.astype(dtype)
    shape = {"amplitude": lambda a: a * np.exp(-t), "rate": lambda k: np.exp(-k * t)}[role]
    y = 2 + shape(dtype(-0.1))
    result = nls(lambda x: x[0] + shape(x[1]) - y, np.array([1, start], dtype), bounds=(0, INF))
    assert (result.converged, result.x[1]) == (True, 0)
    assert result.x[0] == pytest.approx(
        np.mean(y - shape(0)), rel=float(np.finfo(dtype).eps) ** 0.5
    )


def test_a_tiny_variable_is_differenced_in_the_large_residuals_too():
    """Its own residual shows any step, however short, and alone would send it the wrong way."""
    result = nls(lambda x: [x[0] - 2, x[0]], [1e-31], bounds=(0, INF))
    assert result.converged
    assert result.x[0] == pytest.approx(1)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("floor", [3.0, 12.0, 60.0, 260.0])
@pytest.mark.parametrize("lower", [0.0, -INF])
def test_a_minimum_just_beside_a_bound_ends_the_fit(lower, floor, stored):
    """Penalty I, where a bound on x[0] keeps the last residual large and the others near 0."""
    weight = 1e-5**0.5

    def residual(x):
        return np.append(weight * (x - 1), x @ x - 0.25)

    jacobian = (lambda x: np.vstack([weight * np.eye(4), 2 * x])) if stored else None
    x0, bounds = floor * np.arange(2.0, 6.0), ([floor, lower, lower, lower], INF)
    result = nls(residual, x0, jacobian, bounds=bounds, itmax=100)
    assert (result.converged, result.x[0]) == (True, floor)
    # Rounding in the last residual hides any change below some √eps·floor.
    expected = weight**2 / (weight**2 + 2 * (floor**2 - 0.25))
    np.testing.assert_allclose(result.x[1:], expected, atol=1e-7 * floor)


def test_a_factor_on_its_bound_of_zero_is_a_minimum():
    """The rate has an effect just beside it, so it is the covariance that tells it is unknown."""
    with pytest.warns(RuntimeWarning, match=r"covariance is infinite for x\[1\]"):
        result = nls(
            lambda x: x[0] * np.exp(-x[1] * TIMES) + 1, [1, 1], bounds=(0, INF), covariance=True
        )
    assert (result.converged, result.x[0]) == (True, 0)


@pytest.mark.parametrize("bounds", [(0, INF), (-INF, 0)])
def test_a_saddle_in_a_corner_is_left(bounds):
    result = nls(lambda x: x[0] * x[1] * TIMES - 2 * TIMES, [0, 0], bounds=bounds)
    assert result.x.prod() == pytest.approx(2)


def test_a_wrong_column_that_holds_x_on_a_bound_is_found():
    with pytest.warns(RuntimeWarning, match="does not fit|cannot be judged"):
        assert not nls(lambda x: x - 1, [0.0], lambda x: [[-1.0]], bounds=(0, 2)).converged


@pytest.mark.parametrize("options", [{"tabulate": False}, {"loss": "cauchy"}])
def test_a_copy_between_any_two_steps_goes_on_alike(options):
    fit = Fit(chain(5).function, chain(5).x0)
    solver = NLS(fit.x0, fit.m, bounds=(fit.x0 * [0.5, 0, 0.4, 0.1, 0], INF), itmax=4, **options)
    expected = copy.copy(solver)
    serve(expected, fit)
    while solver.step():
        solver = pickle.loads(pickle.dumps(solver))
        answer(solver, fit)
    np.testing.assert_array_equal(solver.x, expected.x)
    assert solver.info == expected.info


def test_a_checkpoint_belongs_to_its_bounds(tmp_path):
    def fit(bounds):
        return nls(DECAY.residual, DECAY.x0, bounds=bounds, checkpoint=tmp_path / "fit.npz")

    first = fit((0, [2, 5, 1]))
    assert first.active[0] == 1
    np.testing.assert_array_equal(fit((0, [2, 5, 1])).active, first.active)
    for other in None, (0, 5):
        with pytest.raises(CheckpointError, match="other bounds"):
            fit(other)


def test_pytrees_with_a_loss_and_a_covariance():
    xp = pytest.importorskip("torch")
    t, y, x0, upper = (
        xp.asarray(np.float32(values))
        for values in (TIMES, -DECAY.residual(np.zeros(3)), DECAY.x0, [INF, INF, 0.3])
    )
    options = {"loss": "huber", "loss_scale": 0.05, "covariance": True}
    result = nls(
        lambda p: {"r": p["decay"][0] * xp.exp(-p["decay"][1] * t) + p["level"] - y},
        {"decay": x0[:2], "level": x0[2]},
        bounds=(-1, {"decay": upper[:2], "level": upper[2]}),
        **options,
    )
    expected = nls(DECAY.residual, DECAY.x0, bounds=(-1, [INF, INF, 0.3]), **options)
    assert (result.converged, int(result.active["level"])) == (True, 1)
    np.testing.assert_allclose(result.x["decay"], expected.x[:2], rtol=1e-3)
    np.testing.assert_allclose(result.residual["r"], expected.residual, atol=2e-3)
    np.testing.assert_allclose(result.covariance, expected.covariance, rtol=0.02)
