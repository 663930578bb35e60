"""The rule of a trust region: ‖x‖ = radius, or else λ = 0 and x is inside.

1/‖x(λ)‖ is concave and nearly linear, so Newton's method is applied to that (Cartis, Gould and
Toint, 2008). After at most one step λ is to the left of the root, and from there it rises to it
monotonically and quadratically.
"""

from math import sqrt

from lsqsolve.krylov._point import Point
from lsqsolve.krylov._secular import Rule, Trial


class Ball(Rule):
    direct_damp = 0.0

    def __init__(self, radius: float, stops: bool = False, itmax: int | None = None) -> None:
        self.bound, self.stops_at_bound, self.itmax_on_bound = radius, stops, itmax

    def next_damp(self, trial: Trial) -> float:
        mean = max(trial.mean_singular_value, trial.damp)
        shift = (trial.damp / mean) ** 2 + (trial.x_norm - self.bound) / self.bound
        return mean * sqrt(shift) if shift > 0.0 else 0.0

    def damp_at(self, trial: Trial, slack: float) -> float:
        return trial.damp if trial.x_norm >= self.bound * (1.0 - slack) else 0.0

    def gain(self, trial: Trial, fit: float, b_norm: float) -> float:
        damped = trial.damp * (trial.x_norm / b_norm)
        drop = fit * fit + damped * damped  # 1 − ‖r‖², for a unit b
        return drop / (1.0 + sqrt(max(0.0, 1.0 - drop)))

    def objective(self, point: Point) -> float:
        return point.r_norm
