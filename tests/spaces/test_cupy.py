"""CuPy's rules about devices and sparse formats, on an imitation of it."""

import pytest
from problems import Oracle, assert_close, each_solver, make, one_call, random_problem
from spaces.imitation_cupy import Array, Device, Sparse, operations

from lsqsolve import Action, lsqr

pytest.importorskip("array_api_compat")


@each_solver
@pytest.mark.parametrize("dtype", "fD")
def test_all_work_is_done_on_the_device_of_b(kind, dtype):
    A, b = random_problem(dtype=dtype)
    options = {"local_size": 3}
    with Device(1):
        there = Array(A), Array(b)
    solver = make(kind, there[1], 12, **options)
    while action := solver.step():
        with Device(1):
            if action is Action.FORWARD:
                solver.u += there[0] @ solver.v
            elif action is Action.ADJOINT:
                solver.v += Array(A.conj().T) @ solver.u
        if action is Action.RESET:
            solver.u = there[1]
    x = solver.x
    assert x.device == Device(1)
    assert_close(x.get(), one_call(kind, A, b, **options).x, 1e-2)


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
    x = lsqr(matrix, Array(b)).x
    assert operations.count("tocsr") == (format in ("coo", "dia"))
    assert_close(x.get(), Oracle(A, b).damped(), 1e-6)
    assert_close(lsqr(matrix, Array(b), precond="columns").x.get(), x.get(), 1e-6)
