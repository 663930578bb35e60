"""The estimates of A's norm and condition, and the standard errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import (
    each_solver,
    galahad,
    norm,
    random_problem,
    solved,
)

from lsqsolve import LSQR

A, b = galahad()


@each_solver
def test_norm_and_condition_estimates(kind):
    A, b = random_problem()
    info = solved(kind, A, b, local_size=12, itmin=12).info
    stacked = np.vstack([A, info.multiplier**0.5 * np.eye(12)])
    assert info.a_norm == pytest.approx(norm(stacked))
    assert info.a_cond == pytest.approx(norm(stacked) * norm(np.linalg.pinv(stacked)))


@pytest.mark.parametrize(("damp", "spare"), [(0, 18), (2, 30)])
@pytest.mark.parametrize("unit", [1, 1e-170])
def test_standard_errors(damp, spare, unit):
    A, b = random_problem(dtype=complex)
    solver = solved(LSQR, unit * A, unit * b, damp=unit * damp, wantse=True, local_size=12)
    variance = np.diag(np.linalg.inv(A.conj().T @ A + damp**2 * np.eye(12))).real
    rbar = np.hypot(norm(A @ solver.x - b), damp * norm(solver.x))
    assert_allclose(solver.se, rbar * np.sqrt(variance / spare))
    assert solved(LSQR, A, b).se is None
