"""The rule of p-th order regularisation: λ = sigma·‖x‖ᵖ⁻².

Each step replaces 1/‖x(λ)‖, which is concave and nearly linear, by its tangent, and solves the
resulting equation exactly. After at most one step λ is to the left of the root, and from there it
rises to it monotonically and quadratically. Logarithms keep the powers in range.
"""

from math import exp, inf, log, log1p, sqrt

from lsqsolve.krylov._point import Point
from lsqsolve.krylov._secular import Rule, Trial

_LARGEST_EXPONENT = 709.0


def _exp(z: float) -> float:
    return exp(z) if z < _LARGEST_EXPONENT else inf


class Penalty(Rule):
    def __init__(self, sigma: float, p: float) -> None:
        self.sigma, self.p = sigma, p
        self.direct_damp = sqrt(sigma) if p == 2.0 else None

    def next_damp(self, trial: Trial) -> float:
        x_norm, mean, q = trial.x_norm, max(trial.mean_singular_value, trial.damp), self.p - 2.0
        if q == 0.0 or x_norm == 0.0:
            return self.damp_at(trial, 0.0)
        # With λ = mean²·eᶻ the tangent is ‖x‖ = x_norm/(gap + eᶻ), and the equation is
        # z + q·ln(gap + eᶻ) = target. That is convex, so Newton's method cannot fail.
        ratio = trial.damp / mean
        log_gap = log1p(-ratio * ratio) if ratio < 1.0 else -inf
        target = log(self.sigma) + q * log(x_norm) - 2.0 * log(mean)
        z = 2.0 * log(ratio) if ratio else min(target / (1.0 + q), target - q * log_gap)
        for _ in range(60):
            log_sum = (z if z > log_gap else log_gap) + log1p(exp(-abs(z - log_gap)))
            step = (z + q * log_sum - target) / (1.0 + q * exp(z - log_sum))
            z -= step
            if abs(step) < 1e-8:
                break
        return _exp(0.5 * z + log(mean))

    def damp_at(self, trial: Trial, slack: float) -> float:
        x_norm = trial.x_norm
        if self.p == 2.0:
            return sqrt(self.sigma)
        return _exp(0.5 * (log(self.sigma) + (self.p - 2.0) * log(x_norm))) if x_norm else 0.0

    def gain(self, trial: Trial, fit: float, b_norm: float) -> float:
        damped = trial.damp * (trial.x_norm / b_norm)
        return 0.5 * fit * fit + (0.5 - 1.0 / self.p) * damped * damped

    def multiplier(self, point: Point) -> float:
        return self.sigma if self.p == 2.0 else point.damp * point.damp

    def objective(self, point: Point) -> float:
        damped = point.damp * point.x_norm
        return 0.5 * point.r_norm * point.r_norm + damped * damped / self.p
