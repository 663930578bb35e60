"""x_error is never below the true error, and xtol is judged by it."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ill_posed import ill_posed, problem_with
from problems import (
    Oracle,
    assert_close,
    drive,
    each_damped,
    each_solver,
    galahad,
    make,
    norm,
    random_problem,
    serve,
    solved,
)

from lsqsolve import LSDP, LSMR, LSQR, LSRT, LSTR, Action, Reason, Status

ALL = [LSQR, LSMR, LSTR, LSRT, LSDP]


def random_case(rng, dtype):
    def gaussian(*shape):
        return random_problem(shape[0], np.prod(shape[1:], dtype=int), dtype, rng)[0].reshape(shape)

    m, n = rng.choice([2, 5, 12, 25], 2)
    k = min(m, n)
    if rng.random() < 0.3:  # exactly rank-deficient
        A = rng.integers(1, 4, (m, k // 2)) @ rng.integers(1, 4, (k // 2, n))
    else:
        sizes = np.logspace(0, -rng.integers(4), k)
        A = np.linalg.qr(gaussian(m, k))[0] * sizes @ np.linalg.qr(gaussian(n, k))[0].T
    b = A @ gaussian(n) + rng.choice([0, 1e-3, 1]) * gaussian(m)
    return A.astype(dtype), b.astype(dtype)


@pytest.mark.parametrize("kind", ALL, ids=lambda kind: kind.__name__)
@given(seed=st.integers(0, 2**32), dtype=st.sampled_from("fdFD"))
def test_the_bound_holds_at_every_iteration(kind, seed, dtype):
    rng = np.random.default_rng(seed)
    A, b = random_case(rng, dtype)
    oracle, n = Oracle(A, b), A.shape[1]
    options, x = problem_with(oracle.s[0] ** 2 * 10.0 ** rng.integers(-5, 2), kind, A, b, oracle)
    options["least_singular_value"] = oracle.s[-1] * rng.choice([0, 1])
    if kind in (LSQR, LSMR):
        options |= {"atol": 0, "btol": 0}
        if options["least_singular_value"] and rng.random() < 0.5:
            options["damp"], x = 0, oracle.damped()
        elif rng.random() < 0.5:
            options["x0"] = (norm(x) * rng.standard_normal(n)).astype(dtype)
    else:
        options["stop_relative"] = 0
    kept = [0, 3, "auto"][rng.integers(3)]
    solver = kind(b, n, reorthogonalise=kept, itn_test=3, itmax=30, **options)
    while solver.step():
        if solver.action is Action.TEST:
            stopped = copy.copy(solver)
            stopped.stop()
            drive(stopped, A, b)
            assert norm(stopped.x - x) <= min(stopped.info.x_error, solver.info.x_error)
        serve(solver, A, b)
    assert norm(solver.x - x) <= solver.info.x_error


@pytest.mark.parametrize("kind", ALL, ids=lambda kind: kind.__name__)
@pytest.mark.parametrize(("dtype", "multiplier", "xtol"), [("d", 1e-6, 1e-7), ("f", 1e-2, 1e-3)])
def test_xtol_is_met_and_the_bound_is_not_vacuous(kind, dtype, multiplier, xtol):
    A, b, oracle = ill_posed("deriv2", 60, 1e-2, dtype)
    options, x = problem_with(multiplier, kind, A, b, oracle)
    loose = {"atol": 0.1} if kind in (LSQR, LSMR) else {"stop_relative": 0.1}
    solver = kind(b, 60, xtol=xtol, **options, **loose)
    drive(solver, A, b)
    assert solver.info.converged
    assert norm(solver.x - x) <= solver.info.x_error <= xtol * norm(x) * 1.001
    assert solver.info.x_error <= 1e4 * norm(solver.x - x)


@each_damped
@pytest.mark.parametrize("dtype", "fd")
def test_the_bound_holds_past_convergence_on_a_rank_deficient_matrix(kind, dtype):
    """The caller keeps the solve going, so that x grows along the null space."""
    rng, grew = np.random.default_rng(0), False
    for _ in range(5):
        A = (rng.integers(1, 4, (25, 6)) @ rng.integers(1, 4, (6, 12))).astype(dtype)
        b = rng.standard_normal(25).astype(dtype)
        oracle = Oracle(A, b)
        solver = kind(b, 12, ctest=1, itn_test=1, itmax=40, least_singular_value=oracle.s[-1])
        while solver.step():
            if solver.action is Action.TEST:
                error = norm(solver.x - oracle.damped())
                assert error <= solver.info.x_error
                grew |= error > 10 * norm(oracle.damped())
            serve(solver, A, b)
    assert grew


@each_damped
def test_the_least_singular_value_gives_a_bound_without_damping(kind):
    A, b = galahad()
    assert solved(kind, A, b).info.x_error == np.inf
    solver = solved(kind, A, b, xtol=1e-10, least_singular_value=2**0.5)
    assert solver.info.converged
    assert_close(solver.x, Oracle(A, b).damped(), 1e-10)


@each_damped
def test_xtol_without_any_bound_is_refused(kind):
    with pytest.raises(ValueError, match="give damp, or least_singular_value"):
        kind([1.0], 1, xtol=1e-3)
    solver = solved(kind, *galahad())
    with pytest.raises(ValueError, match="give damp, or least_singular_value"):
        solver.resume(xtol=1e-3)


def test_inside_a_trust_region_xtol_needs_the_least_singular_value():
    A, b = galahad()
    solver = solved(LSTR, A, b, radius=100, xtol=1e-9)
    assert (solver.status, solver.info.reason) == (Status.ILL_CONDITIONED, Reason.ERROR_UNBOUNDED)
    solver.resume(least_singular_value=1)
    drive(solver, A, b)
    assert solver.info.converged
    assert_close(solver.x, Oracle(A, b).damped(), 1e-9)


@each_solver
def test_xtol_below_rounding_is_not_called_converged(kind):
    A, b = random_problem(dtype="f")
    solver = solved(kind, A, b, xtol=1e-9, least_singular_value=1)
    assert (solver.status, solver.info.reason) == (
        Status.ILL_CONDITIONED,
        Reason.ERROR_AT_PRECISION,
    )
    assert solver.info.iter < 40


@each_solver
def test_the_bound_before_any_iteration(kind):
    A, b = galahad()
    assert make(kind, b, 50, least_singular_value=1).info.x_error == np.inf
    assert solved(kind, A, 0 * b, xtol=1e-9, least_singular_value=1).info.x_error == 0
