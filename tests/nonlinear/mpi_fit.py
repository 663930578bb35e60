"""What each of two ranks does in test_libraries.py."""

import sys

import numpy as np
import pytest
from mpi4py import MPI
from nonlinear.fits import DECAY, chain, minimum

from lsqsolve import NLS, Action, Status, load, nls
from lsqsolve.spaces import MPISpace

comm = MPI.COMM_WORLD
mine = slice(comm.rank, None, 2)
path = f"{sys.argv[1]}/fit{comm.rank}.npz"


def split_rows():
    expected = minimum(DECAY, np.array([3, 0.7, 0.5]))

    def residual(x):
        return DECAY.residual(x)[mine]

    for jacobian, checkpoint in (lambda x: DECAY.matrix(x)[mine], path), (None, None):
        result = nls(residual, DECAY.x0, jacobian, space=MPISpace(comm), checkpoint=checkpoint)
        np.testing.assert_allclose(result.x, expected, rtol=1e-6)
        np.testing.assert_array_equal(*comm.allgather(result.x))
    with pytest.raises(ValueError, match="ranks differ in x0"):
        nls(residual, DECAY.x0 + comm.rank, space=MPISpace(comm))


def whole(piece):
    pieces = comm.allgather(piece)
    vector = np.empty(sum(map(len, pieces)))
    vector[::2], vector[1::2] = pieces
    return vector


def serve(solver, fit, stop_at=None):
    while solver.step():
        match solver.action:
            case Action.RESIDUAL:
                solver.r = fit.residual(whole(solver.trial))[mine]
            case Action.JACOBIAN:
                J = fit.matrix(whole(solver.x))
            case Action.FORWARD:
                solver.u += J[mine] @ whole(solver.v)
            case Action.ADJOINT:
                solver.v += J.T[mine] @ whole(solver.u)
        if comm.rank == 1 and solver.info.products == stop_at:
            solver.stop()


def split_both_and_stop_on_one_rank():
    fit, space = chain(13), MPISpace(comm, comm)
    solver = NLS(fit.x0[mine], len(fit.residual(fit.x0)[mine]), space=space)
    serve(solver, fit, stop_at=22)
    assert solver.status is Status.STOPPED
    solver.save(path)
    solver = load(path, space=space)
    solver.resume()
    serve(solver, fit)
    assert solver.info.converged
    np.testing.assert_allclose(whole(solver.x), minimum(fit, whole(solver.x)), rtol=1e-6)


split_rows()
split_both_and_stop_on_one_rank()
print("passed")
