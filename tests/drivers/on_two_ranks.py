"""What each MPI rank runs for test_ranks.py: ``python -m mpi4py on_two_ranks.py FOLDER``."""

import copy
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from problems import assert_close, random_problem

from lsqsolve import LSQR, ConvergenceWarning, Operator, Recycler, lsqr, lstr, run
from lsqsolve.spaces import MPISpace

WORLD = MPI.COMM_WORLD
FIRST, SPACE = WORLD.rank == 0, MPISpace(WORLD)
A, b = random_problem()
MINE = slice(0, 13) if FIRST else slice(13, None)


def mine(**changes):
    return {"A": A[MINE], "b": b[MINE], "space": SPACE} | changes


def check_arguments_that_must_agree(folder):
    own = 1 + np.random.default_rng(WORLD.rank).random(12)
    operator = Operator(A[MINE].shape, A[MINE].dot, lambda u: WORLD.allreduce(A[MINE].T @ u))
    on_one_rank = {
        "checkpoint": folder / "solve.npz",
        "verify": False,
        "covariance": True,
        "weights": np.ones(13),
        "precond": np.ones(12),
        "penalty": np.ones(12),
        "x0": np.ones(12),
        "damp": 1.0,
        "A": operator,
        "b": np.ones((13, 2)),
    }
    for name, value in on_one_rank.items():
        with pytest.raises(ValueError, match=f"the ranks differ in .*{name}"):
            lsqr(**mine(**{name: value} if FIRST else {}))
    for name, changes in [
        ("x0", {"x0": own}),
        ("x0", {"x0": own, "precond": np.tri(12)}),
        ("precond", {"precond": own}),
        ("precond", {"precond": np.diag(own)}),
        ("penalty", {"penalty": own, "damp": 1}),
        ("damp", {"damp": own[0], "precond": np.ones(12)}),
    ]:
        with pytest.raises(ValueError, match=f"the ranks differ in {name}"):
            lsqr(**mine(**changes))
    path = folder / "run.npz" if FIRST else None
    with pytest.raises(ValueError, match="the ranks differ in whether checkpoint"):
        run(LSQR(b[MINE], 12, space=SPACE), A[MINE], b[MINE], checkpoint=path)
    with pytest.raises(ValueError, match="b must be finite"):
        lsqr(**mine(b=b[MINE] * (np.nan if FIRST else 1)))


def check_penalty_and_history():
    options = {"damp": 2, "penalty": np.diff(np.eye(12), axis=0), "x0": np.ones(12)}
    for precond in (None, np.tri(12)):
        alone = lsqr(A, b, precond=precond, history=True, **options)
        shared = lsqr(**mine(precond=precond, history=FIRST, **options))
        assert_close(shared.x, alone.x, 1e-6)
        assert len(shared.history) == (shared.info.iter if FIRST else 0)
        if FIRST:
            assert_allclose(shared.history[2].r_norm, alone.history[2].r_norm)


def check_standard_errors():
    w, options = 1.0 * (np.arange(30) > 5), {"wantse": True, "local_size": 12, "itmin": 12}
    for more in ({}, {"damp": 1, "precond": np.arange(1, 13)}):
        alone = lsqr(A, b, weights=w, **options, **more)
        assert_allclose(lsqr(**mine(weights=w[MINE], **options, **more)).se, alone.se, 1e-6)
        alone = lsqr(A, b, weights=w, covariance=True, **more).covariance
        assert_close(lsqr(**mine(weights=w[MINE], covariance=True, **more)).covariance, alone, 1e-6)
    tall, data = random_problem(600, 60)  # with so many columns, one entry is found by a solve
    options, rows = {"damp": 2, "covariance": [4]}, slice(WORLD.rank, None, 2)
    together = lsqr(tall[rows], data[rows], space=SPACE, **options).covariance
    assert_allclose(together, lsqr(tall, data, **options).covariance, 1e-6)


def check_a_recycler():
    graded, columns = A * np.geomspace(1, 1e-3, 12), slice(6 * WORLD.rank, 6 * WORLD.rank + 6)
    graded[:, 0] = graded[:, 1]

    def by_rows(matrix, data, P):
        return lsqr(matrix[MINE], data[MINE], precond=P, space=SPACE), slice(None)

    def by_both(matrix, data, P):
        operator = Operator(
            (len(data[MINE]), 6),
            lambda v: matrix[MINE] @ np.concatenate(WORLD.allgather(v)),
            lambda u: WORLD.allreduce(matrix[MINE].T @ u)[columns],
        )
        return lsqr(operator, data[MINE], precond=P, space=MPISpace(WORLD, WORLD)), columns

    for solve in by_both, by_rows:
        P, iterations = Recycler(), []
        for matrix in graded, graded, 1.01 * graded, graded * np.linspace(1, 2, 12):
            data = np.sin(b * (1 + len(iterations)))
            result, own = solve(matrix, data, P)
            assert_close(result.x, np.linalg.lstsq(matrix, data)[0][own], 1e-5)
            iterations.append(result.info.iter)
            P = copy.copy(P)
        assert max(iterations[1:3]) < 5 < min(iterations[0], iterations[3])
    P = Recycler()
    for _ in range(3):
        by_rows(graded, b, P)
    with pytest.raises(ValueError, match="a Recycler of 0 vectors"):
        by_rows(graded, b, P if FIRST else Recycler())


def check_many_sides_and_the_recheck():
    B = random_problem(30, 5, seed=1)[0]
    assert_close(lstr(**mine(b=B[MINE]), radius=0.1).x, lstr(A, B, radius=0.1).x, 1e-6)
    with pytest.warns(ConvergenceWarning, match="is so small"):
        lsqr(**mine(A=A[MINE] * np.r_[1e-12, np.ones(11)], atol=1e-8))


def check_a_kill_at_each_point_of_a_save(folder):
    """Each case gives the iteration in NAME and in NAME.next on each rank, and the one resumed."""
    saved, path = {}, folder / f"killed-{WORLD.rank}.npz"
    following = Path(f"{path}.next")
    for k in (2, 5):
        lsqr(**mine(checkpoint=path, callback=lambda s, k=k: s.info.iter == k and s.stop()))
        saved[k] = path.read_bytes()
    whole = lsqr(**mine()).x
    for files, resumed in [
        ([(2, 5), (2, None)], 2),
        ([(2, 5), (2, 5)], 5),
        ([(5, None), (2, 5)], 5),
        ([(None, 2), (None, None)], 0),
        ([(2, None), (None, 2)], 2),
    ]:
        for name, k in zip((path, following), files[WORLD.rank], strict=True):
            name.unlink(missing_ok=True)
            if k:
                name.write_bytes(saved[k])
        seen = []
        result = lsqr(
            **mine(checkpoint=path, callback=lambda s, seen=seen: seen.append(s.info.iter))
        )
        assert (seen[0], following.exists()) == (resumed + 1, False)
        assert_array_equal(result.x, whole)


def check_a_factorisation():
    powers = np.vander(np.linspace(0, 1, len(b)), 12)
    dependent = np.column_stack([powers[:, 6:], powers[:, 7] + 2 * powers[:, 8]])
    for M, damp in (powers, 0), (powers, 1e-6), (dependent, 0):
        stacked = np.vstack([M, damp * np.eye(M.shape[1])])
        x = np.linalg.lstsq(stacked, np.r_[b, np.zeros(M.shape[1])], rcond=1e-13)[0]
        for form, word in (np.asarray, "auto"), (np.asarray, "cholesky"), (sp.csr_array, "auto"):
            assert_close(lsqr(**mine(A=form(M[MINE]), damp=damp, precond=word)).x, x, 1e-3)
    with pytest.raises(ValueError, match="to be stored"):
        lsqr(**mine(A=sp.csr_array(A[MINE]) if FIRST else A[MINE], precond="cholesky"))


if __name__ == "__main__":
    warnings.simplefilter("error")
    check_arguments_that_must_agree(Path(sys.argv[1]))
    check_a_kill_at_each_point_of_a_save(Path(sys.argv[1]))
    check_penalty_and_history()
    check_standard_errors()
    check_a_recycler()
    check_many_sides_and_the_recheck()
    check_a_factorisation()
    print("passed")
