"""The recheck of a converged x by real products."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    assert_described,
    diag,
    each_damped,
    each_solver,
    norm,
    one_call,
    public_problem,
    random_problem,
    scaling_name,
    tight,
)
from scipy.sparse.linalg import aslinearoperator

from lsqsolve import (
    LSQR,
    ConvergenceWarning,
    Operator,
    check_solution,
    lsmr,
    lsqr,
    lstr,
    run,
)


def gaussian():
    A, b = random_problem(200, 50)
    return A / norm(A, 2), b / 5


def noisy(A, level):
    rng = np.random.default_rng(0)

    def times(M):
        return lambda x: (M @ x) * (1 + level * rng.standard_normal(len(M)))

    return Operator(A.shape, times(A), times(A.T))


def counting(A, calls):
    return Operator(
        A.shape, lambda v: calls.append(1) or A @ v, lambda u: calls.append(1) or A.T @ u
    )


@each_solver
@pytest.mark.parametrize("scaling", [None, np.linspace(1, 2, 12)])
def test_two_products_that_are_not_counted(kind, scaling):
    (A, b), calls, factor = random_problem(), [], {scaling_name(kind): scaling}
    result = one_call(kind, counting(A, calls), b, **factor)
    assert len(calls) == result.info.products + 2
    calls.clear()
    unchecked = one_call(kind, counting(A, calls), b, verify=False, **factor)
    assert len(calls) == unchecked.info.products
    assert_array_equal(result.x, unchecked.x)
    assert result.info.obj == pytest.approx(unchecked.info.obj)


def test_run_rechecks_only_on_request():
    (A, b), calls = random_problem(), []
    result = run(LSQR(b, 12), counting(A, calls), b)
    assert len(calls) == result.info.products
    run(result.solver, counting(A, calls), b, verify=True)
    assert len(calls) == result.info.products + 2


@each_solver
def test_inexact_products(kind):
    A, b = gaussian()
    with pytest.warns(ConvergenceWarning, match="inexact products") as caught:
        result = one_call(kind, noisy(A, 1e-5), b)
    true = check_solution(A, b, result.x, result.info.multiplier).grad_norm
    assert true / 3 < result.info.grad_norm < 3 * true
    assert (len(caught), result.info.x_error) == (1, np.inf)
    one_call(kind, noisy(A, 1e-5), b, check_products=False)
    one_call(kind, noisy(A, 1e-5), b, **dict.fromkeys(tight(kind), 1e-4))


@each_damped
@pytest.mark.parametrize("options", [{}, {"precond": "columns"}, {"check_products": False}])
def test_x_written_to(kind, options):
    A, b = gaussian()
    with pytest.warns(ConvergenceWarning, match="x was written to"):
        result = one_call(kind, A, b, callback=lambda s: np.maximum(s.x, 0, out=s.x), **options)
    assert_described(result.info, A, b, result.x)


@each_damped
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize(
    ("A", "b", "P"), [(diag(1, 1), [1, 1], [1, 1e-8]), (diag(2, 3), [4, 0], diag(0, 1))]
)
def test_a_preconditioner_that_hides_a_direction(kind, form, A, b, P):
    with pytest.warns(ConvergenceWarning, match="hides a direction"):
        one_call(kind, form(A), b, precond=P, atol=1e-7)
    assert_close(one_call(kind, form(A), b, atol=1e-8).x, b / A.diagonal(), 1e-8)


@each_damped
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_a_strong_preconditioner_is_no_cause_for_alarm(kind, form):
    (A, b), sizes = gaussian(), np.logspace(-8, 8, 50)
    x = one_call(kind, form(A * sizes), b, precond=1 / sizes).x
    assert_close(x * sizes, Oracle(A, b).solve(), 1e-6)


@each_solver
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, sp.csc_array])
def test_a_small_column(kind, form):
    rng = np.random.default_rng(0)
    treated, times = rng.integers(0, 2, 500), 1.7e9 + 1e6 * rng.random(500)
    A, b = np.c_[np.ones(500), treated, times], 2 * treated + 0.1 * rng.standard_normal(500)
    with pytest.warns(ConvergenceWarning, match='column [01] is so small.*="columns"'):
        one_call(kind, form(A), b, **dict.fromkeys(tight(kind), 1e-8))
    assert lsqr(form(A), b, precond="columns").x[1] == pytest.approx(2, abs=0.05)


@each_solver
@pytest.mark.parametrize("dtype", ["f", "d"])
@pytest.mark.parametrize("name", ["abb313", "well1033", "illc1033", "lp_e226", "Maragal_2"])
def test_no_false_alarm(kind, dtype, name):
    A, b = public_problem(name)
    assert one_call(kind, A.astype(dtype), b.astype(dtype)).info.converged


@each_solver
@pytest.mark.parametrize(
    ("dtype", "scale"), [("f", 1e-18), ("f", 1e18), ("d", 1e-140), ("d", 1e140)]
)
def test_extreme_scales(kind, dtype, scale):
    A, b = random_problem(dtype=dtype)
    problem = {
        name: value * scale**2 if name == "sigma" else value
        for name, value in SOLVERS[kind].items()
    }
    info = one_call(kind, A * scale, b * scale, **problem).info
    assert info.r_norm == pytest.approx(scale * one_call(kind, A, b).info.r_norm, rel=1e-4)


def test_a_finished_checkpoint_is_rechecked_until_it_has_passed(tmp_path):
    (A, b), calls = gaussian(), []
    for _ in range(2):
        with pytest.warns(ConvergenceWarning, match="inexact products"):
            lsqr(noisy(A, 1e-5), b, checkpoint=tmp_path / "noisy.npz")
    lsqr(counting(A, []), b, checkpoint=tmp_path / "exact.npz", verify=False)
    for _ in range(2):
        lsqr(counting(A, calls), b, checkpoint=tmp_path / "exact.npz")
    assert len(calls) == 2


@each_damped
def test_a_small_column_beside_one_that_explains_nearly_all_of_b(kind):
    rng = np.random.default_rng(0)
    treated, times = rng.integers(0, 2, 500), 1.7e9 + 1e6 * rng.random(500)
    b = 1e-4 * times + 2 * treated + 0.1 * rng.standard_normal(500)
    with pytest.warns(ConvergenceWarning, match="column 0 is so small"):
        one_call(kind, np.c_[treated, times], b, atol=1e-8)
    assert one_call(kind, np.c_[treated, times], b).x[0] == pytest.approx(2, abs=0.05)


def test_true_alarms_on_a_public_matrix():
    A, b = public_problem("PILOTNOV")
    least = lsqr(A, b, precond="columns").info.r_norm
    for dtype in "fd":
        with pytest.warns(ConvergenceWarning):
            early = lsqr(A.astype(dtype), b.astype(dtype), atol=1e-6, btol=1e-6)
        assert early.info.r_norm > 1.05 * least


def test_half_precision_products_warn_only_where_they_spoil_x():
    torch = pytest.importorskip("torch")
    A, b = gaussian()

    def solve(A):
        M = torch.tensor(A).bfloat16()
        operator = Operator(A.shape, lambda v: M @ v.bfloat16(), lambda u: M.T @ u.bfloat16())
        return lsqr(operator, torch.tensor(b).float())

    assert_close(solve(A).x.numpy(), Oracle(A, b).solve(), 0.03)
    with pytest.warns(ConvergenceWarning, match="inexact products"):
        solve(A * np.logspace(0, -2, 50) @ np.linalg.qr(A[:50])[0])


@pytest.mark.parametrize("solve", [lsqr, lsmr, lambda A, b: lstr(A, b, radius=1e9)])
@pytest.mark.parametrize(
    ("dtype", "start", "step"), [("f", 2010, 1), ("f", 2015, 0.25), ("d", 1.7e9, 1e3)]
)
def test_a_short_column_nearly_parallel_to_a_long_one(solve, dtype, start, step):
    A = np.c_[np.ones(10), start + step * np.arange(10)].astype(dtype)
    b = (100 + 0.5 * np.arange(10)).astype(dtype)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        slope = solve(A, b).x[1]
    is_right = slope == pytest.approx(0.5 / step, rel=0.01)
    assert is_right != any("column 0 is so small" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("solve", [lsqr, lsmr, lambda A, b: lstr(A, b, radius=1e9)])
@pytest.mark.parametrize(("dtype", "start"), [("f", 1.7e9), ("d", 1.7e11)])
def test_an_intercept_that_is_small_beside_the_offset_of_a_column(solve, dtype, start):
    """Without it the scaled x changes by under a thousandth, but x itself is wholly wrong."""
    A = np.c_[np.ones(200), np.linspace(start, 1.02 * start, 200)].astype(dtype)
    b = (A.astype(float) @ [0.9, 1000 / start]).astype(dtype)
    if dtype == "d":
        assert solve(A, b).x[0] == pytest.approx(0.9)
        return
    with pytest.warns(ConvergenceWarning, match="column 0 is so small"):
        assert abs(solve(A, b).x[0]) < 0.01


@pytest.mark.parametrize("dtype", "fd")
def test_a_regression_on_a_table_is_right_or_warns(dtype):
    outcomes = set()
    for seed in range(60):
        rng = np.random.default_rng(seed)
        columns = (
            rng.integers(0, 2, 200),
            rng.uniform(18, 80, 200),
            rng.integers(1990, 2020, 200),
            rng.lognormal(11, 0.7, 200),
            rng.standard_normal(200),
        )
        A = np.column_stack([np.ones(200), *(columns[i] for i in rng.permutation(5)[:2])])
        A = A.astype(dtype).astype(float)
        effects = rng.uniform(1, 2, 3) / np.r_[1, A[:, 1:].std(0)]
        b = (A @ effects + 0.01 * rng.standard_normal(200)).astype(dtype)
        lengths = norm(A, axis=0)
        x = Oracle(A / lengths, b).solve() / lengths
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            error = norm(lsqr(A.astype(dtype), b).x - x) / norm(x)
        assert error > 1e-4 if caught else error < 0.03, (seed, caught and caught[0].message)
        outcomes.add(bool(caught))
    assert False in outcomes
