"""Which damping predicts the data best. With H = A(AᵀA + λI)⁻¹Aᵀ and m data, the criteria are

    plain:    V(λ) = ‖r‖²/tr(I − H)²                (generalised cross-validation),
    robust:   R(λ) = (γ + (1 − γ)·tr(H²)/m)·V(λ)    (Lukas's robust form of it).

V is so flat at small λ that chance often puts its minimum there, where x is magnified noise. R
rises instead. A well-conditioned A magnifies little, and there R would only damp too much.
"""

from collections.abc import Sequence
from math import exp, log, sqrt

import numpy as np
from attrs import define

from lsqsolve.krylov._auto_reorth import count_above
from lsqsolve.krylov._projection import project
from lsqsolve.methods.validation._traces import Traces

_GAMMA = 0.1  # Lukas's value
_WELL_CONDITIONED = 100.0  # in trials V gave the better x up to this condition number, and then R
_MOST_DAMP = 16.0  # times ‖A‖, at which x is all but 0
_STEP = log(2.0)  # of ln λ, on the grid where the criteria are evaluated


@define(eq=False, repr=False, kw_only=True)
class Choice:
    damp: float = 0.0
    is_clear: bool = True  # whether it predicts better than x = 0, by more than chance would


def is_well_conditioned(entries: Sequence[float]) -> bool:
    """As far as this bidiagonal shows."""
    size = max(entries)
    squares = [(entry / size) ** 2 for entry in entries[:-1]]
    return count_above(squares, 1.0 / _WELL_CONDITIONED) == len(squares) // 2


class Criterion:
    """Its values, from the most damping down to the level of rounding."""

    def __init__(self, entries: Sequence[float], traces: Traces, eps: float) -> None:
        a_norm, k, size = max(entries), len(entries) // 2, traces.size
        steps = np.arange(0.0, 2.0 * log(_MOST_DAMP / eps), _STEP)
        damps = (_MOST_DAMP * a_norm * np.exp(-0.5 * steps)).tolist()
        r_norms = np.array([project(entries, k, damp, 1.0).r_norm for damp in damps])
        freedom, grads = np.array([traces.freedom(entries, damp) for damp in damps]).T
        self._damps, self._freedom, self._size, self._eps = damps, freedom, size, eps
        self._values = self._plain = (r_norms / freedom) ** 2

        # A lower bound on the nonzero singular values, if A is well-conditioned.
        self._least = a_norm / _WELL_CONDITIONED if is_well_conditioned(entries) else 0.0
        fitted = size - freedom
        if not self._least:
            squared = fitted - np.gradient(fitted, _STEP)  # H² = H + λ·dH/dλ
            self._values = self._plain * (_GAMMA + (1.0 - _GAMMA) * squared / size)

        # How many values are sure: those whose trace is right to within 2 % and a tenth.
        error = (grads / np.hypot(damps, self._least)) ** 2
        is_sure = error <= 0.1 + 0.02 * np.minimum(freedom, fitted)
        self._sure = len(damps) if is_sure.all() else max(int(np.argmin(is_sure)), 1)

    def needs_longer_probe(self) -> bool:
        """A short run makes the values too low, so a minimum among the sure ones is the minimum."""
        return int(np.argmin(self._values)) >= self._sure

    def choice(self) -> Choice:
        """The values that are not sure count only if the others are still falling."""
        best = int(np.argmin(self._values[: self._sure]))
        if best == self._sure - 1:
            best = int(np.argmin(self._values))
        damp = self._damps[best] * exp(-0.5 * _STEP * self._vertex(best))

        # V estimates a variance, so chance moves it by this factor: two standard deviations.
        as_good = self._plain <= self._plain[best] * exp(2.0 * sqrt(2.0 / self._size))
        # Where x can fit nearly all the data, no residual shows the noise. A well-conditioned A
        # is then damped only if that predicts clearly better.
        may_interpolate = as_good[self._freedom < 0.01 * self._size][:1].any()
        is_negligible = damp < self._eps**0.25 * self._least  # it would move x by √eps
        if is_negligible or (self._least and may_interpolate):
            damp = 0.0
        return Choice(damp=damp, is_clear=not as_good[0])

    def _vertex(self, best: int) -> float:
        """How many steps from `best` the parabola through it and its neighbours is least."""
        if not 0 < best < len(self._values) - 1:
            return 0.0
        before, after = self._values[[best - 1, best + 1]] - self._values[best]
        return float(0.5 * (before - after) / (before + after))
