"""check_adjoint and check_solution."""

import numpy as np
import pytest
from problems import (
    galahad,
    gradient_norm,
    norm,
    random_problem,
)

from lsqsolve import (
    AdjointWarning,
    Operator,
    check_adjoint,
    check_solution,
)

A, b = galahad()


def test_check_adjoint():
    A, _ = random_problem(dtype=complex)
    assert check_adjoint(A) < 1e-14
    assert check_adjoint(Operator(A.shape, A.dot, A.conj().T.dot, dtype=complex)) < 1e-14
    with pytest.warns(AdjointWarning):
        assert check_adjoint(Operator(A.shape, A.dot, A.T.dot, dtype=complex)) > 0.01


def test_check_solution():
    x = np.linspace(0, 1, 50)
    found, r_norm, grad_norm = (
        check_solution(A, b, x, 4),
        norm(A @ x - b),
        gradient_norm(A, b, x, 4),
    )
    assert (found.r_norm, found.x_norm, found.grad_norm) == pytest.approx(
        (r_norm, norm(x), grad_norm)
    )
    assert found.rbar_norm == pytest.approx(np.hypot(r_norm, 2 * norm(x)))
    assert found.relative_grad == pytest.approx(grad_norm / norm(A.T @ b))
