"""Tolerances and limits end a solve where they should."""

import time

import numpy as np
import pytest
from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    assert_described,
    drive,
    each_damped,
    each_solver,
    each_two_pass,
    galahad,
    gradient_norm,
    make,
    norm,
    serve,
    solved,
    tight,
)

from lsqsolve import LSMR, LSQR, LSTR, Reason, Status, run

A, b = galahad()


@each_solver
def test_itmin_and_tolerances(kind):
    loose, usual = (dict.fromkeys(tight(kind), tolerance) for tolerance in (1e-2, 1.5e-8))
    counts = [solved(kind, A, b, **options).info.iter for options in (loose, usual, tight(kind))]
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


@each_damped
def test_a_good_guess_saves_iterations(kind):
    b = A @ np.ones(50)
    assert solved(kind, A, b, x0=np.ones(50) + 1e-7).info.iter < solved(kind, A, b).info.iter / 2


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
