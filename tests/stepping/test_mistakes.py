"""A caller's mistake in mid-solve gets an error that names it, and leaves x finite."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import (
    assert_close,
    assert_described,
    drive,
    each_solver,
    each_two_pass,
    galahad,
    make,
    norm,
    random_problem,
    serve,
    solved,
)

from lsqsolve import (
    LSMR,
    LSQR,
    LSTR,
    Action,
    Operator,
    ProtocolError,
    Status,
    lsqr,
)

A, b = galahad()
NAN, INF = float("nan"), float("inf")


@each_solver
@pytest.mark.parametrize("name", ["u", "v"])
def test_bad_assignment_changes_nothing(kind, name):
    solver = make(kind, b, 50)
    solver.step()
    size = len(getattr(solver, name))
    for value in (1.0, np.ones(1), np.ones((size, 1)), np.ones(size + 1)):
        with pytest.raises(ValueError, match=rf"{name} must have shape \({size},\)"):
            setattr(solver, name, value)
    with pytest.raises(TypeError, match=f"{name} is complex"):
        setattr(solver, name, np.ones(size, complex))
    serve(solver, A, b)
    drive(solver, A, b)
    assert_array_equal(solver.x, solved(kind, A, b).x)


@pytest.mark.parametrize(
    ("product", "error", "message"),
    [
        (np.ones(1), ValueError, "must have shape"),
        (np.ones((2, 1)), ValueError, "must have shape"),
        (np.ones(2, complex), TypeError, "is complex"),
        (None, TypeError, "is None"),
    ],
)
def test_bad_product_from_an_operator(product, error, message):
    with pytest.raises(error, match=f"of matvec of A {message}"):
        lsqr(Operator((2, 2), lambda v: product, lambda u: u), [1, 2])
    with pytest.raises(error, match=f"of rmatvec of A {message}"):
        lsqr(Operator((2, 2), lambda v: v, lambda u: product), [1, 2])


@each_solver
@pytest.mark.parametrize("poison", [NAN, INF])
@pytest.mark.parametrize("at", [1, 2, 3, 20, 81, 100, 121, 122, 200, 238])
def test_product_that_is_not_finite(kind, poison, at):
    solver = make(kind, b, 50, ctest=2 if kind in (LSQR, LSMR) else 3, itmax=200)
    while solver.step():
        serve(solver, A, b)
        if solver.info.products == at and solver.action in (Action.FORWARD, Action.ADJOINT):
            (solver.u if solver.action is Action.FORWARD else solver.v)[3] = poison
            before = solver.x.copy()
            break
    assert (solver.step(), solver.status) == (Action.DONE, Status.NOT_FINITE)
    assert_close(solver.x, before, 1e-7)
    assert kind is not LSTR or norm(solver.x) <= 1 + 1e-15
    if at > 1:
        assert_described(solver.info, A, b, solver.x, rtol=1e-7, grad_rtol=0.05)
    with pytest.raises(ProtocolError, match="NOT_FINITE"):
        solver.resume()


@each_two_pass
@pytest.mark.parametrize("m", [30, 2500])
def test_wrong_reset(kind, m):
    A, b = random_problem(m)
    solver = make(kind, b, 12, **({"radius": 0.01} if kind is LSTR else {}))
    while solver.step() is not Action.RESET:
        serve(solver, A, b)
    for wrong in (solver.u.copy(), -b, b[::-1], 1.001 * b, b + 1e-6 * np.eye(m)[7], NAN * b):
        solver.u = wrong
        with pytest.raises(ProtocolError, match="after RESET"):
            solver.step()
    solver.u = b * (1 + 2e-16)
    drive(solver, A, b)
    assert solver.status is Status.CONVERGED


@each_solver
@pytest.mark.parametrize("steps", [0, 3])
def test_resume_or_restart_in_mid_solve(kind, steps):
    solver = make(kind, b, 50)
    for _ in range(steps):
        solver.step()
        serve(solver, A, b)
    for method in ("resume", "restart")[: 1 + hasattr(solver, "restart")]:
        with pytest.raises(ProtocolError, match=f"{method}.. needs a finished solver"):
            getattr(solver, method)()
