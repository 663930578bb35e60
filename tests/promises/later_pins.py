"""Solves that release 1.2 saved: the step objects and the options that it added.

Each case is a function that takes the keywords that watch a solve. The archive holds what each
case saved when it was interrupted, and relies on the numbers here.

    PYTHONPATH=tests python tests/promises/later_pins.py tests/fixtures/format2/release-1.2.tar.gz
"""

import pickle
import sys
import tempfile
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np
import scipy.sparse
from promises.pinned import Fit, dyadic, write_members

import lsqsolve
from lsqsolve import Action

M, N = 48, 32
A = np.tril(np.ones((M, N))) + dyadic((M, N), "float64", 1) / 4
SIGNAL = np.minimum(np.arange(N), 24 - np.arange(N)) / 8
b = A @ SIGNAL + dyadic((M,), "float64", 300)
BOX, WEIGHTS = (-0.25, 1.0), 1 + dyadic((M,), "float64", 5) / 4
FIT_BOX = (-2.0, 0.75)


def taught_recycler():
    recycler = lsqsolve.Recycler()
    lsqsolve.lsqr(A, dyadic((M,), "float64", 9), precond=recycler)
    return recycler


def fit(**options):
    return lambda **watch: lsqsolve.nls(
        Fit.residual, Fit.x0, jacobian=Fit.jacobian, **options, **watch
    )


def linear(solve, A=A, b=b, **options):
    return lambda **watch: solve(A, b, **options, **watch)


CALLS = {
    "blls": linear(lsqsolve.blls, bounds=BOX),
    "blls-float32": linear(lsqsolve.blls, A.astype("f"), b.astype("f"), bounds=BOX),
    "blls-everything": linear(
        lsqsolve.blls, bounds=BOX, weights=WEIGHTS, damp=0.5, x0=SIGNAL, precond="columns"
    ),
    "lscv": linear(lsqsolve.lscv),
    "lscv-weights": linear(lsqsolve.lscv, weights=WEIGHTS, inverse_scale=WEIGHTS[:N]),
    "auto": linear(lsqsolve.lsqr, precond="auto"),
    "auto-sparse": linear(lsqsolve.lsmr, scipy.sparse.csr_array(A), precond="auto", damp=0.5),
    "cholesky": linear(lsqsolve.lsqr, precond="cholesky"),
    "cholesky-wide": linear(lsqsolve.lsqr, A.T, b[:N], precond="cholesky"),
    "covariance": linear(lsqsolve.lsqr, b=b[:, None], covariance=True, keepdims=True),
    "recycler": lambda **watch: lsqsolve.lsqr(
        A, b, weights=WEIGHTS, precond=taught_recycler(), **watch
    ),
    "fit": fit(covariance=True),
    "fit-bounds": fit(bounds=FIT_BOX),
    "fit-loss": fit(loss="huber", loss_scale=0.5),
}
STEP_OBJECTS = {
    "BLLS": lambda: lsqsolve.BLLS(b, N, bounds=BOX),
    "BLLS-few-pairs": lambda: lsqsolve.BLLS(b, N, bounds=BOX, damp=0.5, reorthogonalise=8),
    "LSCV": lambda: lsqsolve.LSCV(b, N),
    "LSQR": lambda: lsqsolve.LSQR(b, N),
    "NLS": lambda: lsqsolve.NLS(Fit.x0, Fit.m, tabulate=False),
    "NLS-bounds": lambda: lsqsolve.NLS(Fit.x0, Fit.m, bounds=FIT_BOX),
    "NLS-loss": lambda: lsqsolve.NLS(Fit.x0, Fit.m, loss="soft_l1", method="cubic"),
}


def answer(solver):
    if isinstance(solver, lsqsolve.NLS):
        Fit.answer(solver)
    elif solver.action is Action.FORWARD:
        solver.u += A @ solver.v
    elif solver.action is Action.ADJOINT:
        solver.v += A.T @ solver.u
    elif solver.action is Action.RESET:
        solver.u = b


class Interruption(Exception):
    pass


def interrupting_at(iteration):
    calls = count(1)

    def callback(solver):
        if next(calls) == iteration:
            raise Interruption

    return callback


def members(path):
    """Yield the archive's names and contents. `path` is for scratch."""
    for name, call in CALLS.items():
        for iteration in (1, 7, None):
            path.unlink(missing_ok=True)
            with suppress(Interruption):
                result = call(checkpoint=path, callback=interrupting_at(iteration))
            yield f"{name}/{iteration or 'finished'}.npz", path.read_bytes()
        yield f"{name}/result.pickle", pickle.dumps(result)
    for name, new in STEP_OBJECTS.items():
        solver = new()
        for step in count():
            if step in (0, 1, 2, 3, 5, 13, 34, 55, 89, 144, 233) or solver.action is Action.DONE:
                solver.save(path)
                yield f"{name}/{step}.npz", path.read_bytes()
                yield f"{name}/{step}.pickle", pickle.dumps(solver)
            if solver.action is Action.DONE:
                break
            solver.step()
            answer(solver)
    yield "Recycler.pickle", pickle.dumps(taught_recycler())


def write(archive):
    with tempfile.TemporaryDirectory() as scratch:
        contents = dict(members(Path(scratch, "solve.npz")))
    write_members(archive, contents)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
