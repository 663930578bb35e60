"""stop() delivers a sound x at any step, and the solve can go on from it."""

import pytest
from problems import (
    assert_close,
    assert_described,
    drive,
    each_solver,
    galahad,
    make,
    serve,
    solved,
)

from lsqsolve import LSMR, LSQR, LSRT, LSTR, Action, Status

A, b = galahad()


@each_solver
@pytest.mark.parametrize("at", [1, 10, 30, 45])
@pytest.mark.parametrize("local_size", [0, 50])
def test_stop_delivers_the_point_described_at_the_test(kind, at, local_size):
    solver = make(kind, b, 50, itn_test=1, local_size=local_size)
    while solver.step():
        serve(solver, A, b)
        if solver.action is Action.TEST and solver.info.iter == at:
            promised = solver.info
            solver.stop()
    assert (solver.status, solver.info.iter) == (Status.STOPPED, at)
    # An x not yet formed is known by ‖y‖, which ‖Vy‖ leaves as orthogonality is lost.
    drifts = kind in (LSTR, LSRT) and not local_size
    assert_described(promised, A, b, solver.x, rtol=1e-4 if drifts else 1e-10)
    assert_described(solver.info, A, b, solver.x)


@each_solver
@pytest.mark.parametrize("served", [True, False])
@pytest.mark.parametrize("steps", [0, 1, 2, 3, 70, 71])
def test_stop_and_resume_whether_or_not_the_product_was_done(kind, served, steps):
    solver = make(kind, b, 50, **({"extra_vectors": 99} if kind in (LSTR, LSRT) else {}))
    for step in range(steps):
        solver.step()
        if served or step < steps - 1:
            serve(solver, A, b)
    solver.stop()
    drive(solver, A, b)
    assert solver.status is Status.STOPPED
    assert_described(solver.info, A, b, solver.x)
    solver.resume()
    drive(solver, A, b)
    assert_close(solver.x, solved(kind, A, b).x, 0 if kind in (LSQR, LSMR) else 1e-7)
