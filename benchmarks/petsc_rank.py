"""One rank of PETSc's KSPLSQR, run by a Python that has petsc4py.

Usage: petsc_rank.py FOLDER ITERATIONS. FOLDER holds a CSR matrix and b as NPY files. Rank 0 writes
x there, and prints the time of the faster of two solves. Assembling the matrix is not timed.
"""

import sys
from pathlib import Path
from time import perf_counter

import numpy as np
from petsc4py import PETSc


def assemble(folder: Path) -> tuple[PETSc.Mat, PETSc.Vec]:
    names = "shape", "indptr", "indices", "data", "b"
    (m, n), starts, columns, values, rhs = (np.load(folder / f"{name}.npy") for name in names)
    b = PETSc.Vec().createMPI(int(m))
    first, last = b.getOwnershipRange()
    b.setArray(rhs[first:last])
    entries = slice(starts[first], starts[last])
    csr = starts[first : last + 1] - starts[first], columns[entries], values[entries]
    return PETSc.Mat().createAIJ(((last - first, int(m)), (None, int(n))), csr=csr), b


def main(folder: Path, iterations: int) -> None:
    A, b = assemble(folder)
    x, times = A.createVecRight(), []
    for _ in range(2):
        PETSc.COMM_WORLD.barrier()
        start = perf_counter()
        ksp = PETSc.KSP().create()
        ksp.setOperators(A)
        ksp.setType("lsqr")
        ksp.getPC().setType("none")
        ksp.setTolerances(rtol=0, atol=0, max_it=iterations)
        ksp.solve(b, x)
        times.append(perf_counter() - start)
        assert ksp.getIterationNumber() == iterations
    gather, whole = PETSc.Scatter.toZero(x)
    gather.scatter(x, whole)
    if PETSc.COMM_WORLD.rank == 0:
        np.save(folder / "x.npy", whole.getArray())
        print(min(times))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
