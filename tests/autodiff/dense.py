"""Differentiable dense solutions, written once for PyTorch and JAX, and problems to try."""

import numpy as np

SHAPES = {"tall": (7, 4, 4), "wide": (4, 7, 4), "deficient": (6, 5, 3)}


def gaussian(rng, shape, is_complex):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0.0)


def factors(kind, is_complex):
    """F, G and b. Varying F and G keeps the rank of A = FG."""
    (m, n, rank), rng = SHAPES[kind], np.random.default_rng(len(kind))
    return [gaussian(rng, shape, is_complex) for shape in ((m, rank), (rank, n), (m,))]


def damped(xp, A, b, multiplier):
    identity = xp.eye(A.shape[1], dtype=A.dtype)
    return xp.linalg.solve(A.conj().T @ A + multiplier * identity, A.conj().T @ b)


def shortest(xp, F, G, b):
    """(FG)⁺b, for F of full column rank and G of full row rank."""
    return G.conj().T @ xp.linalg.solve(G @ G.conj().T, damped(xp, F, b, 0.0))


def with_length(xp, A, b, wanted_length, start):
    """x(λ) with ‖x‖ = wanted_length(λ), by secant steps in ln λ that are differentiated too."""

    def gap(t):
        return xp.log(xp.linalg.norm(damped(xp, A, b, xp.exp(t))) / wanted_length(xp.exp(t)))

    t = xp.log(xp.asarray(start))
    for _ in range(2):
        t = t - gap(t) * 2e-5 / (gap(t + 1e-5) - gap(t - 1e-5))
    return damped(xp, A, b, xp.exp(t))
