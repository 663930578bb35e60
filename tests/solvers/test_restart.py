"""restart() solves a new problem in the Krylov space already built."""

import pytest
from numpy.testing import assert_array_equal
from problems import (
    Oracle,
    assert_close,
    assert_described,
    count_products,
    drive,
    galahad,
    solved,
)

from lsqsolve import LSRT, LSTR, Reason, Status, run

A, b = galahad()
ORACLE = Oracle(A, b)
each_storage = pytest.mark.parametrize("stored", [0, 15, 1000])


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
    drive(solver, A, b)  # the same products as for `fresh`, since this point magnifies rounding
    assert solver.status is fresh.status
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
