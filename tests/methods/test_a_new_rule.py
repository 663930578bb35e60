"""A rule for the multiplier is all that a new solver needs.

This one is λ = weight·‖r‖, which minimises ‖Ax − b‖ + ½·weight·‖x‖². It needs the residual, and
its λ falls as the Krylov space grows.
"""

from math import sqrt

import attrs
import pytest
from problems import Oracle, assert_close, drive, galahad, norm

from lsqsolve.krylov._secular import Rule
from lsqsolve.solvers._options import TwoPassOptions
from lsqsolve.solvers._two_pass import TwoPassSolver


@attrs.define
class SquareRoot(Rule):
    weight: float

    def next_damp(self, trial):
        return sqrt(self.weight * trial.r_norm)

    def damp_at(self, trial, slack):
        return self.next_damp(trial)

    def objective(self, point):
        return point.r_norm + 0.5 * self.weight * point.x_norm**2


@attrs.frozen(kw_only=True)
class Options(TwoPassOptions):
    def rule(self):
        return SquareRoot(0.5)


class Solver(TwoPassSolver):
    _NAME, _OPTIONS = "SQRT", Options


@pytest.mark.parametrize("extra_vectors", [0, None])
def test_a_multiplier_that_falls(extra_vectors):
    A, b = galahad()
    solver = Solver(b, 50, {"history": True, "extra_vectors": extra_vectors})
    drive(solver, A, b)
    multiplier = 0.5 * norm(A @ solver.x - b)
    assert solver.info.converged
    assert solver.history[0].multiplier > solver.info.multiplier == pytest.approx(multiplier)
    assert_close(solver.x, Oracle(A, b).damped(multiplier), 1e-6)
