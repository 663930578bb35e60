"""Test problems, dense oracles, and a plain caller of the protocol."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from scipy.optimize import brentq

import lsqsolve
from lsqsolve import LSMR, LSQR, LSRT, LSTR, Action

norm = np.linalg.norm
SQRT_EPS = np.finfo(float).eps ** 0.5

# Each solver with options that put the GALAHAD example's answer on the boundary.
SOLVERS = {LSQR: {}, LSMR: {}, LSTR: {"radius": 1.0}, LSRT: {"sigma": 1.0}}
each_solver = pytest.mark.parametrize("kind", SOLVERS, ids=lambda kind: kind.__name__)
each_damped = pytest.mark.parametrize("kind", [LSQR, LSMR], ids=lambda kind: kind.__name__)
each_two_pass = pytest.mark.parametrize("kind", [LSTR, LSRT], ids=lambda kind: kind.__name__)


def make(kind, b, n, **options):
    return kind(b, n, **SOLVERS[kind] | options)


def one_call(kind, A, b, **options):
    return getattr(lsqsolve, kind.__name__.lower())(A, b, **SOLVERS[kind] | options)


def scaling_name(kind):
    return "precond" if kind in (LSQR, LSMR) else "inverse_scale"


def diag(*entries):
    return np.diag(np.array(entries) * 1.0)


def galahad(n=50):
    return np.vstack([np.eye(n), np.diag(np.arange(1.0, n + 1))]), np.ones(2 * n)


def random_problem(m=30, n=12, dtype=float, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((m, n + 1))
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal((m, n + 1))
    return values[:, :n].astype(dtype), (5 * values[:, n]).astype(dtype)


def with_singular_values(shape, values, rng, dtype="d"):
    """A random matrix whose rank is the number of values."""

    def basis(size):
        entries = rng.standard_normal((size, len(values), 2))
        return np.linalg.qr(entries @ [1, 1j] if dtype in "FD" else entries[..., 0])[0]

    return (basis(shape[0]) * values @ basis(shape[1]).T).astype(dtype)


def data_file(name):
    folder = os.environ.get("LSQSOLVE_DATA")
    if not folder:
        pytest.skip("LSQSOLVE_DATA does not name the folder of public matrices")
    return Path(folder) / name


@cache
def public_problem(name):
    A = scipy.sparse.csr_array(scipy.io.mmread(data_file(f"{name}.mtx")))
    own = data_file(f"{name}_b.mtx")
    return A, scipy.io.mmread(own).ravel() if own.exists() else np.ones(A.shape[0], A.dtype)


@cache
def public_oracle(name):
    A, b = public_problem(name)
    return Oracle(A.toarray(), b)


class Oracle:
    """All four problems, solved through a dense SVD."""

    def __init__(self, A, b):
        wide = np.result_type(A, b, float)
        U, s, Vh = np.linalg.svd(np.asarray(A, wide), full_matrices=False)
        keep = s > s[0] * max(A.shape) * np.finfo(float).eps
        self.s, self.V, self.c = s[keep], Vh[keep].conj().T, U[:, keep].conj().T @ b
        self.least_residual = norm(b - U[:, keep] @ self.c)

    def _y(self, multiplier):
        return self.s * self.c / (self.s**2 + multiplier)

    def damped(self, multiplier=0.0):
        return self.V @ self._y(multiplier)

    def _root(self, excess):
        z = brentq(lambda z: excess(z, np.log(norm(self._y(np.exp(z))))), -300, 150, xtol=1e-14)
        return self.damped(np.exp(z)), np.exp(z)

    def trust_region(self, radius):
        if norm(self._y(0.0)) <= radius:
            return self.damped(), 0.0
        return self._root(lambda z, log_length: log_length - np.log(radius))

    def regularised(self, sigma, p=3.0):
        return self._root(lambda z, log_length: np.log(sigma) + (p - 2) * log_length - z)

    def within_noise(self, noise):
        def excess(z, log_length):
            misfit = np.exp(z) * self.c / (self.s**2 + np.exp(z))
            return np.hypot(norm(misfit), self.least_residual) - noise

        return self._root(excess) if noise > self.least_residual else (self.damped(), 0.0)

    def solve(self, damp=0.0, radius=None, sigma=None, p=3.0, noise=None, **ignored):
        if noise is not None:
            return self.within_noise(noise)[0]
        if radius is not None:
            return self.trust_region(radius)[0]
        return self.damped(damp**2) if sigma is None else self.regularised(sigma, p)[0]


def serve(solver, A, b, noise=None, transpose=None):
    """Do what the solver asks. With a random generator, disturb each product in its last bit."""

    def disturbed(product):
        if noise is None:
            return product
        return product * (1 + np.finfo(product.dtype).eps * noise.integers(-1, 2, len(product)))

    if solver.action is Action.FORWARD:
        solver.u += disturbed(A @ solver.v)
    elif solver.action is Action.ADJOINT:
        solver.v += disturbed(((A.T if transpose is None else transpose) @ solver.u.conj()).conj())
    elif solver.action is Action.RESET:
        solver.u = b


def drive(solver, A, b, noise=None):
    """Serve the solver to its end, and return its actions."""
    actions, transpose = [], A.T
    while solver.step():
        actions.append(solver.action)
        serve(solver, A, b, noise, transpose)
    return actions


def solved(kind, A, b, **options):
    solver = make(kind, b, A.shape[1], **options)
    drive(solver, A, b)
    return solver


def count_products(actions):
    return actions.count(Action.FORWARD) + actions.count(Action.ADJOINT)


def gradient_norm(A, b, x, multiplier):
    return norm((A.T @ (A @ x - b).conj()).conj() + multiplier * x)


def assert_described(info, A, b, x, rtol=1e-8, grad_rtol=1e-3):
    """Assert that info holds the true norms at x."""
    assert np.isfinite(x).all()
    x, b = (part.astype(np.result_type(part, float)) for part in (x, b))
    r_norm, scale = norm(A @ x - b), gradient_norm(A, b, 0 * x, 0)
    assert info.x_norm == pytest.approx(norm(x), rel=rtol, abs=0)
    assert info.r_norm == pytest.approx(r_norm, rel=rtol, abs=rtol * norm(b))
    rbar_norm = np.hypot(r_norm, info.multiplier**0.5 * norm(x))
    assert info.rbar_norm == pytest.approx(rbar_norm, rel=rtol, abs=rtol * norm(b))
    true = gradient_norm(A, b, x, info.multiplier)
    assert info.grad_norm == pytest.approx(true, rel=grad_rtol, abs=1e-2 * rtol * scale)


def tight(kind):
    """Options for an answer that is accurate to nearly full precision."""
    return {"atol": 1e-14, "btol": 1e-14} if kind in (LSQR, LSMR) else {"stop_relative": 1e-13}


def unconstrained(kind, size=1.0):
    """Options with which any solver gives the least-squares solution, of about this size."""
    return {LSTR: {"radius": 100 * size}, LSRT: {"sigma": 1e-300, "p": 2}}.get(kind, {})


def assert_close(found, expected, tolerance):
    assert norm(found - expected) <= tolerance * norm(expected)


def nag_problem():
    """The Neumann problem of f04qaf's manual: a 4 x 4 mesh without its corners."""
    points = [(i, j) for i in range(4) for j in range(4) if i in (1, 2) or j in (1, 2)]
    A, b = np.zeros((13, 12)), np.zeros(13)
    for row, (i, j) in enumerate(points):
        inner = (min(max(i, 1), 2), min(max(j, 1), 2))
        near = [(i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)] if inner == (i, j) else [inner]
        A[row, row], A[row, [points.index(point) for point in near]] = len(near), -1
        A[12, row], b[row] = (0, -0.01) if inner == (i, j) else (1, 0)
    b[12] = 10
    return A, b, np.where(A[12] == 1, 1.25, 1.2466667)
