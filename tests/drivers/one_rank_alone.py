"""What one rank alone knows, raises or does: ``python -m mpi4py one_rank_alone.py FOLDER``.

Each case must work, or raise on both ranks. One that goes wrong hangs, until the time limit.
"""

import io
import sys
import warnings
from contextlib import redirect_stderr
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from problems import random_problem

from lsqsolve import LSQR, NLS, CheckpointError, Operator, ProtocolError, Status, lsqr, lstr, nls
from lsqsolve.spaces import MPISpace

WORLD = MPI.COMM_WORLD
FIRST, SPACE = WORLD.rank == 0, MPISpace(WORLD)
A, b = random_problem()
MINE = slice(0, 13) if FIRST else slice(13, None)
TIMES = np.linspace(0, 4, 30)


def residual(x, rows=MINE):
    return (x[0] * np.exp(-x[1] * TIMES) - 3 * np.exp(-0.5 * TIMES))[rows]


def jacobian(x, rows=MINE):
    return (np.exp(-x[1] * TIMES) * [np.ones(30), -x[0] * TIMES]).T[rows]


def as_operator(matrix):
    return Operator(matrix.shape, matrix.dot, lambda u: WORLD.allreduce(matrix.T @ u))


def fit(**changes):
    return nls(**{"residual": residual, "x0": [1.0, 1.0], "space": SPACE} | changes)


def solve(**changes):
    return lsqr(**{"A": A[MINE], "b": b[MINE], "space": SPACE} | changes)


def on_first(**changes):
    return changes if FIRST else {}


def failing(function, failure, at):
    """On the first rank, call number `at` returns what `failure` does."""
    calls = iter(range(10**6))
    return lambda x: failure() if next(calls) == at and FIRST else function(x)


def fail():
    raise ZeroDivisionError("the simulation failed")


def check_watching():
    changes = [
        {"callback": lambda solver: (solver.info, solver.x)},
        {"history": True, "print_level": 1, "out": io.StringIO()},
        *[{"progress": True}] * bool(find_spec("tqdm")),
    ]
    for call in fit, solve:
        expected = call().x
        for change in changes:
            with redirect_stderr(io.StringIO()):
                assert_array_equal(call(**on_first(**change)).x, expected)
        stopped = call(**on_first(callback=lambda solver: solver.stop()))
        assert (stopped.status, stopped.info.iter) == (Status.STOPPED, 1)
        with pytest.raises((ZeroDivisionError, RuntimeError), match="simulation failed"):
            call(**on_first(callback=lambda solver: fail()))
        with mock.patch.dict(sys.modules, tqdm=None), pytest.raises(ImportError, match="tqdm"):
            call(**on_first(progress=True))


def check_what_a_fit_may_differ_in():
    rows = slice(0, 0) if FIRST else slice(None)
    single = on_first(residual=lambda x: residual(x).astype("f"))
    for changes in [
        single,
        single | {"jacobian": jacobian},
        {"residual": lambda x: residual(x, rows)},
        {"residual": lambda x: list(residual(x, rows)), "jacobian": lambda x: jacobian(x, rows)},
        {"residual": lambda x: residual(x, rows), "weights": (1 + TIMES)[rows]},
        {"jacobian": jacobian, **on_first(weights=np.full(13, 2.0))},
        {"residual": failing(residual, lambda: np.full(13, np.nan), 1), "jacobian": jacobian},
    ]:
        result = fit(**changes)
        assert_allclose(result.x, [3, 0.5], rtol=1e-5)
        assert WORLD.allgather(result.info) == [result.info] * 2


def check_failures_of_a_fit():
    for at in 0, 2:
        for given in {}, {"jacobian": jacobian}:
            with pytest.raises((ZeroDivisionError, RuntimeError), match="simulation failed"):
                fit(residual=failing(residual, fail, at), **given)
            with pytest.raises(TypeError, match="residual is None"):
                fit(residual=failing(residual, lambda: None, at), **given)
        with pytest.raises(ValueError, match="must have shape"):
            fit(jacobian=failing(jacobian, lambda: np.ones((2, 2)), at))
        with pytest.raises(ValueError, match="differ in the kind of Jacobian"):
            fit(jacobian=failing(jacobian, lambda: as_operator(np.ones((13, 2))), at))
    for weights in np.tri(13), Operator((13, 13), np.copy, np.copy):
        with pytest.raises(ValueError, match="differ in the kind of weights"):
            fit(jacobian=lambda x: as_operator(jacobian(x)), **on_first(weights=weights))
    with pytest.raises(ValueError, match="bounds"):
        fit(**on_first(bounds=(0, 9)))
    with pytest.raises(ValueError, match="residual at x0"):
        fit(residual=failing(residual, lambda: np.full(13, np.nan), 0))


def check_failures_of_an_operator():
    matrix = A[MINE]
    for at in 0, 3:
        for failure, message in (fail, "simulation failed"), (lambda: np.ones(2), "shape"):
            operator = Operator(
                matrix.shape, failing(matrix.dot, failure, at), as_operator(matrix).rmatvec
            )
            with pytest.raises((ZeroDivisionError, RuntimeError, ValueError), match=message):
                solve(A=operator)
    same = Operator((len(matrix),) * 2, np.copy, np.copy)
    with pytest.raises(ValueError, match="b must be finite"):
        solve(weights=same, **on_first(b=np.full(13, np.nan)))


def check_step_loops():
    solver = NLS([1.0, 1.0], len(TIMES[MINE]), space=SPACE)
    solver.step()
    if FIRST:
        solver.r = residual(solver.trial)
    with pytest.raises(ProtocolError, match="after RESIDUAL"):
        solver.step()
    solver = lstr(A[MINE], b[MINE], radius=1.0, space=SPACE).solver
    with pytest.raises(ValueError, match="differ in extend"):
        solver.restart(0.5, extend=FIRST)


def check_another_library_and_its_half_precision():
    if not (find_spec("array_api_strict") and find_spec("array_api_compat")):
        return
    import array_api_strict as xp

    mixed = on_first(A=xp.asarray(A[MINE]), b=xp.asarray(b[MINE]))
    assert_allclose(np.from_dlpack(solve(**mixed).x), solve().x, rtol=1e-6)
    with pytest.raises(ValueError, match="differ in unit_vectors"):
        LSQR(mixed.get("b", b[MINE]), 12, space=SPACE)
    with mock.patch("lsqsolve.spaces._array_api.ArrayVectors.product_eps", return_value=2.0**-10):
        info = solve(**mixed, damp=1.0).info
    assert WORLD.allgather(info.x_error) == [info.x_error] * 2


def check_checkpoints(folder):
    for call in fit, solve:
        with pytest.raises(CheckpointError, match="a path of its own"):
            call(checkpoint=folder / "shared.npz")
        WORLD.Barrier()
        assert not list(folder.glob("shared*"))
    path = folder / f"own-{WORLD.rank}.npz"
    solve(checkpoint=path, reorthogonalise=3)
    with pytest.raises(CheckpointError, match="began with reorthogonalise=3"):
        solve(checkpoint=path, **on_first(reorthogonalise="auto"))


def check_a_rank_that_waits_inside_the_residual():
    """The first rank must not wait for it for ever. This leaves the ranks out of step."""

    def communicating(x):
        if not FIRST:
            WORLD.recv()
        fail()

    space = MPISpace(WORLD.Dup())
    with mock.patch("lsqsolve.spaces._mpi._PATIENCE", 0.05), pytest.raises(ZeroDivisionError):
        fit(residual=communicating, space=space)
    if FIRST:
        WORLD.send(None, 1)


if __name__ == "__main__":
    warnings.simplefilter("error")
    check_watching()
    check_what_a_fit_may_differ_in()
    check_failures_of_a_fit()
    check_failures_of_an_operator()
    check_step_loops()
    check_another_library_and_its_half_precision()
    check_checkpoints(Path(sys.argv[1]))
    check_a_rank_that_waits_inside_the_residual()
    print("passed")
