"""LSCV, against the criterion and the errors that a dense SVD gives."""

import copy
import pickle

import numpy as np
import pytest
import scipy.linalg
from inverse_problems import IMAGES, KERNELS, Inverse, inverse
from problems import assert_close, assert_described, count_products, drive, norm, serve

from lsqsolve import LSCV, Action, ConvergenceWarning, Reason, Status, load, lscv, lsqr, run


def exact_choice(problem, b, gamma=0.1):
    """The multiplier that minimises the criterion, with exact traces."""
    multipliers = problem.multipliers[problem.multipliers > 1e-9 * problem.s[0] ** 2]
    left, m = multipliers[:, None] / (problem.s**2 + multipliers[:, None]), len(b)
    r_norm = norm(b - problem.solution(b, multipliers[:, None]) @ problem.A.T, axis=1)
    plain = (r_norm / (left.sum(axis=1) + (m - len(problem.s)))) ** 2
    return multipliers[np.argmin(plain * (gamma + (1 - gamma) * ((1 - left) ** 2).sum(axis=1) / m))]


def with_spectrum(m, n, condition, seed=0):
    rng, rank = np.random.default_rng(seed), min(m, n)
    U, V = (np.linalg.qr(rng.standard_normal((size, rank)))[0] for size in (m, n))
    return Inverse(U * np.geomspace(1, 1 / condition, rank) @ V.T, V @ rng.standard_normal(rank))


@pytest.fixture
def gravity():
    problem = inverse("gravity", 100)
    return problem, problem.A, problem.data(0.01)


@pytest.mark.parametrize("dtype", "df")
def test_the_error_is_near_the_least_for_few_more_products(dtype):
    excesses, costs = [], []
    for name in KERNELS | IMAGES:
        problem = inverse(name, 100 if name in KERNELS else 12)
        for noise in (0.001, 0.01, 0.05):
            A, b = problem.A.astype(dtype), problem.data(noise, len(costs)).astype(dtype)
            result = lscv(A, b)
            multiplier = result.info.multiplier
            assert result.converged
            assert_close(result.x, problem.solution(b, multiplier), 2e-3)
            excesses.append(problem.excess(result.x, b))
            costs.append(result.info.products / lsqr(A, b, damp=multiplier**0.5).info.products)
    assert (np.quantile(excesses, [0.5, 0.9, 1]) <= [1.1, 1.6, 20]).all()
    assert np.exp(np.log(costs).mean()) <= 3.5


@pytest.mark.parametrize("name", ["gravity", "blur", *IMAGES])
@pytest.mark.parametrize("kept", [0, "auto"])
def test_the_multiplier_is_that_of_exact_traces(name, kept):
    problem = inverse(name, 100 if name in KERNELS else 12)
    b = problem.data(0.01)
    solver = LSCV(b, len(problem.x), reorthogonalise=kept)
    assert count_products(drive(solver, problem.A, b)) == solver.info.products
    assert 0.5 < solver.info.multiplier / exact_choice(problem, b) < 2
    assert_described(solver.info, problem.A, b, solver.x, rtol=1e-6, grad_rtol=0.1)
    assert norm(solver.x - problem.solution(b, solver.info.multiplier)) <= solver.info.x_error


def test_a_krylov_space_that_is_used_up_does_not_pass_for_a_perfect_fit():
    bell = np.exp(-0.5 * (np.minimum(np.arange(32), 32 - np.arange(32)) / 1.7) ** 2)
    doubled = Inverse(scipy.linalg.circulant(bell), KERNELS["blur"](32)[1])
    for problem in (doubled, inverse("phillips", 12)):
        for seed in (2, 3, 4):
            b = problem.data(0.01, seed)
            assert problem.excess(lscv(problem.A, b).x, b) < 2


@pytest.mark.parametrize(("name", "error"), [("gravity", 1e-3), ("phillips", 1e-3), ("shaw", 0.02)])
def test_data_without_noise(name, error):
    problem = inverse(name, 100)
    assert_close(lscv(problem.A, problem.data(0)).x, problem.x, error)


@pytest.mark.parametrize("shape", [(120, 40), (60, 60), (60, 150)])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_well_conditioned_matrix_is_hardly_damped(shape, noise):
    problem = with_spectrum(*shape, condition=10)
    b = problem.data(noise)
    assert_close(lscv(problem.A, b).x, problem.solution(b, 0), 1e-6 + 0.1 * noise)


def test_a_noisy_regression_gets_plain_cross_validation():
    problem = with_spectrum(120, 40, condition=5)
    b = problem.data(0.7)
    assert lscv(problem.A, b).info.multiplier == pytest.approx(exact_choice(problem, b, 1), rel=0.2)


def test_noise_alone_warns(gravity):
    with pytest.warns(ConvergenceWarning, match="no clear minimum.*use lsdp"):
        result = lscv(gravity[1], np.random.default_rng(1).standard_normal(100))
    assert (result.status, result.info.reason) == (Status.ILL_CONDITIONED, Reason.NO_CLEAR_MINIMUM)


@pytest.mark.parametrize("dtype", "df")
def test_an_orthogonal_matrix_warns_and_is_not_damped(dtype):
    problem = with_spectrum(30, 30, condition=1)
    with pytest.warns(ConvergenceWarning, match="no clear minimum"):
        assert_close(lscv(problem.A, problem.data(0), dtype=dtype).x, problem.x, 1e-5)


def test_a_zero_solution():
    for A, b in ((np.eye(3), np.zeros(3)), (np.zeros((3, 2)), np.ones(3))):
        result = lscv(A, b)
        assert result.info.reason is Reason.ZERO_SOLUTION
        assert not result.x.any()


@pytest.mark.parametrize(("a_size", "b_size"), [(1e100, 1e-100), (1e-100, 1), (1, 1e200)])
def test_the_units_do_not_matter(gravity, a_size, b_size):
    _, A, b = gravity
    assert_close(lscv(a_size * A, b_size * b).x * (a_size / b_size), lscv(A, b).x, 1e-3)


def test_complex_data():
    real, rng = inverse("blur", 100), np.random.default_rng(0)
    problem = Inverse(np.exp(7j * rng.random((100, 1))) * real.A, real.x + 1j * real.x[::-1])
    b = problem.data(0.01) + 1j * (real.data(0.01, 1) - real.data(0))
    result = lscv(problem.A, b)
    assert result.info.multiplier == pytest.approx(exact_choice(problem, b), rel=0.3)
    assert_close(result.x, problem.solution(b, result.info.multiplier), 1e-3)


def test_weights_and_scaling(gravity):
    _, A, b = gravity
    w, p = np.linspace(1, 2, 100), np.linspace(3, 1, 100)
    assert_close(
        lscv(A, b, weights=w, inverse_scale=p).x, p * lscv(w[:, None] * A * p, w * b).x, 1e-3
    )


def test_rows_of_weight_zero_are_not_data():
    problem = inverse("blur", 100)
    A, b = np.tile(problem.A, (5, 1)), np.tile(problem.data(0.01), 5)
    found = lscv(A, b, weights=np.arange(500) < 100).info.multiplier
    assert found == pytest.approx(lscv(problem.A, b[:100]).info.multiplier, rel=0.01)


def test_each_column_gets_its_own_multiplier(gravity):
    problem, A, _ = gravity
    B = np.column_stack([problem.data(noise) for noise in (0.001, 0.003, 0.01, 0.05)])
    for result, b in zip(lscv(A, B), B.T, strict=True):
        assert result.info.multiplier == pytest.approx(lscv(A, b).info.multiplier, rel=0.05)


@pytest.mark.parametrize(
    "options", [{}, {"reorthogonalise": 5, "extra_vectors": 3, "local_size": 2}]
)
def test_a_copy_at_any_step_goes_on_alike(gravity, options, tmp_path):
    _, A, b = gravity
    solver, plain = (LSCV(b, 100, **options) for _ in range(2))
    while solver.step():
        assert solver.info.x_norm >= 0
        solver = pickle.loads(pickle.dumps(solver))
        if solver.info.products % 7 == 0:
            solver.save(tmp_path / "saved")
            solver = load(tmp_path / "saved")
        serve(solver, A, b)
    drive(plain, A, b)
    assert (solver.x.tobytes(), solver.info) == (plain.x.tobytes(), plain.info)


@pytest.mark.parametrize("options", [{}, {"reorthogonalise": 50, "extra_vectors": 50}])
def test_a_stop_at_any_step_can_be_resumed(gravity, options):
    problem, A, b = gravity
    solver, wanted = LSCV(b, 100, **options), exact_choice(problem, b)
    while solver.step():
        serve(solver, A, b)
        stopped = copy.copy(solver)
        stopped.stop()
        drive(stopped, A, b)
        assert_described(stopped.info, A, b, stopped.x, rtol=1e-4, grad_rtol=0.5)
        stopped.resume()
        result = run(stopped, A, b)
        assert 0.5 < result.info.multiplier / wanted < 2
        assert_close(result.x, problem.solution(b, result.info.multiplier), 1e-3)


def test_a_limit_still_gives_a_choice(gravity):
    problem, A, b = gravity
    with pytest.warns(ConvergenceWarning, match="itmax"):
        result = lscv(A, b, itmax=6)
    assert (result.info.iter, result.info.multiplier > 0) == (6, True)
    result.solver.resume(itmax=None)
    assert problem.excess(run(result.solver, A, b).x, b) < 1.5


def test_a_failed_product_at_any_step(gravity):
    _, A, b = gravity
    solver = LSCV(b, 100)
    while solver.step():
        if solver.action is not Action.RESET:
            spoilt = copy.copy(solver)
            serve(spoilt, np.nan * A, b)
            drive(spoilt, A, b)
            assert (spoilt.status, np.isfinite(spoilt.x).all()) == (Status.NOT_FINITE, True)
        serve(solver, A, b)


def test_the_l_curve_passes_through_the_choice(gravity):
    _, A, b = gravity
    result = lscv(A, b)
    curve = result.solver.l_curve(result.info.multiplier)
    assert (curve.r_norm, curve.x_norm) == pytest.approx((norm(A @ result.x - b), norm(result.x)))


def test_a_short_noisy_derivative_is_damped_although_it_could_be_exact():
    problem = Inverse(np.tril(np.ones((50, 50))), np.sin(np.arange(50) / 9))
    for seed in range(4):
        b = problem.data(0.05, seed)
        with pytest.warns(ConvergenceWarning, match="no clear minimum"):
            assert problem.excess(lscv(problem.A, b).x, b) < 2


def test_a_rough_solution_is_not_damped_away():
    A = np.diag(np.r_[np.geomspace(1, 0.1, 199), 0.005])
    problem = Inverse(A, np.random.default_rng(0).standard_normal(200))
    b = problem.data(0.05, seed=1)  # for which the robust criterion alone gives x ≈ 0
    assert problem.excess(lscv(problem.A, b).x, b) < 2
