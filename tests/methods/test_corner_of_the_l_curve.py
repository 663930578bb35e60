"""Where ‖x‖ hardly depends on λ, a stale multiplier would hide convergence from the search."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from problems import drive, gradient_norm, norm

from lsqsolve import LSDP, LSRT, LSTR

N, MULTIPLIER, TOLERANCE = 1500, 0.003, 1.5e-8


@cache
def blurred_step():
    """A, b, and the x that belongs to the multiplier."""
    t = (np.arange(N) + 0.5) / N
    kernel = np.exp(-np.minimum((t[:, None] - t) ** 2 / 0.0002, 50))
    A = scipy.sparse.csr_array(np.where(kernel > 1e-17, kernel, 0) / kernel.sum(axis=1).max())
    b = A @ (np.sin(7 * t) + (t > 0.5)) + 0.01 * np.random.default_rng(0).standard_normal(N)
    return A, b, scipy.sparse.linalg.lsqr(A, b, MULTIPLIER**0.5, atol=1e-12, btol=1e-12)[0]


@pytest.mark.parametrize(
    ("kind", "reorthogonalise"), [(LSTR, 0), (LSTR, "auto"), (LSRT, 0), (LSDP, 0)]
)
def test_five_percent_fewer_iterations_would_not_do(kind, reorthogonalise):
    A, b, x = blurred_step()
    problem = {
        LSTR: {"radius": norm(x)},
        LSRT: {"sigma": MULTIPLIER / norm(x)},
        LSDP: {"noise": norm(A @ x - b)},
    }[kind]

    def solve(itmax):
        options = {"stop_relative": TOLERANCE, "reorthogonalise": reorthogonalise, "itmax": itmax}
        solver = kind(b, N, extra_vectors=None, **problem, **options)
        drive(solver, A, b)
        return solver.info.iter, gradient_norm(A, b, solver.x, solver.info.multiplier)

    target = TOLERANCE * norm(A.T @ b)
    iterations, gradient = solve(None)
    assert gradient <= 1.01 * target
    assert solve(int(iterations / 1.05))[1] > target
