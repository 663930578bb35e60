"""What a step object promises its caller."""

from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    each_solver,
    galahad,
    make,
    one_call,
    random_problem,
    serve,
    solved,
)

from lsqsolve import LSMR, LSQR, LSRT, LSTR, Action, Reason

A, b = galahad()


@each_solver
def test_actions_and_statuses(kind):
    solver = make(kind, b, 50, itn_test=7)
    assert (solver.action, solver.status, solver.info.reason) == (None, 1, Reason.RUNNING)
    seen, addresses = set(), (solver.u.ctypes.data, solver.v.ctypes.data)
    while action := solver.step():
        assert action is solver.action
        seen.add((int(action), int(solver.status)))
        serve(solver, A, b)
    assert seen == {(2, 2), (1, 3), (3, 6)} | ({(4, 4)} if kind in (LSTR, LSRT) else set())
    assert (solver.u.ctypes.data, solver.v.ctypes.data) == addresses
    info = solver.info
    solver.stop()
    assert (solver.step(), solver.status, solver.info) == (Action.DONE, 0, info)
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        info.iter = 0


@each_solver
def test_callers_arrays_are_never_written_to(kind):
    def frozen(x):
        x.flags.writeable = False
        return x

    guess = {"x0": frozen(np.full(50, 0.1))} if kind in (LSQR, LSMR) else {}
    solver, given = make(kind, frozen(b.copy()), 50, **guess), []
    while solver.step():
        if solver.action is Action.ADJOINT:
            solver.v = value = frozen(solver.v + A.T @ solver.u)
        else:
            solver.u = value = frozen(b.copy() if solver.action == 4 else solver.u + A @ solver.v)
        given.append((value, value.copy()))
    assert all(np.array_equal(*pair) for pair in given)
    assert_array_equal(solver.x, solved(kind, A, b, **guess).x)
    assert solver.info.products == len(given) - (kind in (LSTR, LSRT))


@each_solver
@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
def test_dtype_is_kept(kind, dtype):
    A, b = random_problem(dtype=dtype)
    solver = solved(kind, A, b)
    assert solver.x.dtype == solver.u.dtype == solver.v.dtype == dtype
    assert_close(solver.x, Oracle(A, b).solve(**SOLVERS[kind]), 20 * np.finfo(dtype).eps ** 0.5)
    assert all(type(value) is float for value in attrs.astuple(solver.info)[5:])


@pytest.mark.parametrize(
    "b", [[1, 2], np.array([1, 2], "i2"), np.array([True, True]), np.array([1, 2], ">f8")]
)
def test_other_types_become_float64(b):
    assert LSQR(b, 2).u.dtype == np.dtype(float)
    assert LSQR(b, 2, dtype=np.complex64).x.dtype == np.complex64


@each_solver
def test_u_is_kept_from_forward_to_adjoint(kind):
    guess = {"x0": np.full(50, 0.1)} if kind in (LSQR, LSMR) else {}
    solver, left, kept = make(kind, 1e-30 * b, 50, **guess), None, 0
    while solver.step():
        if solver.u_kept:
            assert_array_equal(solver.u, left)
            kept += 1
        serve(solver, A, 1e-30 * b)
        left = solver.u.copy()
    assert kept >= solver.info.iter


@each_solver
def test_solvers_share_nothing(kind):
    problems = [random_problem(3000, 60, seed=seed) for seed in range(4)]
    alone = [one_call(kind, *problem).x for problem in problems]
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(lambda p: one_call(kind, *p).x, problems * 5)), alone * 5)
    solvers = [make(kind, b, 60) for _, b in problems]
    while any(actions := [solver.step() for solver in solvers]):
        for solver, problem, _ in zip(solvers, problems, actions, strict=True):
            serve(solver, *problem)
    assert_array_equal([s.x for s in solvers], [solved(kind, *problem).x for problem in problems])
