"""LSTR inside a trust-region loop of your own. For an ordinary fit, call lsqsolve.nls."""

import numpy as np

from lsqsolve import Operator, lstr, run


def residual(x):
    """Rosenbrock's valley, once for each pair of variables."""
    return np.concatenate([10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]])


def jacobian(x):
    def matvec(v):
        return np.concatenate([10 * v[1::2] - 20 * x[::2] * v[::2], -v[::2]])

    def rmatvec(u):
        upper, lower = np.split(u, 2)
        return np.column_stack([-20 * x[::2] * upper - lower, 10 * upper]).ravel()

    return Operator((len(x), len(x)), matvec, rmatvec)


x = np.random.default_rng(0).uniform(-2, 0, 1000)
r, radius, step = residual(x), np.linalg.norm(x), None
while np.linalg.norm(r) > 1e-10:
    if step is None:
        J = jacobian(x)
        step = lstr(J, -r, radius=radius, stop_relative=1e-3)
    else:  # the last step was rejected. Its Krylov space is still good for a smaller radius.
        step.solver.restart(radius)
        step = run(step.solver, J, -r)

    trial = residual(x + step.x)
    ratio = (r @ r - trial @ trial) / (r @ r - step.info.r_norm**2)
    if not ratio > 0.25:
        radius = 0.25 * step.info.x_norm
    elif ratio > 0.75 and step.info.multiplier > 0:
        radius *= 2
    if ratio > 0.01:
        x, r, step = x + step.x, trial, None

print(f"largest error {np.abs(x - 1).max():.0e}")
assert np.allclose(x, 1)
