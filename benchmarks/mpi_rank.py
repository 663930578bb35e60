"""One rank of the MPI benchmark. Rank 0 prints the time and the start of x."""

import json
import sys
import warnings

from mpi4py import MPI

import lsqsolve
from benchmarks.problems import NO_TESTS, random_csr
from lsqsolve.spaces import MPISpace

if __name__ == "__main__":
    warnings.simplefilter("ignore", lsqsolve.ConvergenceWarning)
    comm, m = MPI.COMM_WORLD, int(sys.argv[1])
    rows = slice(m * comm.rank // comm.size, m * (comm.rank + 1) // comm.size)
    A, b = (whole[rows] for whole in random_csr(m, m // 10))
    comm.Barrier()
    start = MPI.Wtime()
    x = lsqsolve.lsqr(A, b, space=MPISpace(comm), itmax=30, **NO_TESTS).x
    if comm.rank == 0:
        print(json.dumps([MPI.Wtime() - start, x[:100].tolist()]))
