"""With default options, "converged" means that x is right."""

import numpy as np
import pytest
from ill_posed import KERNELS, ill_posed, problem_with
from numpy.testing import assert_allclose
from problems import (
    SQRT_EPS,
    Oracle,
    assert_close,
    diag,
    drive,
    each_damped,
    each_solver,
    gradient_norm,
    norm,
    one_call,
    public_oracle,
    public_problem,
    random_problem,
    solved,
    unconstrained,
)

from lsqsolve import LSDP, LSMR, LSQR, LSRT, LSTR, Reason, lsrt, lstr

ALL = [LSQR, LSMR, LSTR, LSRT, LSDP]


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("kind", ALL, ids=lambda kind: kind.__name__)
@pytest.mark.parametrize(("dtype", "least"), [("d", 1e-10), ("f", 1e-5)])
def test_ill_posed_problems(name, kind, dtype, least):
    for noise, multiplier in ((1e-1, least), (1e-3, least), (1e-3, least**0.5)):
        A, b, oracle = ill_posed(name, 60, noise, dtype)
        options, x = problem_with(multiplier, kind, A, b, oracle)
        for reorthogonalise in (0, "auto"):
            solver = kind(b, 60, reorthogonalise=reorthogonalise, itmax=5000, **options)
            drive(solver, A, b)
            assert solver.info.converged
            assert_close(solver.x, x, 1e-2)


@each_damped
@pytest.mark.parametrize("name", ["shaw", "foxgood", "gravity", "low rank"])
@pytest.mark.parametrize("way", ["columns", "differences", "vector"])
def test_damping_that_a_driver_stacks_under_a(kind, name, way):
    A, b, _ = ill_posed("shaw" if name == "low rank" else name, 60, 1e-3)
    if name == "low rank":
        A, b = random_problem(5, 3)[0] @ random_problem(3, 60)[0] / 30, b[20:25]
    sizes = np.linspace(0.3, 3, 60)
    L = {
        "columns": np.eye(60),
        "differences": np.diff(np.eye(60), axis=0),
        "vector": np.diag(sizes),
    }[way]
    options = {"precond": way} if way == "columns" else {"penalty": sizes if way == "vector" else L}
    x = Oracle(np.vstack([A, 1e-5 * L]), np.pad(b, (0, len(L)))).damped()
    assert_close(one_call(kind, A, b, damp=1e-5, conlim=0, **options).x, x, 1e-2)


@each_damped
def test_a_line_through_calendar_years_in_single_precision(kind):
    t = np.arange(2000, 2020, dtype="f")
    A, b = np.column_stack([np.ones_like(t), t]), 3 * t - 5993
    assert_allclose(one_call(kind, A, b).x, [-5993, 3], rtol=1e-2)


@each_solver
def test_an_ill_conditioned_least_squares_problem_in_single_precision(kind):
    A, b = (part.astype("f") for part in public_problem("illc1033"))
    x = Oracle(A.toarray(), b).damped()
    options = {"sigma": 1e-16} if kind is LSRT else unconstrained(kind, norm(x))
    assert_close(one_call(kind, A, b, **options).x, x, 1e-2)


def test_a_small_singular_value_is_not_missed():
    A = diag(1, 0.01).astype("f")
    assert_allclose(lstr(A, A.diagonal(), radius=1.2).x, [1, 0.6634], rtol=1e-3)
    A = diag(1, 1e-4)
    assert_allclose(lstr(A, A.diagonal(), radius=10).x, 1, rtol=1e-3)
    assert_allclose(lsrt(A, A.diagonal(), sigma=1e-12).x, 1, rtol=1e-3)


@pytest.mark.parametrize("given", [{"stop_relative": SQRT_EPS}, {"stop_absolute": 0.0}])
def test_a_tolerance_that_is_given_is_the_only_test(given):
    A = diag(1, 1e-4)
    solver = solved(LSTR, A, A.diagonal(), radius=10, **given)
    assert (solver.info.reason, solver.info.iter) == (Reason.GRADIENT, 1)


@pytest.mark.parametrize("kind", [LSTR, LSRT, LSDP], ids=lambda kind: kind.__name__)
@pytest.mark.parametrize("dtype", ["d", "f"])
def test_a_zero_tolerance_ends_at_precision(kind, dtype):
    for seed in range(25):
        A, b = random_problem(30, 10, dtype, seed)
        options, _ = problem_with(100.0, kind, A, b, Oracle(A, b))
        solver = kind(b, 10, stop_relative=0, **options)
        drive(solver, A, b)
        assert solver.info.reason is Reason.GRADIENT_AT_PRECISION


@each_damped
def test_a_gradient_rounded_to_zero_is_at_precision(kind):
    solver = solved(kind, *random_problem(), atol=0, btol=0, reorthogonalise=12)
    assert solver.info.reason is Reason.LEAST_SQUARES_AT_PRECISION


def rank_deficient(seed, dtype):
    rng = np.random.default_rng(seed)
    if seed == 0:  # the indicators of a 4 x 3 table
        A = np.hstack([np.kron(np.eye(4), np.ones((3, 1))), np.kron(np.ones((4, 1)), np.eye(3))])
        return A.astype(dtype), (np.arange(12) ** 2 % 7).astype(dtype)
    m, n = rng.choice([8, 30], 2)
    A = rng.integers(-3, 4, (m, 4)) @ rng.integers(-3, 4, (4, n))
    b = A @ rng.standard_normal(n) + seed % 2 * rng.standard_normal(m)
    return A.astype(dtype), b.astype(dtype)


@each_solver
@pytest.mark.parametrize("reorthogonalise", [0, "auto"])
@pytest.mark.parametrize(("dtype", "tolerance"), [("d", 1e-10), ("f", 1e-3)])
def test_itmin_does_not_iterate_on_rounding(kind, reorthogonalise, dtype, tolerance):
    for seed in range(10):
        A, b = rank_deficient(seed, dtype)
        x = Oracle(A, b).damped()
        options = unconstrained(kind, norm(x)) | {"reorthogonalise": reorthogonalise}
        solver = solved(kind, A, b, itmin=3 * A.shape[1], **options)
        assert solver.info.converged
        assert_close(solver.x, x, tolerance)
        solver.resume(itmin=1000)
        drive(solver, A, b)
        assert_close(solver.x, x, tolerance)


@pytest.mark.parametrize("reorthogonalise", [0, "auto"])
@pytest.mark.parametrize(("dtype", "sigma", "tolerance"), [("d", 1e-14, 1e-8), ("f", 1e-7, 1e-3)])
@pytest.mark.parametrize("itmin", [0, 90])
def test_a_search_does_not_fit_the_rounding(reorthogonalise, dtype, sigma, tolerance, itmin):
    for seed in range(20):
        A, b = rank_deficient(seed, dtype)
        solver = solved(LSRT, A, b, sigma=sigma, itmin=itmin, reorthogonalise=reorthogonalise)
        assert solver.info.converged
        assert_close(solver.x, Oracle(A, b).solve(sigma=sigma), tolerance)


@each_damped
@pytest.mark.parametrize("reorthogonalise", [50, "auto"])
def test_a_zero_tolerance_on_a_rank_deficient_matrix(kind, reorthogonalise):
    options = {"atol": 0, "btol": 0, "conlim": 0, "reorthogonalise": reorthogonalise}
    result = one_call(kind, *public_problem("Maragal_2"), **options)
    assert result.info.reason is Reason.LEAST_SQUARES_AT_PRECISION
    assert_close(result.x, public_oracle("Maragal_2").damped(), 1e-11)


@each_damped
def test_the_default_says_when_rounding_is_above_it(kind):
    A, noise = random_problem(dtype="f")
    reasons = [solved(kind, A, A.sum(1) + size * noise).info.reason for size in (10, 1e-3)]
    assert reasons == [Reason.LEAST_SQUARES, Reason.LEAST_SQUARES_AT_PRECISION]


@each_damped
def test_itmin_still_holds_where_it_does_no_harm(kind):
    A, b = random_problem(400, 60)
    solver = solved(kind, A, b, itmin=55)
    assert solver.info.iter == 55
    assert gradient_norm(A, b, solver.x, 0) < 1e-13 * norm(A) * norm(b)


def test_standard_errors_warn_when_directions_were_missed():
    A, b = np.kron(np.eye(4), np.ones((10, 1))), random_problem(40)[1]
    solver = solved(LSQR, A, b, wantse=True, local_size=4, itmin=4)
    expected = solver.info.r_norm / (36 * 10) ** 0.5
    if solver.info.iter == 4:  # rounding supplied the other directions
        assert_allclose(solver.se, expected)
    else:
        with pytest.warns(RuntimeWarning, match="standard errors are too low"):
            assert solver.se.min() < expected
