"""Nonlinear problems with known answers, and a loop that serves NLS."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import exp
from problems import data_file

from lsqsolve import Action, Operator


@dataclass
class Fit:
    function: Callable
    x0: np.ndarray

    def __post_init__(self):
        self.x0 = np.asarray(self.x0, float)

    @np.errstate(all="ignore")
    def residual(self, x):
        return np.asarray(self.function(x))

    def matrix(self, x):
        """By complex steps, which are exact."""
        steps = 1e-40 * (np.abs(x).astype(float) + 1e-30)
        return np.transpose([self.residual(x + 1j * e).imag for e in np.diag(steps)]) / steps

    def operator(self, x):
        J = self.matrix(x)
        return Operator(J.shape, J.__matmul__, J.T.__matmul__)

    @property
    def m(self):
        return len(self.residual(self.x0))


def _rational(b, t):
    half = len(b) // 2 + 1
    return np.polyval(b[:half][::-1], t) / (1 + t * np.polyval(b[half:][::-1], t))


NIST = {
    "Misra1a": lambda b, t: b[0] * (1 - exp(-b[1] * t)),
    "Chwirut2": lambda b, t: exp(-b[0] * t) / (b[1] + b[2] * t),
    "Lanczos3": lambda b, t: b[::2] @ exp(-np.outer(b[1::2], t)),
    "Kirby2": _rational,
    "Hahn1": _rational,
    "Thurber": _rational,
    "MGH17": lambda b, t: b[0] + b[1] * exp(-t * b[3]) + b[2] * exp(-t * b[4]),
    "MGH09": lambda b, t: b[0] * (t * t + t * b[1]) / (t * t + t * b[2] + b[3]),
    "MGH10": lambda b, t: b[0] * exp(b[1] / (t + b[2])),
}


def _nist_lines(name):
    return data_file(f"nonlinear/{name}.dat").read_text().splitlines()


def nist_table(name):
    """For each variable, its two starts, its certified value and its standard deviation."""
    rows = [line for line in _nist_lines(name) if re.match(r"\s*b\d+ =", line)]
    return np.array([row.partition("=")[2].split() for row in rows], float)


def nist(name, start):
    """The problem from start 0 or 1, and its certified values."""
    table, (y, t) = nist_table(name), np.loadtxt(_nist_lines(name)[60:]).T
    return Fit(lambda b: NIST[name](b, t) - y, table[:, start]), table[:, 2]


def _upto(m):
    return np.arange(1.0, m + 1)


def _brown_dennis(x):
    t = _upto(20) / 5
    return (x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def _chebyquad(x):
    means = np.polynomial.chebyshev.chebvander(2 * x - 1, len(x)).mean(axis=0)[1:]
    return means + [0 if i % 2 else 1 / (i * i - 1) for i in range(1, len(x) + 1)]


def _powell(x):
    a, b, c, d = x
    return [a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2]


def _freudenstein(x):
    a, b = x
    return [a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b]


ROSENBROCK = Fit(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1])

# Problems of Moré, Garbow and Hillstrom, and others, each with the least ‖r‖² near its start.
CLASSIC = {
    "Rosenbrock": (ROSENBROCK, 0.0),
    "Powell, singular": (Fit(_powell, [3, -1, 0, 1]), 0.0),
    "Powell, badly scaled": (
        Fit(lambda x: [1e4 * x[0] * x[1] - 1, exp(-x[0]) + exp(-x[1]) - 1.0001], [0, 1]),
        0.0,
    ),
    "Brown, badly scaled": (Fit(lambda x: [x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2], [1, 1]), 0.0),
    "Freudenstein and Roth": (Fit(_freudenstein, [0.5, -2]), 48.9842),
    "Jennrich and Sampson": (
        Fit(lambda x: 2 + 2 * _upto(10) - exp(np.outer(_upto(10), x)).sum(axis=1), [0.3, 0.4]),
        124.362,
    ),
    "Brown and Dennis": (Fit(_brown_dennis, [25, 5, -5, -1]), 85822.2),
    "Chebyquad": (Fit(_chebyquad, _upto(8) / 9), 3.51687e-3),
    "rank one": (Fit(lambda x: _upto(10) * (_upto(5) @ x) - 1, np.ones(5)), 90 / 42),
    "a column that vanishes": (Fit(lambda x: [x[0] ** 2 + 1, x[1] - 5], [1.3, 0]), 1.0),
    "fewer residuals than variables": (Fit(lambda x: [x @ x - 1], [3, 1, 2]), 0.0),
    "zero at the origin": (Fit(lambda x: [exp(x[0]) - 1 + x[1], np.sin(x[1])], [1, 0.5]), 0.0),
}

TIMES = np.linspace(0, 4, 25)
_DATA = 3 * exp(-0.7 * TIMES) + 0.5 + 0.05 * np.cos(40 * TIMES)
DECAY = Fit(lambda x: x[0] * exp(-x[1] * TIMES) + x[2] - _DATA, [0.3, 3, 0])


def chain(n):
    """Uneven columns, too many to tabulate at once, and a residual that stays above zero."""
    gains = np.logspace(0, 3, n)

    def function(x):
        z = gains * x
        return np.concatenate([np.arctan(z + 0.3 * np.roll(z, 1) - 1), 0.1 * z[::3]])

    return Fit(function, 3 / gains)


def minimum(fit, x):
    """The stationary point near x, by dense Gauss–Newton steps."""
    for _ in range(30):
        x = x - np.linalg.lstsq(fit.matrix(x), fit.residual(x))[0]
    return x


def answer(solver, fit):
    """Serve the pending action."""
    match solver.action:
        case Action.RESIDUAL:
            solver.r = fit.residual(solver.trial)
        case Action.FORWARD:
            solver.u += _matrix_at(fit, solver.x) @ solver.v
        case Action.ADJOINT:
            solver.v += _matrix_at(fit, solver.x).T @ solver.u


def _matrix_at(fit, x):
    if not np.array_equal(vars(fit).get("at"), x):
        fit.at, fit.J = x, fit.matrix(x)
    return fit.J


def serve(solver, fit):
    """Step to the end, and return the actions."""
    actions = []
    while action := solver.step():
        actions.append(action)
        answer(solver, fit)
    return actions
