"""A second pass whose x does not fit the multiplier that the first pass found."""

import pytest
from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    assert_described,
    each_two_pass,
    galahad,
    gradient_norm,
    make,
    serve,
)

from lsqsolve import LSRT, LSTR, Action, Reason, Status

A, b = galahad()
# With these the gradient falls slowly and steadily, so it ends just below its tolerance.
SHORT_STEP = {LSTR: {"radius": 0.1}, LSRT: {"sigma": 1e3}}


@each_two_pass
def test_a_multiplier_that_does_not_fit_the_second_pass_is_found_again(kind):
    solver, matrix, resets = make(kind, b, 50), A, 0
    while solver.step():
        if solver.action is Action.RESET:
            matrix, resets = 0.5 * A, resets + 1
        serve(solver, matrix, b)
    assert (solver.status, resets) == (Status.CONVERGED, 2)
    assert_close(solver.x, Oracle(matrix, b).solve(**SOLVERS[kind]), 1e-6)


@each_two_pass
def test_passes_that_never_agree_are_not_called_converged(kind):
    solver, matrix = make(kind, b, 50), A
    while solver.step():
        if solver.action is Action.RESET:
            matrix = 0.7 * matrix
        serve(solver, matrix, b)
    assert solver.info.reason is Reason.STALLED
    assert_described(solver.info, matrix, b, solver.x, rtol=1e-6, grad_rtol=0.1)


def drive_with_drift(solver, gain):
    """Serve A until the first RESET, and gain·A from then on. Return the number of RESETs."""
    resets, drifted = 0, gain * A
    while solver.step():
        resets += solver.action is Action.RESET
        serve(solver, drifted if resets else A, b)
    return resets


def relative_gradient(solver, A):
    x, multiplier = solver.x, solver.info.multiplier
    return gradient_norm(A, b, x, multiplier) / gradient_norm(A, b, 0 * x, 0)


@each_two_pass
@pytest.mark.parametrize("tolerance", [1e-4, 1e-5, 1e-6])
def test_the_retry_searches_to_a_tighter_tolerance(kind, tolerance):
    solver = make(kind, b, 50, stop_relative=tolerance, **SHORT_STEP[kind])
    assert drive_with_drift(solver, 0.5) == 2
    assert solver.status is Status.CONVERGED
    assert relative_gradient(solver, 0.5 * A) <= 0.11 * tolerance


@pytest.mark.parametrize("tolerance", [1e-2, 8e-3, 6e-3, 5e-3, 4e-3, 3e-3])
def test_a_near_miss_costs_a_few_iterations_and_not_another_pass(tolerance):
    solver = LSTR(b, 50, radius=0.6, stop_relative=tolerance)
    assert drive_with_drift(solver, 1.3) == 1
    assert solver.status is Status.CONVERGED
    assert relative_gradient(solver, 1.3 * A) <= 1.01 * tolerance
