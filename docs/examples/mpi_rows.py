"""A solve with the rows of A split over ranks: ``mpiexec -n 2 python -m mpi4py mpi_rows.py``."""

import numpy as np
from mpi4py import MPI

from lsqsolve import LSMR, Action, lsmr
from lsqsolve.spaces import MPISpace

comm, n = MPI.COMM_WORLD, 50
A = np.random.default_rng(comm.rank).standard_normal((1000, n))  # this rank's rows
b = A @ np.arange(n)

solver = LSMR(b, n, space=MPISpace(comm))  # u is split; v and x are whole on every rank
while solver.step():
    if solver.action is Action.FORWARD:
        solver.u += A @ solver.v
    else:
        solver.v += comm.allreduce(A.T @ solver.u)

result = lsmr(A, b, space=MPISpace(comm))  # the same, in one call
assert np.allclose([solver.x, result.x], np.arange(n), atol=1e-4)
if comm.rank == 0:
    print(f"{solver.status.name} in {solver.info.iter} iterations on {comm.size} ranks")
