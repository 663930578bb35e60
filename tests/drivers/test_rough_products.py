"""Products that stay usable only because the vectors that they read have a length near 1."""

import numpy as np
import pytest
from problems import (
    Oracle,
    assert_close,
    each_solver,
    norm,
    one_call,
    random_problem,
    unconstrained,
)

from lsqsolve import Operator

G, c = random_problem(200, 50)
G = G / norm(G, 2)


@each_solver
@pytest.mark.parametrize("dtype", ["f", "d"])
@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e3])
def test_half_precision_neither_overflows_nor_underflows(kind, dtype, scale):
    def rounded(matrix):
        return lambda vector: (matrix @ vector.astype(np.float16)).astype(np.float16)

    A = scale * G
    operator, x = Operator(A.shape, rounded(A), rounded(A.T)), Oracle(A, c).damped()
    options = unconstrained(kind, norm(x))
    result = one_call(kind, operator, c.astype(dtype), check_products=False, **options)
    assert result.info.converged
    assert_close(result.x, x, 3 * np.finfo(np.float16).eps)


@each_solver
def test_finite_differences_can_use_a_fixed_step(kind):
    point, step = np.random.default_rng(1).uniform(-1, 1, 50), 1e-7
    jacobian = 1e6 * G * np.cos(point)

    def differences(v):
        return (1e6 * G @ np.sin(point + step * v) - 1e6 * G @ np.sin(point)) / step

    operator = Operator(G.shape, differences, lambda u: jacobian.T @ u)
    result = one_call(kind, operator, c, verify=False, **unconstrained(kind))
    assert result.info.converged
    assert_close(result.x, Oracle(jacobian, c).damped(), 2e-5)
