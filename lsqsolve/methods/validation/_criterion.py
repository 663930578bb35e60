"""Which damping predicts the data best. With H = A(AᵀA + λI)⁻¹Aᵀ and m data, the criteria are

    plain:    V(λ) = ‖r‖²/tr(I − H)²                (generalised cross-validation),
    robust:   R(λ) = (γ + (1 − γ)·tr(H²)/m)·V(λ)    (Lukas's robust form of it).

V is so flat at small λ that chance often puts its minimum there, where x is magnified noise. R
rises instead, and so is preferred. But it damps a rough x too much. So V decides wherever it falls
to half its value at R's minimum, and as a rule where A is well-conditioned and so magnifies little.
"""

from collections.abc import Sequence
from math import exp, inf, log, sqrt
from typing import Any

import numpy as np
from attrs import define

from lsqsolve.krylov._auto_reorth import count_above
from lsqsolve.krylov._projection import project
from lsqsolve.methods.validation._traces import Traces

_Array = np.ndarray[Any, np.dtype[np.float64]]

_GAMMA = 0.1  # Lukas's value
_WELL_CONDITIONED = 100.0  # in trials V gave the better x up to this condition number, and then R
_BEYOND_CHANCE = 10.0  # with this much freedom left, chance hardly ever halves V
_MOST_DAMP = 16.0  # times ‖A‖, at which x is all but 0
_LEAST_DAMP = 100.0  # times eps·‖A‖, at which rounding moves x by about 1 %
_STEP = log(2.0)  # of ln λ, on the grid where the criteria are evaluated


@define(eq=False, repr=False, kw_only=True)
class Choice:
    damp: float = 0.0
    is_clear: bool = True  # whether the data settle it


def is_well_conditioned(entries: Sequence[float]) -> bool:
    """As far as this bidiagonal shows."""
    size = max(entries)
    squares = [(entry / size) ** 2 for entry in entries[:-1]]
    return count_above(squares, 1.0 / _WELL_CONDITIONED) == len(squares) // 2


class Criterion:
    """Its values, from the most damping down to the level of rounding."""

    def __init__(self, entries: Sequence[float], traces: Traces, eps: float) -> None:
        a_norm, k, size = max(entries), len(entries) // 2, traces.size
        steps = np.arange(0.0, 2.0 * log(_MOST_DAMP / (_LEAST_DAMP * eps)), _STEP)
        damps = self._damps = (_MOST_DAMP * a_norm * np.exp(-0.5 * steps)).tolist()
        r_norms = np.array([project(entries, k, damp, 1.0).r_norm for damp in damps])
        freedom, grads = np.array([traces.freedom(entries, damp) for damp in damps]).T
        plain = self._plain = (r_norms / freedom) ** 2
        # V estimates a variance, so chance moves it by this factor: two standard deviations.
        self._chance = exp(2.0 * sqrt(2.0 / size))

        # A lower bound on the nonzero singular values, if A is well-conditioned.
        least = a_norm / _WELL_CONDITIONED if is_well_conditioned(entries) else 0.0
        self._negligible = eps**0.25 * least  # a damping that moves x by √eps
        self._interpolating = inf  # V where such an A lets x fit all the data, if it does
        if least and len(fitting := np.flatnonzero(freedom < 0.01 * size)):
            self._interpolating = plain[fitting[0]]
            plain[fitting] = self._interpolating  # the rest is 0/0

        # How many values are sure: those whose trace is right to within 2 % and a tenth.
        allowed = 0.1 + 0.02 * np.minimum(freedom, size - freedom)
        is_sure = (grads / np.hypot(damps, least)) ** 2 <= allowed
        self._sure = len(damps) if is_sure.all() else max(int(np.argmin(is_sure)), 1)
        self._compare_with_robust(freedom, size, prefers_plain=bool(least))

    def _compare_with_robust(self, freedom: _Array, size: float, *, prefers_plain: bool) -> None:
        plain, sure, fitted = self._plain, self._sure, size - freedom
        squared = fitted - np.gradient(fitted, _STEP)  # H² = H + λ·dH/dλ
        robust = plain * (_GAMMA + (1.0 - _GAMMA) * squared / size)
        at = self._best(robust)
        far_better = (plain < 0.5 * plain[at]) & (freedom >= _BEYOND_CHANCE)
        # Either x is smooth and b noisy, or x is rough and b exact. V is as low for both.
        self._is_ambiguous = (
            freedom[at] > size / 2 and plain[at] / self._chance < self._interpolating < inf
        )
        is_robust = self._is_ambiguous or not (prefers_plain or far_better[:sure].any())
        self._values = robust if is_robust else plain
        # A short run makes the values too low, so those that are not sure hide nothing better.
        self.needs_longer_probe = int(np.argmin(self._values)) >= sure or (
            far_better[sure:].any() and self._best(plain) >= sure
        )

    def _best(self, values: _Array) -> int:
        """Where the least is. Values that are not sure count only if the others still fall."""
        best = int(np.argmin(values[: self._sure]))
        return int(np.argmin(values)) if best == self._sure - 1 else best

    def choice(self) -> Choice:
        best = self._best(self._values)
        damp = self._damps[best] * exp(-0.5 * _STEP * self._vertex(best))
        as_good = self._chance * self._plain[best]
        beats_zero = bool(self._plain[0] > as_good)
        if beats_zero and self._is_ambiguous:
            return Choice(damp=damp, is_clear=False)
        is_needed = damp > self._negligible and self._interpolating > as_good
        return Choice(damp=damp if is_needed else 0.0, is_clear=beats_zero)

    def _vertex(self, best: int) -> float:
        """How many steps from `best` the parabola through it and its neighbours is least."""
        if not 0 < best < len(self._values) - 1:
            return 0.0
        before, after = self._values[[best - 1, best + 1]] - self._values[best]
        return float(0.5 * (before - after) / (before + after))
