"""Real matrices, against a dense SVD and recomputed norms."""

import warnings

import numpy as np
import pytest
import scipy.sparse.linalg
from numpy.testing import assert_allclose
from problems import (
    SOLVERS,
    SQRT_EPS,
    assert_close,
    assert_described,
    data_file,
    drive,
    each_damped,
    each_solver,
    gradient_norm,
    norm,
    one_call,
    public_oracle,
    public_problem,
    solved,
)

from lsqsolve import LSRT, LSTR, ConvergenceWarning, Reason, Status, check_solution, lsqr

NAMES = [
    "illc1033",
    "illc1850",
    "well1033",
    "well1850",
    "Maragal_2",
    "abb313",
    "lp_e226",
    "young1c",
]
each_matrix = pytest.mark.parametrize("name", NAMES)


def each_case(name, *, noisy, exact):
    """Products that do not repeat are the harder case, so only they get every value."""
    cases = [pytest.param(value, True, id=f"{value}-noisy") for value in noisy]
    return pytest.mark.parametrize(
        (name, "noisy"), [*cases, pytest.param(exact, False, id=f"{exact}-exact")]
    )


@each_matrix
@each_damped
def test_least_squares(name, kind):
    (A, b), oracle = public_problem(name), public_oracle(name)
    result = one_call(kind, A, b)
    x, info = result.x, result.info
    assert info.converged
    assert_described(info, A, b, x)

    # One of the two tests holds for the true norms, and bounds the error through the SVD.
    r_norm, grad_norm, s = norm(A @ x - b), gradient_norm(A, b, x, 0), oracle.s[-1]
    if info.reason is Reason.COMPATIBLE:
        allowed = 1.01 * SQRT_EPS * (norm(b) + info.a_norm * norm(x))
        assert r_norm <= allowed
        assert norm(x - oracle.damped()) <= allowed / s
    else:
        allowed = 1.01 * SQRT_EPS * info.a_norm * r_norm
        assert grad_norm <= allowed
        assert norm(x - oracle.damped()) <= allowed / s**2
    assert info.a_norm <= 10 * scipy.sparse.linalg.norm(A)

    peer = getattr(scipy.sparse.linalg, kind.__name__.lower())
    same_tests = solved(kind, A, b, atol=SQRT_EPS, btol=SQRT_EPS).info.iter
    assert same_tests <= 1.05 * peer(A, b, 0, SQRT_EPS, SQRT_EPS, 6.7e6, 10**5)[2]
    assert info.iter <= 1.2 * same_tests


def check_subproblem(name, kind, noisy, **options):
    (A, b), oracle = public_problem(name), public_oracle(name)
    solver = kind(b, A.shape[1], **options)
    drive(solver, A, b, np.random.default_rng(0) if noisy else None)
    x, info = solver.x, solver.info
    assert info.reason is Reason.GRADIENT
    assert info.iter_pass2 <= 1.2 * info.iter + 2
    assert_described(info, A, b, x)
    tolerance = SQRT_EPS * gradient_norm(A, b, 0 * x, 0)
    assert gradient_norm(A, b, x, info.multiplier) <= 1.01 * tolerance
    assert norm(x - oracle.solve(**options)) <= 2 * tolerance / (
        oracle.s[-1] ** 2 + info.multiplier
    )
    return x, info


@each_matrix
@each_case("fraction", noisy=[0.1, 0.5, 0.95, 2], exact=0.95)
def test_trust_region(name, noisy, fraction):
    radius = fraction * norm(public_oracle(name).damped())
    x, info = check_subproblem(name, LSTR, noisy, radius=radius)
    if fraction < 1:
        assert norm(x) == pytest.approx(radius, rel=1e-14)
    else:
        assert info.multiplier == info.iter_pass2 == 0


@each_matrix
@each_case("p", noisy=[2, 2.5, 3, 6], exact=3)
def test_regularised(name, noisy, p):
    # The weight whose answer is that of a hard trust region, as well as an easy one.
    hard, multiplier = public_oracle(name).trust_region(0.9 * norm(public_oracle(name).damped()))
    for sigma in (1.0, multiplier / norm(hard) ** (p - 2)):
        x, info = check_subproblem(name, LSRT, noisy, sigma=sigma, p=p)
        assert info.multiplier == pytest.approx(sigma * norm(x) ** (p - 2), rel=1e-12)
        assert info.obj == pytest.approx(info.r_norm**2 / 2 + sigma * norm(x) ** p / p, rel=1e-12)


@pytest.mark.parametrize("stored", [0, 100, 5000])
def test_restarts_with_noisy_products(stored):
    (A, b), rng = public_problem("illc1033"), np.random.default_rng(1)
    length = norm(public_oracle("illc1033").damped())
    solver = LSTR(b, 320, radius=0.9 * length, extra_vectors=stored)
    drive(solver, A, b, rng)
    for fraction in (0.5, 0.95, 0.8, 2, 0.97):
        solver.restart(fraction * length)
        drive(solver, A, b, rng)
        assert solver.status is Status.CONVERGED
        assert (
            check_solution(A, b, solver.x, solver.info.multiplier).relative_grad <= 1.01 * SQRT_EPS
        )
        assert fraction > 1 or norm(solver.x) == pytest.approx(fraction * length, rel=1e-14)


@each_solver
@pytest.mark.parametrize("reorthogonalise", [0, "auto"])
def test_pilotnov_is_not_wrongly_called_converged(kind, reorthogonalise):
    A, b = public_problem("PILOTNOV")
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", ConvergenceWarning)
        result = one_call(kind, A, b, reorthogonalise=reorthogonalise)
    assert_described(result.info, A, b, result.x)
    assert bool(warned) != result.info.converged
    if result.info.converged:
        assert_close(result.x, public_oracle("PILOTNOV").solve(**SOLVERS[kind]), 1e-3)
    else:
        assert result.status in (Status.ILL_CONDITIONED, Status.ITERATION_LIMIT)


@each_damped
def test_reorthogonalisation_ends_within_n_iterations(kind):
    result = one_call(kind, *public_problem("illc1033"), local_size=320)
    assert result.info.iter <= 320
    assert_close(result.x, public_oracle("illc1033").damped(), 1e-6)


@pytest.mark.parametrize("name", ["Longley", "Norris"])
def test_certified_standard_errors(name):
    lines = data_file(f"{name}.dat").read_text().splitlines()
    certified = np.array(
        [line.split()[1:] for line in lines[30:40] if line.strip()[:1] == "B"], float
    )
    table = np.loadtxt(lines[60:])
    A = np.column_stack([np.ones(len(table)), table[:, 1:]])
    result = lsqr(A, table[:, 0], precond="columns", local_size=A.shape[1], wantse=True)
    assert_allclose(result.x, certified[:, 0], rtol=1e-6)
    assert_allclose(result.se, certified[:, 1], rtol=1e-6)
