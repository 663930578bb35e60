"""Six classic ill-posed problems with noisy data, scaled so that ‖A‖ = 1."""

from functools import cache

import numpy as np
from inverse_problems import KERNELS
from problems import Oracle, norm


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
