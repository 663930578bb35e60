"""Five sparse nonlinear least-squares problems of about n unknowns, which count their use."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator


class Problem:
    def __init__(self, name, start, residual, derivative):
        self.name, self.start, self._residual, self._derivative = name, start, residual, derivative
        self.evaluations = self.products = 0

    def residual(self, x):
        self.evaluations += 1
        return self._residual(x)

    def jacobian(self, x):
        def counted(matrix):
            def product(vector):
                self.products += 1
                return matrix @ vector

            return product

        J = sp.csr_array(self._derivative(x))
        return LinearOperator(J.shape, counted(J), counted(J.T), dtype=float)


def _tridiagonal(n, below, middle, above):
    return sp.diags_array([below, middle, above], offsets=[-1, 0, 1], shape=(n, n), dtype=float)


def _start(pattern, n):
    """Disturbed, or the blocks would all be one small problem."""
    return np.resize(pattern, n) * np.random.default_rng(0).uniform(0.8, 1.2, n)


def rosenbrock(n):
    first, second = (sp.eye_array(n, format="csr")[i::2] for i in range(2))
    return Problem(
        "extended Rosenbrock",
        _start([-1.2, 1.0], n),
        lambda x: np.concatenate([10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]]),
        lambda x: sp.vstack([10 * second - sp.diags_array(20 * x[::2]) @ first, -first]),
    )


def broyden(n):
    T = _tridiagonal(n, -1, 3, -2)
    return Problem(
        "Broyden tridiagonal",
        -np.ones(n),
        lambda x: T @ x - 2 * x**2 + 1,
        lambda x: T - sp.diags_array(4 * x),
    )


def powell(n):
    """The Jacobian is singular at the solution."""
    a, b, c, d = (sp.eye_array(n, format="csr")[i::4] for i in range(4))
    L, Q = sp.vstack([a + 10 * b, 5**0.5 * (c - d)]), sp.vstack([b - 2 * c, 10**0.25 * (a - d)])
    return Problem(
        "extended Powell (singular)",
        _start([3.0, -1.0, 0.0, 1.0], n),
        lambda x: np.concatenate([L @ x, (Q @ x) ** 2]),
        lambda x: sp.vstack([L, sp.diags_array(2 * (Q @ x)) @ Q]),
    )


def bratu(n):
    """−Δx = 6eˣ on a square. The condition number grows like n."""
    side = round(n**0.5)
    T, eye, load = _tridiagonal(side, -1, 2, -1), sp.eye_array(side), 6 / (side + 1) ** 2
    L = sp.csr_array(sp.kron(T, eye) + sp.kron(eye, T))
    return Problem(
        "Bratu (ill-conditioned)",
        np.zeros(side**2),
        lambda x: L @ x - load * np.exp(x),
        lambda x: L - sp.diags_array(load * np.exp(x)),
    )


def saturating_sensors(n):
    """Sensors that saturate, with gains spread over three decades."""
    rng, gains = np.random.default_rng(0), np.logspace(0, -3, n)
    B = _tridiagonal(n, 0.25, 1, 0.25)
    seen = np.arctan(B @ rng.uniform(-1, 1, n))
    return Problem(
        "saturating sensors (ill-conditioned)",
        np.full(n, 3.0),
        lambda x: gains * (np.arctan(B @ x) - seen),
        lambda x: sp.diags_array(gains / (1 + (B @ x) ** 2)) @ B,
    )


PROBLEMS = [rosenbrock, broyden, powell, bratu, saturating_sensors]
