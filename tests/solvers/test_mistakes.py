"""A caller's mistake gets an error or a warning that names it, and leaves x finite."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import (
    Oracle,
    assert_close,
    assert_described,
    drive,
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
)

from lsqsolve import (
    LSMR,
    LSQR,
    LSRT,
    LSTR,
    Action,
    AdjointWarning,
    Operator,
    ProtocolError,
    Status,
    check_adjoint,
    check_solution,
    lsqr,
)

A, b = galahad()
NAN, INF = float("nan"), float("inf")


@each_solver
@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"b": [1, NAN]}, ValueError, "b must be finite"),
        ({"b": [1, INF]}, ValueError, "b must be finite"),
        ({"b": [1e300, 1], "dtype": "float32"}, ValueError, "b must be finite"),
        ({"b": []}, ValueError, "b is empty"),
        ({"b": [[1], [2]]}, ValueError, "b must be one-dimensional"),
        ({"b": 1.0}, ValueError, "b must be one-dimensional"),
        ({"b": [1, [2]]}, ValueError, "b is not an array"),
        ({"b": ["1", "2"]}, TypeError, "b must hold"),
        ({"b": None}, TypeError, "b must hold"),
        ({"b": np.ma.array([1, 2], mask=[0, 1])}, ValueError, "b has masked"),
        ({"b": [1j], "dtype": float}, TypeError, "b is complex"),
        ({"n": 0}, ValueError, "n must be at least 1"),
        ({"n": 2.0}, TypeError, "n must be an integer"),
        ({"itmaxx": 3}, TypeError, "no option 'itmaxx'; did you mean 'itmax'"),
        ({"itmax": -1}, ValueError, "itmax"),
        ({"itmax": True}, TypeError, "itmax"),
        ({"time_limit": NAN}, ValueError, "time_limit must be finite"),
        ({"ctest": 4}, ValueError, "ctest"),
        ({"itn_test": 0}, ValueError, "itn_test"),
        ({"history": "no"}, TypeError, "history"),
        ({"dtype": int}, TypeError, "dtype"),
        ({"out": 6}, TypeError, "out"),
        ({"space": "mpi"}, TypeError, "space"),
    ],
)
def test_bad_arguments(kind, arguments, error, message):
    with pytest.raises(error, match=message):
        make(kind, **{"b": [1, 2], "n": 2} | arguments)


@pytest.mark.parametrize(
    ("kind", "name", "values"),
    [
        (LSQR, "x0", [[1, NAN], [1, INF], [1], [[1, 2]]]),
        (LSMR, "damp", [-1, NAN, INF]),
        (LSQR, "atol", [-1, NAN, INF]),
        (LSMR, "conlim", [-1, NAN, INF]),
        (LSTR, "radius", [0, -1, NAN, INF]),
        (LSTR, "fraction_opt", [-0.1, 1.1, NAN]),
        (LSRT, "sigma", [0, -1, NAN, INF]),
        (LSRT, "p", [1.99, NAN, INF]),
        (LSRT, "bitmax", [0]),
    ],
)
def test_bad_values(kind, name, values):
    for value in values:
        with pytest.raises(ValueError, match=f"^{name} must"):
            make(kind, [1, 2], 2, **{name: value})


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


@each_solver
def test_wrong_adjoint_example(kind):
    A, B = np.array([[1.0, 0], [0, 1], [1, 1]]), np.array([[1, 0, 0.5], [0, 1, 1]])
    operator = Operator((3, 2), A.dot, B.dot)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert np.isfinite(one_call(kind, operator, [1, 1, 0]).x).all()
        one_call(kind, operator, [1, 1, 0], check_products=False)
    assert [w.filename for w in caught if w.category is AdjointWarning] == [
        one_call.__code__.co_filename
    ]


@each_solver
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("fault", ["no conjugate", "scale", "sign", "one row", "overwrites"])
def test_wrong_adjoint_is_noticed_within_two_iterations(kind, dtype, fault):
    A, b = random_problem(dtype=dtype)
    H = A.conj().T
    B = {"no conjugate": A.T, "scale": 1.1 * H, "sign": -H, "one row": H * (np.arange(30) > 0)}
    solver = make(kind, b, 12)

    def five_products():
        for _ in range(6):
            if solver.step() is Action.FORWARD:
                solver.u += A @ solver.v
            else:
                solver.v = (fault != "overwrites") * solver.v + B.get(fault, H) @ solver.u

    with pytest.warns(AdjointWarning):
        five_products()


@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize("seed", range(8))
def test_no_false_alarm(dtype, seed):
    rng, eps = np.random.default_rng(seed), np.finfo(dtype).eps
    U, _, Vh = np.linalg.svd(random_problem(40, 20, dtype, seed)[0])
    spectra = np.ones(20), np.repeat([1.0, 2], 10), np.logspace(0, np.log10(eps) * seed / 7, 20)
    for s in spectra:
        A = ((U[:, :20] * s) @ Vh).astype(dtype)
        for b in (U[:, 0], U[:, 19], U[:, 30], U[:, 0] + U[:, 19], U[:, 30] + 1e-5 * U[:, 3]):
            solver = LSQR(b, 20, ctest=1, itmax=4)
            drive(solver, A, b, rng)  # a warning would be an error here
            assert np.isfinite(solver.x).all()


def test_single_precision_products_raise_no_alarm_in_a_double_solver():
    single = A.astype("f")
    operator = Operator(A.shape, lambda v: single @ v.astype("f"), lambda u: u.astype("f") @ single)
    assert_close(lsqr(operator, b).x, Oracle(A, b).damped(), 1e-4)


def test_check_adjoint():
    A, _ = random_problem(dtype=complex)
    assert check_adjoint(A) < 1e-14
    assert check_adjoint(Operator(A.shape, A.dot, A.conj().T.dot, dtype=complex)) < 1e-14
    with pytest.warns(AdjointWarning):
        assert check_adjoint(Operator(A.shape, A.dot, A.T.dot, dtype=complex)) > 0.01


def test_check_solution():
    x = np.linspace(0, 1, 50)
    found, r_norm, grad_norm = (
        check_solution(A, b, x, 4),
        norm(A @ x - b),
        gradient_norm(A, b, x, 4),
    )
    assert (found.r_norm, found.x_norm, found.grad_norm) == pytest.approx(
        (r_norm, norm(x), grad_norm)
    )
    assert found.rbar_norm == pytest.approx(np.hypot(r_norm, 2 * norm(x)))
    assert found.relative_grad == pytest.approx(grad_norm / norm(A.T @ b))
