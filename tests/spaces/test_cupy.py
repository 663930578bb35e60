"""CuPy's rules about devices and sparse formats, on an imitation of it."""

import numpy as np
import pytest
from problems import Oracle, assert_close, each_solver, make, one_call, random_problem, scaling_name
from spaces.imitation_cupy import Array, Device, Sparse, operations

from lsqsolve import Action, check_adjoint, check_solution, lsqr, nls

pytest.importorskip("array_api_compat")


@each_solver
@pytest.mark.parametrize("dtype", "fD")
def test_a_step_loop_works_on_the_device_of_b(kind, dtype):
    A, b = random_problem(dtype=dtype)
    with Device(1):
        matrix, adjoint, rhs = Array(A), Array(A.conj().T), Array(b)
    solver = make(kind, rhs, 12, local_size=3)
    while action := solver.step():
        with Device(1):
            if action is Action.FORWARD:
                solver.u += matrix @ solver.v
            elif action is Action.ADJOINT:
                solver.v += adjoint @ solver.u
        if action is Action.RESET:
            solver.u = rhs
    assert solver.x.device == Device(1)
    assert_close(solver.x.get(), one_call(kind, A, b).x, 1e-3)


@each_solver
def test_the_functions_work_on_the_device_of_b(kind):
    A, b = random_problem()
    options = {"weights": np.linspace(1, 2, 30), scaling_name(kind): "columns"}
    with Device(1):
        there, columns = (Array(A), Array(b)), Array(np.c_[b, b])
    x = one_call(kind, *there, **options).x
    assert x.device == one_call(kind, there[0], columns).x.device == Device(1)
    assert_close(x.get(), one_call(kind, A, b, **options).x, 1e-6)
    assert check_solution(*there, x).x_norm == pytest.approx(np.linalg.norm(x.get()))
    assert check_adjoint(there[0]) < 1e-12


def test_a_matrix_on_another_device_is_refused():
    A, b = random_problem()
    with Device(1):
        there = Array(A)
    with pytest.raises(ValueError, match="A is on the device <CUDA Device 1>, but b is on"):
        lsqr(there, Array(b))


@pytest.mark.parametrize("format", ["coo", "dia", "csr", "csc"])
def test_a_sparse_matrix_is_not_converted_at_every_product(format):
    A, b = random_problem()
    matrix = Sparse(pytest.importorskip("scipy.sparse").coo_array(A).asformat(format))
    operations.clear()
    x = lsqr(matrix, Array(b), verify=False).x
    assert operations.count("tocsr") == (format in ("coo", "dia"))
    assert_close(x.get(), Oracle(A, b).damped(), 1e-6)
    assert_close(lsqr(matrix, Array(b), precond="columns").x.get(), x.get(), 1e-6)


@pytest.mark.parametrize("bounds", [None, (-9.0, 9.0)])
def test_a_fit_works_on_the_device_of_x0(bounds):
    A, b = random_problem()
    with Device(1):
        matrix, rhs, x0 = Array(A), Array(b), Array(np.ones(12))
    x = nls(lambda x: matrix @ x - rhs, x0, jacobian=lambda x: matrix, bounds=bounds).x
    assert x.device == Device(1)
    assert_close(x.get(), Oracle(A, b).damped(), 1e-6)
