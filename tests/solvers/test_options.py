"""Each option has its effect."""

import io
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    assert_described,
    count_products,
    drive,
    each_damped,
    each_solver,
    each_two_pass,
    galahad,
    gradient_norm,
    make,
    norm,
    one_call,
    random_problem,
    serve,
    solved,
    tight,
)

from lsqsolve import LSMR, LSQR, LSRT, LSTR, Action, ConvergenceTest, Reason, Status, run
from lsqsolve.krylov import _projection

A, b = galahad()


@each_solver
def test_itmin_and_tolerances(kind):
    loose = dict.fromkeys(tight(kind), 1e-2)
    counts = [solved(kind, A, b, **options).info.iter for options in (loose, {}, tight(kind))]
    assert counts[0] < 56 < counts[1] < counts[2]
    assert solved(kind, A, b, itmin=56, **loose).info.iter == 56


@each_two_pass
def test_stop_absolute(kind):
    solver = solved(kind, A, b, stop_absolute=1e-2, stop_relative=0)
    assert 1e-5 < gradient_norm(A, b, solver.x, solver.info.multiplier) <= 1e-2


@each_solver
def test_zero_tolerances_mean_the_machine_limit(kind):
    solver = solved(kind, A, b, **dict.fromkeys(tight(kind), 0))
    assert solver.info.reason.name.endswith("AT_PRECISION")
    assert_close(solver.x, Oracle(A, b).solve(**SOLVERS[kind]), 1e-12)


@each_solver
def test_time_limit(kind):
    solver = make(kind, b, 50, time_limit=0.2)
    while solver.step():
        serve(solver, A, b)
        if solver.info.products == 9:
            time.sleep(0.21)
    assert solver.status is Status.TIME_LIMIT
    assert solver.info.iter <= 4
    assert_described(solver.info, A, b, solver.x)
    solver.resume(time_limit=1000)
    assert run(solver, A, b).info.converged


@each_solver
@pytest.mark.parametrize(
    ("options", "tests"),
    [
        ({"ctest": 1}, list(range(10, 71, 10))),
        ({"ctest": ConvergenceTest.CALLER_WITH_NORMS, "itn_test": 35}, [35, 70]),
        ({"itn_test": 25}, [25, 50]),
        ({}, []),
    ],
)
def test_ctest(kind, options, tests):
    solver, seen = make(kind, b, 50, itmax=70, **options), []
    while solver.step():
        serve(solver, A, b)
        if solver.action is Action.TEST:
            seen.append(solver.info.iter)
    assert seen == tests
    assert solver.status is (Status.ITERATION_LIMIT if "ctest" in options else Status.CONVERGED)


@each_solver
def test_watching_changes_nothing(kind):
    plain = solved(kind, A, b)
    watched = solved(kind, A, b, history=True, itn_test=1, print_level=2, out=io.StringIO())
    assert_array_equal(watched.x, plain.x)
    assert (watched.info, plain.history) == (plain.info, ())
    assert [info.iter for info in watched.history] == list(range(1, plain.info.iter + 1))
    assert (np.diff([info.obj for info in watched.history]) < 1e-9).all()


@each_solver
def test_log(kind, capsys):
    def lines(**options):
        solved(kind, A, b, prefix="> ", **options)
        found = capsys.readouterr().out.splitlines()
        assert all(line.startswith("> ") for line in found)
        return [line.split()[1] for line in found]

    assert lines() == []
    words = lines(print_level=1)
    assert words[2:-2] == [str(k) for k in range(1, solved(kind, A, b).info.iter + 1)]
    assert words[-2] == "CONVERGED:"
    assert lines(print_level=1, start_print=5, stop_print=12, print_gap=3)[2:-2] == ["5", "8", "11"]
    assert ("Newton" in lines(print_level=2)) == (kind in (LSTR, LSRT))


@each_solver
def test_norm_and_condition_estimates(kind):
    A, b = random_problem()
    info = solved(kind, A, b, local_size=12, itmin=12).info
    stacked = np.vstack([A, info.multiplier**0.5 * np.eye(12)])
    assert info.a_norm == pytest.approx(norm(stacked))
    assert info.a_cond == pytest.approx(norm(stacked) * norm(np.linalg.pinv(stacked)))


@pytest.mark.parametrize(
    ("A", "b", "options", "istop", "flag"),
    [
        (A, 0 * b, {}, 0, 0),
        (A, A @ np.ones(50), {}, 1, 1),
        (A, b, {}, 2, 2),
        (A, b, {"damp": 1}, 3, 2),
        (A, b, {"conlim": 10}, 4, 3),
        (A, A @ np.ones(50), {"atol": 0, "btol": 0}, 1, 4),
        (A, b, {"atol": 0}, 2, 5),
        (
            np.diag(np.logspace(0, -18, 7)),
            np.ones(7),
            {"conlim": 0, "itmin": 9999, "itmax": 9999},
            4,
            6,
        ),
        (A, b, {"itmax": 3}, 5, 7),
    ],
)
def test_exit_codes(A, b, options, istop, flag):
    assert (LSQR(b, 1).istop, LSMR(b, 1).flag) == (None, None)
    assert (solved(LSQR, A, b, **options).istop, solved(LSMR, A, b, **options).flag) == (
        istop,
        flag,
    )


@pytest.mark.parametrize(("damp", "spare"), [(0, 18), (2, 30)])
@pytest.mark.parametrize("unit", [1, 1e-170])
def test_standard_errors(damp, spare, unit):
    A, b = random_problem(dtype=complex)
    solver = solved(LSQR, unit * A, unit * b, damp=unit * damp, wantse=True, local_size=12)
    variance = np.diag(np.linalg.inv(A.conj().T @ A + damp**2 * np.eye(12))).real
    rbar = np.hypot(norm(A @ solver.x - b), damp * norm(solver.x))
    assert_allclose(solver.se, rbar * np.sqrt(variance / spare))
    assert solved(LSQR, A, b).se is None


@each_damped
def test_a_good_guess_saves_iterations(kind):
    b = A @ np.ones(50)
    assert solved(kind, A, b, x0=np.ones(50) + 1e-7).info.iter < solved(kind, A, b).info.iter / 2


@each_solver
def test_local_reorthogonalisation(kind):
    counts = [solved(kind, A, b, local_size=size).info.iter for size in (0, 45, 10**9)]
    assert counts[0] > counts[1] >= counts[2] == 50


@each_two_pass
@pytest.mark.parametrize("local_size", [0, 7])
@pytest.mark.parametrize("stored", [1, 20, 58, 59, 10**9, None])
def test_stored_vectors_save_products_and_change_nothing(kind, stored, local_size):
    plain = solved(kind, A, b, local_size=local_size)
    solver, k = make(kind, b, 50, extra_vectors=stored, local_size=local_size), plain.info.iter
    actions = drive(solver, A, b)
    assert Action.RESET not in actions
    assert count_products(actions) == 2 * k + 1 + 2 * max(0, k - (stored or k))
    assert_array_equal(solver.x, plain.x)


def test_p_2_takes_one_pass():
    solver = LSRT(b, 50, sigma=4, p=2)
    assert count_products(drive(solver, A, b)) == 2 * solver.info.iter + 1
    assert (solver.info.multiplier, solver.info.iter_pass2) == (4, 0)
    assert_close(solver.x, Oracle(A, b).damped(4), 1e-7)


@each_two_pass
@pytest.mark.parametrize("fraction", [0, 0.5, 0.9, 0.999])
def test_fraction_opt_takes_the_first_space_that_suffices(kind, fraction):
    start, best = make(kind, b, 50).info.obj, solved(kind, A, b).info.obj
    info = solved(kind, A, b, fraction_opt=fraction).info
    before = solved(kind, A, b, itmax=info.iter_pass2 - 1).info.obj
    assert start - before <= fraction * (start - best) <= start - info.obj


@pytest.mark.parametrize("allowed", [0, 5])
def test_itmax_on_boundary(allowed):
    solver = solved(LSTR, A, b, itmax_on_boundary=allowed)
    assert (solver.info.reason, solver.info.iter) == (Reason.BOUNDARY_LIMIT, 27 + allowed)
    assert norm(solver.x) == pytest.approx(1, rel=1e-14)
    solver.resume(itmax_on_boundary=allowed + 3)
    drive(solver, A, b)
    assert solver.info.iter == 30 + allowed


@each_two_pass
def test_bitmax_limits_each_newton_solve(kind):
    for bitmax in (None, 1):
        out = io.StringIO()
        solver = solved(kind, A, b, bitmax=bitmax, print_level=2, out=out)
        assert ("Newton step 2" in out.getvalue()) == (bitmax is None)
        assert_close(solver.x, Oracle(A, b).solve(**SOLVERS[kind]), 1e-6)


@each_two_pass
def test_the_secular_equation_costs_linear_work(kind, monkeypatch):
    sizes, kernel = [], _projection.solve_projected
    monkeypatch.setattr(
        _projection, "solve_projected", lambda e, k, d: sizes.append(k) or kernel(e, k, d)
    )
    info = one_call(kind, *galahad(400)).info
    assert info.converged
    assert info.iter < sum(sizes) < 25 * info.iter
