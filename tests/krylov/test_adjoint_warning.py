"""A wrong adjoint is noticed, and a right one never blamed."""

import warnings

import numpy as np
import pytest
from problems import (
    Oracle,
    assert_close,
    drive,
    each_solver,
    galahad,
    make,
    one_call,
    random_problem,
)

from lsqsolve import (
    LSQR,
    Action,
    AdjointWarning,
    Operator,
    lsqr,
)

A, b = galahad()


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
