"""The rule of the discrepancy principle: ‖r‖ = noise, or else λ = 0 and no x fits that well.

‖r‖² is concave and increasing as a function of λ², with the slope ‖x‖²/mean². So Newton's method
is applied in that variable. After at most one step λ is to the left of the root, and from there it
rises to it monotonically and quadratically.
"""

from math import inf, sqrt

from lsqsolve.krylov._point import Point
from lsqsolve.krylov._secular import Rule, Trial

_ROUNDING = 2.0**-49  # of ‖r‖ from the bidiagonal, which is held in double precision


class Discrepancy(Rule):
    direct_damp = 0.0

    def __init__(self, noise: float) -> None:
        self.noise = self.residual_bound = noise

    def next_damp(self, trial: Trial) -> float:
        mean = max(trial.mean_singular_value, trial.damp)
        unit = mean * trial.x_norm
        gap = (self.noise - trial.r_norm) / unit * ((self.noise + trial.r_norm) / unit)
        shift = (trial.damp / mean) ** 4 + gap
        return mean * sqrt(sqrt(shift)) if shift > 0.0 else 0.0

    def has_settled(self, trial: Trial, next_damp: float) -> bool:
        # A tiny λ hardly moves x, but ‖r‖ is proportional to it.
        if abs(trial.r_norm - self.noise) <= _ROUNDING * self.noise:
            return True
        return abs(next_damp - trial.damp) <= 1e-9 * trial.damp

    def damp_at(self, trial: Trial, slack: float) -> float:
        if abs(trial.r_norm - self.noise) <= slack * self.noise or not trial.x_norm:
            return trial.damp
        return self.next_damp(trial)

    def admits(self, point: Point) -> bool:
        return point.damp > 0.0 or point.r_norm <= self.noise

    def error_of_equation(self, point: Point, a_error: float, sigma_bar: float) -> float:
        r_error = a_error * (point.x_norm + point.r_norm / point.a_norm)
        if not point.damp:  # the least-squares solution is the answer only if nothing fits
            attainable = point.grad_bound * (point.a_norm / sigma_bar) + r_error
            return 0.0 if point.r_norm - attainable > self.noise else inf
        # An error in ‖r‖ moves λ, and x with it by at most that error times r·mean/(λ‖x‖σ̄).
        r_error += abs(point.r_norm - self.noise)
        mean = min(2.0 * point.mean_singular_value, point.a_norm)
        gain = point.r_norm / (point.damp * point.x_norm) * (mean / point.damp)
        return r_error * gain / sigma_bar

    def gain(self, trial: Trial, fit: float, b_norm: float) -> float:
        return b_norm / trial.x_norm if trial.damp else 0.0

    def objective(self, point: Point) -> float:
        return point.x_norm
