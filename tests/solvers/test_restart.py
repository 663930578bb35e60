"""resume() and restart()."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    assert_described,
    count_products,
    drive,
    each_damped,
    each_two_pass,
    galahad,
    make,
    serve,
    solved,
)

from lsqsolve import LSQR, LSRT, LSTR, Action, ProtocolError, Reason, Status, run

A, b = galahad()
ORACLE = Oracle(A, b)
each_storage = pytest.mark.parametrize("stored", [0, 15, 1000])


@each_damped
@pytest.mark.parametrize("options", [{}, {"damp": 0.5, "x0": np.full(50, 0.1), "local_size": 4}])
@pytest.mark.parametrize(
    "first", [{"itmax": 0}, {"itmax": 20}, {"atol": 1e-2}, {"conlim": 9}, {"time_limit": 0}]
)
def test_resume_gives_the_same_bits(kind, options, first):
    whole, solver = solved(kind, A, b, **options), solved(kind, A, b, **options, **first)
    earlier, kept = solver.x, solver.x.copy()
    solver.resume(itmax=None, atol=None, conlim=6.7e6, time_limit=None)
    assert (solver.action, solver.status) == (None, Status.RESTART)
    drive(solver, A, b)
    assert_array_equal(solver.x, whole.x)
    assert solver.info == whole.info
    assert_array_equal(earlier, kept)


@each_two_pass
@each_storage
@pytest.mark.parametrize("first", [{"itmax": 10}, {"itmax": 40}, {"stop_relative": 1e-2}])
def test_resume_keeps_the_space(kind, stored, first):
    solver = solved(kind, A, b, extra_vectors=stored, **first)
    solver.resume(itmax=None, stop_relative=None)
    products = count_products(drive(solver, A, b))
    assert products < solved(kind, A, b, extra_vectors=stored).info.products - 10
    assert_close(solver.x, ORACLE.solve(**SOLVERS[kind]), 1e-6)


def test_a_refused_change_changes_nothing():
    solver = solved(LSTR, A, b)
    for method, changes, error in [
        (solver.resume, {"radius": 2}, ValueError),
        (solver.resume, {"extra_vectors": 5}, ValueError),
        (solver.resume, {"damp": 1}, TypeError),
        (solver.restart, {"radius": 0}, ValueError),
        (solver.restart, {"extend": "no"}, TypeError),
    ]:
        with pytest.raises(error, match=next(iter(changes))):
            method(**changes)
    assert (solver.status, solver.info) == (0, solved(LSTR, A, b).info)


def test_an_x_that_the_caller_changed_is_not_built_on():
    solver = solved(LSQR, A, b, itmax=5)
    solver.x[:] *= 0.5
    with pytest.raises(ProtocolError, match="x has been changed"):
        solver.resume(itmax=None)
    solver = solved(LSTR, A, b, radius=5)
    solver.x[:] *= 0.5
    solver.restart(6)
    assert_close(run(solver, A, b).x, ORACLE.damped(), 1e-6)


@each_storage
@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        (LSTR, [{"radius": r} for r in (0.01, 1, 0.1, 5, 9, 0.5, 1.3, 1e-9, 2, 0.001, 0.9)]),
        (LSRT, [{"sigma": s, "p": p} for s in (1e4, 1, 100, 1e-3) for p in (3, 2, 6)]),
    ],
)
def test_any_sequence_of_restarts(kind, changes, stored):
    solver = solved(kind, A, b, extra_vectors=stored, **changes[0])
    for change in changes[1:]:
        earlier, kept = solver.x, solver.x.copy()
        solver.restart(**change)
        assert (solver.action, solver.status) == (None, 5)
        products = count_products(drive(solver, A, b))
        assert solver.status is Status.CONVERGED
        assert_close(solver.x, ORACLE.solve(**change), 1e-6)
        assert_described(solver.info, A, b, solver.x)
        assert_array_equal(earlier, kept)
        assert products <= solved(kind, A, b, extra_vectors=stored, **change).info.products + 4


@pytest.mark.parametrize(("kind", "change"), [(LSTR, {"radius": 0.05}), (LSRT, {"sigma": 1e5})])
def test_cost_of_a_smaller_step(kind, change):
    needed = solved(kind, A, b, **change).info.iter
    assert needed < 45
    for stored, products in ((1000, 0), (0, 2 * needed + 1)):
        solver = solved(kind, A, b, extra_vectors=stored)
        solver.restart(**change)
        assert count_products(drive(solver, A, b)) == products


def test_a_larger_radius_costs_nothing_from_inside():
    solver = solved(LSTR, A, b, radius=5)
    solver.restart(50)
    assert drive(solver, A, b) == []


@each_storage
@pytest.mark.parametrize("radius", [0.5, 1.2, 5])
def test_restart_after_a_steihaug_toint_stop(stored, radius):
    solver = solved(LSTR, A, b, steihaug_toint=True, extra_vectors=stored)
    fresh = solved(LSTR, A, b, steihaug_toint=True, radius=radius)
    solver.restart(radius)
    assert run(solver, A, b).status is fresh.status
    assert_close(solver.x, fresh.x, 1e-12)
    solver.restart(radius, steihaug_toint=False)
    assert_close(run(solver, A, b).x, ORACLE.solve(radius=radius), 1e-6)


@each_storage
@pytest.mark.parametrize(
    ("kind", "first", "then"),
    [
        (LSTR, {"radius": 0.05}, {"radius": 0.9}),
        (LSTR, {"radius": 0.05}, {"radius": 9}),
        (LSTR, {"steihaug_toint": True}, {"radius": 0.5}),
        (LSRT, {"sigma": 1e5}, {"sigma": 1}),
    ],
)
def test_without_extension(kind, first, then, stored):
    solver = solved(kind, A, b, extra_vectors=stored, **first)
    k = solver.info.iter
    solver.restart(**then, extend=False)
    result = run(solver, A, b)
    assert (result.status, result.info.reason, result.info.iter) == (-18, Reason.SPACE_LIMIT, k)
    assert_close(result.x, solved(kind, A, b, itmax=k, **then).x, 1e-8)
    solver.resume(steihaug_toint=False) if kind is LSTR else solver.resume()
    assert_close(run(solver, A, b).x, ORACLE.solve(**then), 1e-6)
    solver.restart(**first | {"radius": 0.01} if kind is LSTR else first, extend=False)
    assert run(solver, A, b).status is Status.CONVERGED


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
