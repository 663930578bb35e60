"""One suite for every kind of vector. A backend says how to move arrays there and back."""

import copy
import pickle

import numpy as np
import pytest
from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    assert_described,
    make,
    one_call,
    public_problem,
    random_problem,
    solved,
)

from lsqsolve import BLLS, LSMR, LSQR, LSRT, LSTR, Action, ProtocolError, Status, load


class Backend:
    """NumPy, on one process. Others override what differs."""

    dtypes = "fdFD"

    @property
    def options(self):
        return {}

    def put(self, values):
        return np.array(values)

    def get(self, x):
        return np.asarray(x)

    def like_b(self, values):
        return self.put(values)

    def like_x(self, values):
        return self.put(values)

    def whole_x(self, x):
        return self.get(x)

    def products(self, A):
        if not isinstance(A, np.ndarray):  # a stand-in for a sparse product of the library's own
            return (lambda v, M=M: self.put(M @ self.get(v)) for M in (A, A.T))
        return (self.put(M).__matmul__ for M in (A, A.conj().T.copy()))

    def make(self, kind, A, b, **options):
        n = self.like_x(np.zeros(A.shape[1], "f")).shape[0]
        return make(kind, self.like_b(b), n, **self.options, **options)

    def serve(self, solver, A, b, steps=10**6):
        (matvec, rmatvec), actions = self.products(A), []
        while len(actions) < steps and solver.step():
            actions.append(solver.action)
            match solver.action:
                case Action.FORWARD:
                    solver.u += matvec(solver.v)
                case Action.ADJOINT:
                    solver.v += rmatvec(solver.u)
                case Action.RESET:
                    solver.u = self.like_b(b)
        return actions


def check_solves(backend, kind, folder):
    for dtype in backend.dtypes:
        A, b = random_problem(dtype=dtype)
        for options in [{}, {"local_size": 4, "itn_test": 2, "history": True}] + (
            [{"damp": 0.7, "x0": backend.like_x(np.ones(12, dtype))}]
            if kind in (LSQR, LSMR)
            else [{"extra_vectors": 3}, {"extra_vectors": 99}]
        ):
            solver, accuracy = (
                backend.make(kind, A, b, **options),
                float(np.finfo(dtype).eps) ** 0.5,
            )
            backend.serve(solver, A, b)
            x, like = backend.whole_x(solver.x), backend.like_b(b)
            for vector in (solver.u, solver.v, solver.x):
                assert (type(vector), vector.dtype, vector.device) == (
                    type(like),
                    like.dtype,
                    like.device,
                )
            assert solver.status is Status.CONVERGED
            assert_close(x, Oracle(A, b).solve(**SOLVERS[kind] | options), 20 * accuracy)
            assert_described(solver.info, A, b, x, rtol=accuracy, grad_rtol=0.1)


def check_range(backend, kind, folder):
    for dtype, size in (("f", 1e25), ("f", 1e-25), ("d", 1e200), ("d", 1e-200)):
        if dtype in backend.dtypes:
            A, b = random_problem(dtype=dtype)
            options = {LSTR: {"radius": size}, LSRT: {"sigma": 1 / size}}.get(kind, {})
            solver = backend.make(kind, A, size * b, **options)
            backend.serve(solver, A, size * b)
            assert_close(
                backend.whole_x(solver.x) / size, Oracle(A, b).solve(**SOLVERS[kind]), 1e-2
            )


def check_goes_on(backend, kind, folder):
    """Standard errors, resume and restart."""
    A, b = random_problem(dtype=backend.dtypes[0])
    options = {"wantse": True} if kind is LSQR else {}
    solver = backend.make(kind, A, b, itmax=3, itmin=12, local_size=12, **options)
    backend.serve(solver, A, b)
    assert solver.status is Status.ITERATION_LIMIT
    solver.resume(itmax=None)
    backend.serve(solver, A, b)
    if kind is LSQR:
        assert_close(
            backend.whole_x(solver.se),
            solved(LSQR, A, b, itmin=12, local_size=12, **options).se,
            1e-4,
        )
    change = {LSTR: {"radius": 0.2}, LSRT: {"sigma": 30.0}}.get(kind, {})
    if change:
        solver.restart(**change)
        backend.serve(solver, A, b)
    assert_close(backend.whole_x(solver.x), Oracle(A, b).solve(**change), 1e-4)


def check_saves(backend, kind, folder):
    A, b = random_problem(dtype=backend.dtypes[-1])
    for steps in (0, 1, 8, 9, 30):
        solver = backend.make(kind, A, b, **({"extra_vectors": 2} if kind is LSRT else {}))
        backend.serve(solver, A, b, steps)
        solver.save(folder / "solver")
        copies = [load(folder / "solver", **backend.options), copy.deepcopy(solver)]
        copies += [] if backend.options else [pickle.loads(pickle.dumps(solver))]
        for each in (solver, *copies):
            backend.serve(each, A, b)
            assert (type(each.x), each.x.device) == (type(solver.x), solver.x.device)
            assert backend.get(each.x).tobytes() == backend.get(solver.x).tobytes()


def check_mistakes(backend, kind, folder):
    A, b = random_problem(dtype=backend.dtypes[0])
    with pytest.raises(ValueError, match="b must be finite"):
        backend.make(kind, A, np.where(np.arange(30) == 29, np.nan, b))
    solver = backend.make(kind, A, b)
    backend.serve(solver, A, b, 5)
    with pytest.raises(ValueError, match="must have shape"):
        solver.u = backend.put(np.ones(77, A.dtype))
    A[-1, -1] = np.nan
    assert len(backend.serve(solver, A, b)) == 1
    assert solver.status is Status.NOT_FINITE
    assert np.isfinite(backend.whole_x(solver.x)).all()
    if kind is LSRT:
        A[-1, -1] = 1
        with pytest.raises(ProtocolError, match="after RESET"):
            backend.serve(backend.make(kind, A, b), A, b[::-1].copy())


def check_bounds(backend, folder):
    """With a sketch that fills, or with columns so uneven that the steps need care."""
    for dtype, rows, spread in [("f", 8, 0), ("d", 8, 0), ("d", "auto", 8)]:
        if dtype not in backend.dtypes:
            continue
        A, b = random_problem(dtype=dtype)
        A, lower = A * np.logspace(0, -spread, 12, dtype=dtype), np.arange(12, dtype=dtype) / -64
        mine, options = backend.like_x(lower), {"reorthogonalise": rows, **backend.options}
        solver = BLLS(backend.like_b(b), mine.shape[0], bounds=(mine, None), **options)
        backend.serve(solver, A, b, 13)
        solver.save(folder / "solver")
        for each in load(folder / "solver", **backend.options), copy.copy(solver), solver:
            backend.serve(each, A, b)
            x = backend.whole_x(each.x)
            assert (type(each.x), each.x.dtype, each.x.device) == (
                type(mine),
                mine.dtype,
                mine.device,
            )
            gradient = A.T @ (A @ x - b) / np.linalg.norm(A, axis=0)
            assert 0 < np.sum(x == lower) < np.sum(x >= lower) == 12
            assert np.abs(np.where(x == lower, gradient.clip(None, 0), gradient)).max() < 1e-4


def check_illc1850(backend, kind, folder):
    A, b = public_problem("illc1850")
    options = {LSTR: {"radius": 5000.0}, LSRT: {"sigma": 1e-6}}.get(kind, {})
    serial = one_call(kind, A, b, reorthogonalise=0, **options)
    solver = backend.make(kind, A, b, **options)
    backend.serve(solver, A, b)
    assert solver.info.reason is serial.info.reason
    assert solver.info.iter == pytest.approx(serial.info.iter, rel=0.05)
    assert_close(backend.whole_x(solver.x), serial.x, 1e-5)


CHECKS = [check_solves, check_range, check_goes_on, check_saves, check_mistakes, check_illc1850]
