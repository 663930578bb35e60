"""resume() goes on from a finished solve."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    count_products,
    drive,
    each_damped,
    each_two_pass,
    galahad,
    solved,
)

from lsqsolve import LSQR, LSTR, ProtocolError, Status, run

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
