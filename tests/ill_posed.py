"""Six classic ill-posed problems, discretised by the midpoint rule and scaled so that ‖A‖ = 1."""

from functools import cache

import numpy as np
from problems import Oracle, norm


def _midpoints(low, high, n):
    t = low + (np.arange(n) + 0.5) * (high - low) / n
    return t[:, None], t


def _gravity(n):
    s, t = _midpoints(0, 1, n)
    return (0.25**2 + (s - t) ** 2) ** -1.5, np.sin(np.pi * t) + 0.5 * np.sin(2 * np.pi * t)


def _shaw(n):
    s, t = _midpoints(-np.pi / 2, np.pi / 2, n)
    x = 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)
    return ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2, x


def _phillips(n):
    def bump(z):
        return (1 + np.cos(np.pi * z / 3)) * (abs(z) < 3)

    s, t = _midpoints(-6, 6, n)
    return bump(s - t), bump(t)


def _deriv2(n):
    s, t = _midpoints(0, 1, n)
    return np.minimum(s, t) * (np.maximum(s, t) - 1), t


def _foxgood(n):
    s, t = _midpoints(0, 1, n)
    return np.hypot(s, t), t


def _blur(n):
    s, t = _midpoints(0, 1, n)
    return np.exp(-((s - t) ** 2) / 0.002), np.sin(7 * t) + (t > 0.5)


KERNELS = {f.__name__[1:]: f for f in (_gravity, _shaw, _phillips, _deriv2, _foxgood, _blur)}


@cache
def ill_posed(name, n=100, noise=1e-2, dtype="d", seed=0):
    """A, b with this relative noise, and the oracle of exactly those rounded numbers."""
    A, x = KERNELS[name](n)
    A = A / norm(A, 2)
    error = np.random.default_rng(seed).standard_normal(n)
    b = A @ x + noise * norm(A @ x) / norm(error) * error
    A, b = A.astype(dtype), b.astype(dtype)
    return A, b, Oracle(A, b)


def problem_with(multiplier, kind, A, b, oracle):
    """The options that give a solver this multiplier, and the exact x."""
    x = oracle.damped(multiplier)
    options = {
        "LSTR": {"radius": norm(x)},
        "LSRT": {"sigma": multiplier / norm(x)},
        "LSDP": {"noise": norm(A @ x - b)},
    }
    return options.get(kind.__name__, {"damp": multiplier**0.5}), x
