"""A penalty on Lx in place of x."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    Oracle,
    assert_close,
    each_damped,
    norm,
    one_call,
    random_problem,
    tight,
)
from scipy.sparse.linalg import aslinearoperator

from lsqsolve import (
    LSQR,
    CheckpointError,
    lsqr,
    run,
)

DIFFERENCES = np.diff(np.eye(12), axis=0)
INTERCEPT = np.r_[0.0, np.ones(11)]
PENALTIES = {
    "vector": (INTERCEPT, np.diag(INTERCEPT)),
    "matrix": (DIFFERENCES, DIFFERENCES),
    "one row": (np.ones((1, 12)), np.ones((1, 12))),
    "sparse": (sp.dia_array(DIFFERENCES), DIFFERENCES),
    "operator": (aslinearoperator(1j * DIFFERENCES), 1j * DIFFERENCES),
}


def stacked(A, b, L, damp):
    return Oracle(np.vstack([A, damp * L]), np.r_[b, np.zeros(len(L))]).solve()


@each_damped
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("precond", [None, "columns", np.tri(12)])
@pytest.mark.parametrize("x0", [None, np.ones(12)])
def test_the_penalised_solution(kind, penalty, precond, x0):
    (A, b), w, (given, L) = random_problem(), np.linspace(0, 2, 30), PENALTIES[penalty]
    result = one_call(
        kind, A, b, weights=w, penalty=given, damp=3, precond=precond, x0=x0, **tight(kind)
    )
    x, info = result.x, result.info
    assert_close(x, stacked(w[:, None] * A, w * b, L, 3), 1e-10)
    r_norm = norm(w * (A @ x - b))
    assert_allclose(
        [info.r_norm, info.rbar_norm, info.x_norm, info.multiplier],
        [r_norm, np.hypot(r_norm, 3 * norm(L @ x)), norm(x), 9],
    )


def test_without_damping_there_is_no_penalty():
    A, b = random_problem()
    assert_array_equal(lsqr(A, b, penalty=DIFFERENCES).x, lsqr(A, b).x)


def test_going_on(tmp_path):
    (A, b), path = random_problem(), tmp_path / "solve.npz"
    same = {"damp": 2, "penalty": DIFFERENCES}
    first = lsqr(A, b, **same, checkpoint=path, callback=lambda solver: solver.stop())
    with pytest.raises(CheckpointError, match="pass the same penalty="):
        lsqr(A, b, damp=2, penalty=DIFFERENCES[::-1], checkpoint=path)
    assert_array_equal(lsqr(A, b, **same, checkpoint=path).x, lsqr(A, b, **same).x)
    first.solver.resume()
    with pytest.raises(ValueError, match="pass the same penalty="):
        run(first.solver, A, b)
    assert_close(
        run(first.solver, A, b, penalty=DIFFERENCES).x, stacked(A, b, DIFFERENCES, 2), 1e-7
    )
    with pytest.raises(ValueError, match="began without penalty"):
        run(LSQR(b, 12, damp=2), A, b, penalty=DIFFERENCES)
