"""Every interface hands out vectors of about unit length, as its original does."""

import numpy as np
import pytest
import scipy.sparse.linalg as theirs
from problems import Oracle, assert_close, norm

from lsqsolve.compat import galahad, nag
from lsqsolve.compat import scipy as ours

rng = np.random.default_rng(0)
G = rng.standard_normal((200, 50))
G, c = G / np.linalg.norm(G, 2), rng.standard_normal(200)


def with_scipy(function):
    def solve(forward, adjoint, b):
        function(theirs.LinearOperator(G.shape, forward, adjoint, dtype=float), b)

    return solve


def with_nag(forward, adjoint, b):
    def aprod(mode, x, y):
        return (mode, x, y + forward(x)) if mode == 1 else (mode, x + adjoint(y), y)

    nag.f04qaf(*G.shape, b, aprod, atol=1e-8)


def with_galahad(package, *parameters):
    def solve(forward, adjoint, b):
        package.initialize()
        for status, factor in ((1, 1.0), (5, 3.0)):
            u, v, last = b, None, factor * parameters[-1]
            while status > 0:
                status, _, u, v = package.solve_problem(
                    status, *G.shape, *parameters[:-1], last, u, v
                )
                if status == 2:
                    u = u + forward(v)
                elif status == 3:
                    v = v + adjoint(u)
                elif status == 4:
                    u = b

    return solve


INTERFACES = {
    "scipy.lsqr": with_scipy(ours.lsqr),
    "scipy.lsmr": with_scipy(ours.lsmr),
    "nag": with_nag,
    "galahad.lstr": with_galahad(galahad.lstr, 1.0),
    "galahad.lsrt": with_galahad(galahad.lsrt, 3.0, 1.0),
}


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize("scale", [1e-4, 1e5])
def test_lengths(interface, scale):
    lengths = []

    def product_with(matrix):
        return lambda vector: lengths.append(norm(vector)) or scale * matrix @ vector

    INTERFACES[interface](product_with(G), product_with(G.T), scale * c)
    assert 0.5 <= min(lengths) <= max(lengths) <= 2


@pytest.mark.parametrize("name", ["lsqr", "lsmr"])
def test_finite_differences_are_as_accurate_as_in_scipy(name):
    point, step = np.random.default_rng(1).uniform(-1, 1, 50), 1e-7
    jacobian = 1e6 * G * np.cos(point)

    def differences(v):
        return (1e6 * G @ np.sin(point + step * v) - 1e6 * G @ np.sin(point)) / step

    operator = theirs.LinearOperator(G.shape, differences, lambda u: jacobian.T @ u, dtype=float)
    assert_close(getattr(ours, name)(operator, c)[0], Oracle(jacobian, c).damped(), 1e-4)
