"""Nonlinear least-squares problems of about n unknowns, which count their products.

All but Bratu's, the sensors and the bundle adjustment are from Moré, Garbow and Hillstrom.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator


class Problem:
    def __init__(self, name, start, residual, derivative):
        self.name, self.start, self.residual, self.derivative = name, start, residual, derivative
        self.products = 0

    def gradient(self, x):
        """Jᵀr, not counted."""
        return self.derivative(x).T @ self.residual(x)

    def jacobian(self, x):
        def counted(matrix):
            def product(vector):
                self.products += 1
                return matrix @ vector

            return product

        J = self.derivative(x)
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


def boundary_value(n):
    h, T = 1 / (n + 1), _tridiagonal(n, -1, 2, -1)
    t = h * np.arange(1, n + 1)
    return Problem(
        "discrete boundary value",
        t * (t - 1),
        lambda x: T @ x + h * h / 2 * (x + t + 1) ** 3,
        lambda x: T + sp.diags_array(1.5 * h * h * (x + t + 1) ** 2),
    )


def integral_equation(n):
    h = 1 / (n + 1)
    t = h * np.arange(1, n + 1)
    K = h / 2 * np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))
    return Problem(
        "discrete integral equation",
        t * (t - 1),
        lambda x: x + K @ (x + t + 1) ** 3,
        lambda x: np.eye(n) + 3 * K * (x + t + 1) ** 2,
    )


def broyden_banded(n):
    B = sp.diags_array([1.0] * 6, offsets=[-5, -4, -3, -2, -1, 1], shape=(n, n))
    return Problem(
        "Broyden banded",
        -np.ones(n),
        lambda x: x * (2 + 5 * x * x) + 1 - B @ (x * (1 + x)),
        lambda x: sp.diags_array(2 + 15 * x * x) - B @ sp.diags_array(1 + 2 * x),
    )


def variably_dimensioned(n):
    j = np.arange(1.0, n + 1)
    return Problem(
        "variably dimensioned",
        1 - j / n,
        lambda x: np.append(x - 1, [j @ (x - 1), (j @ (x - 1)) ** 2]),
        lambda x: np.vstack([np.eye(n), j, 2 * (j @ (x - 1)) * j]),
    )


def penalty(n):
    weight = 1e-5**0.5
    return Problem(
        "penalty I (nonzero residual)",
        np.arange(1.0, n + 1),
        lambda x: np.append(weight * (x - 1), x @ x - 0.25),
        lambda x: np.vstack([weight * np.eye(n), 2 * x]),
    )


def trigonometric(n):
    i = np.arange(1, n + 1)
    return Problem(
        "trigonometric (nonzero residual)",
        np.full(n, 1 / n),
        lambda x: n - np.cos(x).sum() + i * (1 - np.cos(x)) - np.sin(x),
        lambda x: np.sin(x) + np.diag(i * np.sin(x) - np.cos(x)),
    )


def almost_linear(n):
    return Problem(
        "Brown almost-linear",
        np.full(n, 0.5),
        lambda x: np.append((x + x.sum() - n - 1)[:-1], x.prod() - 1),
        lambda x: np.vstack([1 + np.eye(n - 1, n), x.prod() / x]),
    )


def bundle_adjustment(n):
    """Cameras on a ring around a cloud of points, each of which is seen by five of them.

    A camera has a rotation vector, a translation, a focal length and two terms of radial
    distortion, as in the collection Bundle Adjustment in the Large. The noise is half a pixel.
    """
    rng, cameras = np.random.default_rng(0), max(n // 170, 5)
    points = (n - 9 * cameras) // 3
    seen_by = np.argsort(rng.random((points, cameras)))[:, :5].ravel()
    seen = np.repeat(np.arange(points), 5)
    columns = np.hstack(
        [9 * seen_by[:, None] + np.arange(9), 9 * cameras + 3 * seen[:, None] + np.arange(3)]
    )

    def project(local):
        turn, shift, (focal, k1, k2), point = np.split(local.T, 4)
        angle = np.sqrt((turn * turn).sum(axis=0))
        axis = turn / angle
        point = (
            np.cos(angle) * point
            + np.sin(angle) * np.cross(axis, point, axis=0)
            + (1 - np.cos(angle)) * (axis * point).sum(axis=0) * axis
        ) + shift
        image = -point[:2] / point[2]
        square = (image * image).sum(axis=0)
        return (focal * (1 + square * (k1 + square * k2)) * image).T.ravel()

    def derivative(x):
        """By complex steps, which are exact."""
        entries = np.transpose([project(x[columns] + 1e-30j * e).imag for e in np.eye(12)]) * 1e30
        starts = 12 * np.arange(len(entries) + 1)
        parts = entries.ravel(), np.repeat(columns, 2, axis=0).ravel(), starts
        return sp.csr_array(parts, shape=(len(entries), len(x)))

    ring = np.tile([0.1, 0, 0.1, 0, 0, -10, 800, -0.05, 0.01], (cameras, 1))
    ring[:, 1] = np.linspace(-1.5, 1.5, cameras)
    true = np.append(ring, rng.uniform(-3, 3, 3 * points))
    errors = np.append(
        np.tile([0.02] * 3 + [0.1] * 3 + [20, 0.01, 0.001], cameras), [0.1] * 3 * points
    )
    pixels = project(true[columns]) + 0.5 * rng.standard_normal(2 * len(seen))
    start = true + errors * rng.standard_normal(len(true))
    return Problem("bundle adjustment", start, lambda x: project(x[columns]) - pixels, derivative)


SPARSE = [rosenbrock, broyden, powell, bratu, saturating_sensors]
CLASSIC = [
    boundary_value,
    integral_equation,
    broyden_banded,
    variably_dimensioned,
    penalty,
    trigonometric,
    almost_linear,
]
