"""The rule for a multiplier that is chosen by other means, and so does not depend on x."""

from lsqsolve.krylov._point import Point
from lsqsolve.krylov._secular import Rule, Trial


class Fixed(Rule):
    damp: float = 0.0

    def next_damp(self, trial: Trial) -> float:
        return self.damp

    def has_settled(self, trial: Trial, next_damp: float) -> bool:
        return trial.damp == next_damp

    def damp_at(self, trial: Trial, slack: float) -> float:
        return self.damp

    def gain(self, trial: Trial, fit: float, b_norm: float) -> float:
        return fit * fit

    def objective(self, point: Point) -> float:
        return point.rbar_norm * point.rbar_norm
