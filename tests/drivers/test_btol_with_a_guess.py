"""btol stays relative to b when a guess and a preconditioner turn the solve into a correction."""

import numpy as np
import pytest
from problems import each_damped, norm, one_call

A = np.diag(np.linspace(1, 3, 50))
X = np.ones(50)
b = A @ X
PRECOND = np.eye(50) + 0.1 * np.eye(50, k=1)  # not diagonal, so x0 cannot be mapped through it


@each_damped
@pytest.mark.parametrize("error", [1e-3, 1e3], ids=["good guess", "poor guess"])
def test_the_solve_ends_at_the_first_residual_within_btol(kind, error):
    x0, btol = X + error * np.cos(np.arange(50)), 1e-5
    result = one_call(kind, A, b, x0=x0, precond=PRECOND, btol=btol, atol=0)
    assert result.info.converged
    # An iteration gains less than a factor of 10 here.
    assert 0.1 * btol <= norm(A @ result.x - b) / norm(b) <= 1.01 * btol
