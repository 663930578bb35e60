"""A dense Jacobian by central differences, each with a step that suits its own variable.

The usual step, a fixed share of |xⱼ|, is far too short for a variable that happens to be near 0,
and far too long for one with a large offset, such as a date. Both show in the differences
themselves, and such a column is taken again.
"""

from collections.abc import Callable
from math import hypot, inf, isfinite, sqrt
from typing import NamedTuple

import numpy as np

from lsqsolve.spaces._base import Vector, Vectors

_RETRIES = 6
_LEAP = 1e3  # the most by which a step grows at a time
_TRUSTED = 0.01


class _Difference(NamedTuple):
    column: Vector
    h: float
    change: float  # ‖r(x + h) − r(x − h)‖
    bend: float  # ‖r(x + h) − 2r(x) + r(x − h)‖ as a share of that, at most 1


_Rule = Callable[[int, _Difference], float]  # the next step for a variable


class Differences:
    def __init__(
        self,
        residual: Callable[[Vector], Vector],
        x: Vector,
        r: Vector,
        vectors: Vectors,
        eps: float,
    ) -> None:
        self._residual, self._x, self._r, self._vectors, self._eps = residual, x, r, vectors, eps
        self._share = eps ** (1 / 3)
        self._terms = vectors.u_norm(r)  # the size of the terms that r is the sum of

    def matrix(self) -> Vector:
        x = self._x
        J, firsts = np.empty((len(self._r), len(x)), x.dtype, order="F"), []
        for j in range(len(x)):
            first = self._take(j, self._share * (float(abs(x[j])) or 1.0))
            J[:, j] = first.column
            firsts.append(first._replace(column=J[:, j]))
            if x[j] and isfinite(first.change):
                self._terms = hypot(self._terms, first.change / (2.0 * self._share))
        for j, first in enumerate(firsts):
            J[:, j] = self._improved(j, first).column
        return J

    def _take(self, j: int, h: float) -> _Difference:
        x, r, norm = self._x, self._r, self._vectors.u_norm
        above, below = x.copy(), x.copy()
        above[j] += h
        below[j] -= h
        ahead, behind = above[j] - x[j], x[j] - below[j]  # as they were rounded
        r_above, r_below = self._residual(above), self._residual(below)
        with np.errstate(all="ignore"):
            rise, fall = r_above - r, r - r_below
            if isfinite(change := norm(rise + fall)):
                bend = norm(rise - fall)
                share = bend / max(bend, change) if bend else 0.0
                return _Difference((rise + fall) / (ahead + behind), h, change, share)
            side, width = (rise, ahead) if isfinite(norm(rise)) else (fall, behind)
            return _Difference(side / width, h, norm(side), 1.0)  # x is at the edge of r's domain

    def _rounding(self, difference: _Difference) -> float:
        return self._eps * self._terms / difference.change if difference.change > 0.0 else inf

    def _error(self, difference: _Difference) -> float:
        """Roughly, the relative error of the column."""
        return difference.bend**2 + self._rounding(difference)

    def _improved(self, j: int, first: _Difference) -> _Difference:
        # A bend that a shorter step does not reduce is noise, which a longer step does.
        is_bent = first.bend**2 > sqrt(self._eps)
        best = self._walk(j, first, self._shorter) if is_bent else first
        best = self._walk(j, first, self._longer) if best is first else best
        # What r does only far away says nothing of its slope here.
        return best if best.h < first.h or self._error(best) < _TRUSTED else first

    def _walk(self, j: int, best: _Difference, next_h: _Rule) -> _Difference:
        """Change the step for as long as that helps, or shows no change in r at all."""
        for _ in range(_RETRIES):
            if self._error(best) <= sqrt(self._eps) or 0.5 < (h := next_h(j, best)) / best.h < 2.0:
                break
            other = self._take(j, h)
            if not (self._error(other) < self._error(best) or other.change == best.change == 0.0):
                break
            best = other
        return best

    def _shorter(self, j: int, difference: _Difference) -> float:
        h = difference.h * min(0.1, self._share / max(difference.bend, self._share))
        return max(h, 16.0 * self._vectors.eps * float(abs(self._x[j])))

    def _longer(self, j: int, difference: _Difference) -> float:
        if not difference.change > 0.0:
            return max(_LEAP * difference.h, self._share)
        noise = max(self._rounding(difference), difference.bend)
        return difference.h * min(max(noise / self._share**2, 4.0), _LEAP)
