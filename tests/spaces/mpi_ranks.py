"""What each MPI rank runs for test_mpi.py: ``python -m mpi4py mpi_ranks.py LAYOUT PART FOLDER``."""

import sys
import time
import warnings
from pathlib import Path

import conformance
import numpy as np
import pytest
from conformance import CHECKS, Backend
from inverse_problems import inverse
from mpi4py import MPI
from problems import (
    SOLVERS,
    assert_close,
    count_products,
    drive,
    galahad,
    make,
    one_call,
    random_problem,
    solved,
)

from lsqsolve import LSCV, Action, CheckpointError, Operator, Status, blls, load
from lsqsolve.solvers._solver import stepper_of
from lsqsolve.spaces import MPISpace

WORLD = MPI.COMM_WORLD
LAST = WORLD.rank == WORLD.size - 1


class Counting(MPI.Intracomm):
    calls = 0

    def Allreduce(self, *arguments):
        Counting.calls += 1
        return super().Allreduce(*arguments)


class Ranks(Backend):
    """Rows split over one communicator, and columns over another or not at all."""

    def __init__(self, layout):
        self.layout, world = layout, Counting(WORLD)
        self.rows, self.columns = {
            "both": (world, world),
            "columns": (MPI.COMM_SELF, world),
            "grid": (WORLD.Split(WORLD.rank % 2), WORLD.Split(WORLD.rank // 2)),
        }.get(layout, (world, None))
        self.space = MPISpace(self.rows, self.columns)

    @property
    def options(self):
        return {"space": self.space}

    def share(self, size, comm):
        if comm is None:
            return slice(None)
        rank, ranks = (
            (comm.rank - 1, comm.size - 1) if self.layout == "idle" else (comm.rank, comm.size)
        )
        return slice(max(0, size * rank // ranks), size * (rank + 1) // ranks)

    def like_b(self, values):
        return self.put(values[self.share(len(values), self.rows)])

    def like_x(self, values):
        return self.put(values[self.share(len(values), self.columns)])

    def whole_x(self, x):
        return (
            self.get(x)
            if self.columns is None
            else np.concatenate(self.columns.allgather(self.get(x)))
        )

    def products(self, A):
        mine = A[self.share(A.shape[0], self.rows)]
        adjoint = mine.conj().T
        return (
            lambda v: self.put(mine @ self.whole_x(v)),
            lambda u: self.like_x(sum(self.rows.allgather(adjoint @ self.get(u)))),
        )

    def serve(self, solver, A, b, steps=10**6):
        actions = super().serve(solver, A, b, steps)
        agreed = actions, solver.status, repr(solver.info)
        assert WORLD.allgather(agreed) == [agreed] * WORLD.size
        return actions


class TorchRanks(Ranks):
    def put(self, values):
        import torch

        return torch.tensor(values)


def check_two_reductions(backend, kind, folder):
    A, b = galahad()
    solver = backend.make(kind, A, b, itn_test=1, time_limit=1000, history=True)
    before = Counting.calls
    products = count_products(backend.serve(solver, A, b))
    assert Counting.calls - before <= products + 3  # the RESET's check, and the end
    assert backend.layout == "grid" or Counting.calls - before >= products


def check_one_rank_stops(backend, kind, folder):
    A, b = galahad()
    solver = backend.make(kind, A, b, itn_test=35)
    while backend.serve(solver, A, b, 1) != [Action.TEST]:
        pass
    if LAST:
        solver.stop()
    backend.serve(solver, A, b)
    assert (solver.status, solver.info.iter) == (Status.STOPPED, 35)
    assert_close(backend.whole_x(solver.x), solved(kind, A, b, itmax=35).x, 1e-5)
    solver.resume()
    backend.serve(solver, A, b)
    assert_close(backend.whole_x(solver.x), solved(kind, A, b).x, 1e-6)


def check_one_rank_is_late(backend, kind, folder):
    A, b = galahad()
    solver = backend.make(kind, A, b, time_limit=0.2)
    if LAST:  # its clock starts now, and the others' only after the time is up
        solver.step()
        time.sleep(0.21)
    WORLD.Barrier()
    if not LAST:
        solver.step()
    solver.v += list(backend.products(A))[1](solver.u)
    backend.serve(solver, A, b)
    assert solver.status is Status.TIME_LIMIT


def check_one_rank_has_nan(backend, kind, folder):
    A, b = galahad()
    for steps in (6, 7):
        solver = backend.make(kind, A, b)
        backend.serve(solver, A, b, steps)
        if LAST:
            (solver.u if solver.action is Action.FORWARD else solver.v)[0] = np.nan
        assert (backend.serve(solver, A, b), solver.status) == ([], Status.NOT_FINITE)


def check_one_rank_has_bad_input(backend, kind, folder):
    A, b = galahad()
    for options, error in [
        ({"itmax": -1}, ValueError),
        ({"unknown": 1}, TypeError),
        ({"dtype": "int"}, TypeError),
    ]:
        with pytest.raises(error, match=next(iter(options))):
            backend.make(kind, A, b, **options if LAST else {})
    solver = backend.make(kind, A, b, itmax=1)
    backend.serve(solver, A, b)
    with pytest.raises(ValueError, match="itmax"):
        solver.resume(itmax=-1 if LAST else 5)
    if WORLD.size > 1:
        with pytest.raises(ValueError, match="the ranks differ in itmax"):
            backend.make(kind, A, b, itmax=WORLD.rank)


def check_global_sizes(backend, kind, folder):
    A, b = random_problem(30, 12)
    solver = backend.make(kind, A, b)
    assert repr(solver) == repr(make(kind, b, 12))
    assert stepper_of(solver).method.limit == 240


def check_mismatched_checkpoints(backend, kind, folder):
    (A, b), path = galahad(), folder / "uneven"
    solver = backend.make(kind, A, b)
    backend.serve(solver, A, b, 4)
    solver.save(path)
    with pytest.raises(CheckpointError, match="space="):
        load(path)
    backend.serve(solver, A, b, 1)
    if LAST:
        solver.save(path)
    if WORLD.size > 1:
        with pytest.raises(CheckpointError, match="step"):
            load(path, **backend.options)
    if LAST:
        path.write_bytes(b"")
    with pytest.raises(CheckpointError, match="truncated"):
        load(path, **backend.options)


def check_one_call(backend, kind, folder):
    (A, b), w = random_problem(), np.linspace(1, 2, 30)
    if backend.columns is None:
        matrix = backend.like_b(A)
    else:
        shape = len(backend.like_b(b)), len(backend.like_x(A[0]))
        matrix = Operator(shape, *backend.products(A))
    options = {
        "weights": backend.like_b(w),
        "checkpoint": folder / kind.__name__,
        "checkpoint_every": 0,
    }
    stop = (lambda solver: solver.info.iter == 3 and solver.stop()) if LAST else None
    first = one_call(kind, matrix, backend.like_b(b), callback=stop, **options, **backend.options)
    assert (first.status, first.info.iter) == (Status.STOPPED, 3)
    result = one_call(kind, matrix, backend.like_b(b), **options, **backend.options)
    assert_close(backend.whole_x(result.x), one_call(kind, A, b, weights=w).x, 1e-6)


def check_the_probe_ignores_the_split(backend, kind, folder):
    if kind.__name__ == "LSQR":
        A, b = inverse("gravity", 30).A, inverse("gravity", 30).data(0.01)
        solver = LSCV(backend.like_b(b), len(backend.like_x(b)), local_size=30, **backend.options)
        backend.serve(solver, A, b)
        drive(serial := LSCV(b, 30, local_size=30), A, b)
        assert solver.info.multiplier == pytest.approx(serial.info.multiplier, rel=1e-6)
        assert_close(backend.whole_x(solver.x), serial.x, 1e-6)


def check_bounds(backend, kind, folder):
    if kind.__name__ != "LSQR":
        return
    conformance.check_bounds(backend, folder)
    if backend.layout in ("rows", "idle") and WORLD.size > 1:
        A, b = random_problem()
        mine = A[backend.share(30, WORLD)], backend.like_b(b)
        options = {"bounds": (0, 0.2), "damp": 1, "precond": np.arange(1.0, 13)}
        assert_close(blls(*mine, **options, **backend.options).x, blls(A, b, **options).x, 1e-6)
        with pytest.raises(ValueError, match="the ranks differ in bounds"):
            blls(*mine, bounds=(0, 1 if LAST else None), **backend.options)


def check_many_spaces(backend, kind, folder):
    if backend.layout == "grid" and kind.__name__ == "LSQR":
        for _ in range(2100):  # more communicators than MPICH has
            MPISpace(backend.rows, backend.columns)


PARTS = {
    "conformance": CHECKS[:-1],
    "illc1850": CHECKS[-1:],
    "agreement": [value for name, value in globals().items() if name.startswith("check_")],
}

if __name__ == "__main__":
    warnings.simplefilter("error")
    layout, part, folder = sys.argv[1], sys.argv[2], Path(sys.argv[3], str(WORLD.rank))
    folder.mkdir()
    backend = (TorchRanks if layout == "torch" else Ranks)(layout)
    for check in PARTS[part]:
        for kind in SOLVERS:
            check(backend, kind, folder)
    print(f"passed {len(PARTS[part])}")
