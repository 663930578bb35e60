"""Each remedy that a warning or the troubleshooting page names works when it is followed."""

import re
import warnings

import numpy as np
import pytest
from ill_posed import ill_posed
from problems import (
    Oracle,
    assert_close,
    drive,
    each_damped,
    galahad,
    norm,
    one_call,
    random_problem,
    solved,
    with_singular_values,
)

from lsqsolve import LSQR, LSTR, ConvergenceWarning, Operator, Reason, lsdp, lsqr, lsrt, lstr, run


def warning_of(solve, *arguments, **options):
    with pytest.warns(ConvergenceWarning) as caught:
        solve(*arguments, **options)
    (warning,) = caught
    return str(warning.message)


def graded(condition, dtype="d"):
    """A matrix with even columns, and the b for which x is all ones."""
    values = np.geomspace(1, 1 / condition, 40)
    A = with_singular_values((120, 40), values, np.random.default_rng(0), dtype)
    return A, A.sum(1)


def uneven(spread):
    A, b = random_problem(200, 40)
    sizes = np.geomspace(1, spread, 40)
    return A * sizes, b, Oracle(A, b).damped() / sizes


@each_damped
def test_at_the_condition_limit_with_even_columns(kind):
    A, b = graded(1e8)
    text = warning_of(one_call, kind, A, b)
    assert "conlim=0" in text
    assert "damp=" in text
    assert '"columns"' not in text  # which would not help
    assert_close(one_call(kind, A, b, conlim=0).x, np.ones(40), 1e-6)
    assert_close(one_call(kind, A, b, damp=1e-4).x, Oracle(A, b).damped(1e-8), 1e-2)


@each_damped
def test_at_the_condition_limit_with_uneven_columns(kind):
    A, b, x = uneven(1e9)
    assert 'precond="columns"' in warning_of(one_call, kind, A, b)
    operator = Operator(A.shape, A.dot, A.T.dot)
    assert "a precond" in warning_of(one_call, kind, operator, b)
    assert_close(one_call(kind, A, b, precond="columns").x, x, 1e-6)
    assert_close(one_call(kind, A, b, conlim=0).x, x, 1e-4)
    rough_lengths = 10.0 ** np.log10(norm(A, axis=0)).round()
    assert_close(one_call(kind, operator, b, precond=1 / rough_lengths).x, x, 1e-6)


@each_damped
def test_at_the_iteration_limit(kind):
    A, b, x = uneven(1e3)
    text = warning_of(one_call, kind, A, b, itmax=35)
    assert re.search('precond="columns".*damp=.*looser tolerances.*larger itmax', text)
    assert_close(one_call(kind, A, b, itmax=35, precond="columns").x, x, 1e-6)
    assert one_call(kind, A, b, itmax=35, damp=1e3).converged
    assert one_call(kind, A, b, itmax=35, atol=1e-2).converged
    assert_close(one_call(kind, A, b, itmax=50).x, x, 1e-6)


def test_at_the_iteration_limit_of_a_search():
    A, b, _ = uneven(1e3)
    text = warning_of(lsrt, A, b, sigma=1.0, itmax=35)
    assert re.search("larger itmax.*looser stop_relative.*better scaled", text)
    assert lsrt(A, b, sigma=1.0, itmax=50).converged
    assert lsrt(A, b, sigma=1.0, itmax=35, stop_relative=1e-2).converged
    assert lsrt(A / norm(A, axis=0), b, sigma=1.0, itmax=35).converged


def test_itmax_as_the_regulariser():
    t = (np.arange(200) + 0.5) / 200
    A, x = np.exp(-0.5 * ((t[:, None] - t) / 0.03) ** 2), np.sin(np.pi * t) ** 2
    noise = np.random.default_rng(0).standard_normal(200)
    b = A @ x + 1e-3 * norm(A @ x) / norm(noise) * noise
    assert "regularise, pass reorthogonalise=0" in warning_of(lsqr, A, b, itmax=50)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        errors = [norm(lsqr(A, b, itmax=50, reorthogonalise=k).x - x) for k in (0, "auto")]
    assert errors[0] < 0.1 * norm(x) < errors[1]


@pytest.mark.parametrize("solve", [lsqr, lambda A, b: lstr(A, b, radius=1e9)])
def test_double_precision_where_single_is_not_enough(solve):
    A, b = graded(1e7, "f")
    assert "double precision" in warning_of(solve, A, b)
    A, b = A.astype("d"), b.astype("d")
    x = (lsqr(A, b, conlim=0) if solve is lsqr else solve(A, b)).x
    assert_close(x, Oracle(A, b).damped(), 1e-4)


def test_regularisation_where_single_precision_is_not_enough():
    A, b = graded(1e7, "f")
    assert "damp=" in warning_of(lsqr, A, b)
    assert_close(lsqr(A, b, damp=1e-2).x, Oracle(A, b).damped(1e-4), 1e-2)
    assert "stronger regularisation" in warning_of(lstr, A, b, radius=1e9)
    assert_close(lstr(A, b, radius=3).x, Oracle(A, b).solve(radius=3), 1e-2)


def test_a_noise_below_the_precision():
    A, b, _ = ill_posed("blur", 200, 1e-7, "f")
    text = warning_of(lsdp, A, b, noise=1e-7 * 200**0.5)
    assert re.search("pass a noise.*double precision", text, re.IGNORECASE)
    assert norm(A @ lsdp(A, b, noise=1e-2).x - b) == pytest.approx(1e-2, rel=1e-2)

    A, b = random_problem(20, 20, "f")
    assert "noise well above" in warning_of(lsdp, A, b, noise=1e-9)
    assert lsdp(A.astype("d"), b.astype("d"), noise=1e-9).info.r_norm == pytest.approx(1e-9, 1e-2)
    assert lsdp(A, b, noise=0).converged


def test_a_noise_above_the_least_residual():
    A, b = random_problem()
    least = re.search(
        r"least residual is (\S+): noise must be above", warning_of(lsdp, A, b, noise=1)
    )
    assert lsdp(A, b, noise=1.0001 * float(least[1])).converged


def test_an_xtol_out_of_reach():
    A, b, _ = ill_posed("deriv2", 60, 1e-2, "f")
    text = warning_of(lsqr, A, b, damp=1e-2, xtol=1e-4)
    assert re.search("looser xtol, or more damping", text)
    assert lsqr(A, b, damp=1e-2, xtol=1e-2).converged
    assert lsqr(A, b, damp=1.0, xtol=1e-4).converged
    assert lsqr(A.astype("d"), b.astype("d"), damp=1e-2, xtol=1e-4).converged


def test_a_small_column_in_single_precision():
    A = np.c_[np.ones(200), np.linspace(1.7e9, 1.8e9, 200)].astype("f")
    b = (A.astype(float) @ [0.9, 1e-9]).astype("f")
    assert 'precond="columns"' in warning_of(lsqr, A, b)
    assert lsqr(A, b, precond="columns").x[0] == pytest.approx(0.9, rel=1e-2)
    assert 'inverse_scale="columns"' in warning_of(lstr, A, b, radius=1e9)
    assert lstr(A, b, radius=1e9, inverse_scale="columns").x[0] == pytest.approx(0.9, rel=1e-2)


def test_reorthogonalising_in_a_step_loop():
    A, b = graded(1e5)
    assert solved(LSQR, A, b, itmax=100).info.reason is Reason.ITERATION_LIMIT
    for kept in ("auto", 40):
        assert_close(solved(LSQR, A, b, itmax=100, reorthogonalise=kept).x, np.ones(40), 1e-6)


@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"itmax": 3}, Reason.ITERATION_LIMIT),
        ({"itmax_on_boundary": 1}, Reason.BOUNDARY_LIMIT),
        ({"time_limit": 0}, Reason.TIME_LIMIT),
    ],
)
def test_resuming_with_a_larger_limit(limit, reason):
    A, b = galahad()
    solver = LSTR(b, 50, radius=1, **limit)
    drive(solver, A, b)
    assert solver.info.reason is reason
    solver.resume(**dict.fromkeys(limit, 1000))
    assert_close(run(solver, A, b).x, Oracle(A, b).solve(radius=1), 1e-6)
