"""A dense Jacobian by differences of second order, each with a step that suits its own variable.

The usual step, a fixed share of |xⱼ|, is far too short for a variable that happens to be near 0,
and far too long for one with a large offset, such as a date. Both show in the differences
themselves, and such a column is taken again. No difference crosses a bound. Nor does it cross 0,
where so many models change their nature, unless there is no other way.
"""

from collections.abc import Callable, Iterator
from math import hypot, inf, isfinite, sqrt
from typing import NamedTuple

import numpy as np

from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._box import Box

_RETRIES = 6
_LEAP = 1e3  # the most by which a step grows at a time
_TRUSTED = 0.1  # the relative error of a column that is of use
# The two steps are in the golden ratio, so that no period of the model can divide both.
_GOLDEN = (sqrt(5.0) - 1.0) / 2.0


class _Difference(NamedTuple):
    column: Vector
    h: float
    change: float  # by how much r changes over 2h
    bend: float  # the second difference as a share of that, at most 1


class Differences:
    def __init__(
        self,
        residual: Callable[[Vector], Vector],
        x: Vector,
        r: Vector,
        vectors: Vectors,
        *,
        eps: float,
        box: Box | None,
    ) -> None:
        self._residual, self._x, self._r, self._vectors = residual, x, r, vectors
        self._eps, self._box = eps, box
        self._share = eps ** (1 / 3)  # at which rounding and truncation balance
        self._straight = eps**0.2  # a bend whose square is near the customary error, √eps
        self._terms = vectors.u_norm(r)  # the size of the terms that r is the sum of
        self._is_blind = False

    def matrix(self) -> Vector:
        sizes = np.abs(self._x).tolist()
        J, firsts = np.empty((len(self._r), len(sizes)), self._x.dtype, order="F"), []
        for j, size in enumerate(sizes):
            first = self._take(j, self._share * (size or 1.0))
            J[:, j] = first.column
            firsts.append(_Difference(J[:, j], *first[1:]))
            if 0.0 < first.change < inf:
                self._terms = hypot(self._terms, size * first.change / (2.0 * first.h))
        self._is_blind = not any(self._error(first) < _TRUSTED for first in firsts)
        for j, first in enumerate(firsts):
            if not self._is_good(first):
                J[:, j] = self._improved(j, first)
        return J

    def _offsets(self, j: int, h: float) -> Iterator[tuple[float, float]]:
        """Pairs of changes to xⱼ, the best first."""
        x, box = float(self._x[j].real), self._box
        up, down = (inf, inf) if box is None else (float(box.upper[j]) - x, x - float(box.lower[j]))
        if h <= min(up, down, 0.5 * abs(self._x[j])):
            yield h, -_GOLDEN * h
        sides = (min(h, up), -min(h, down)) if x >= 0.0 else (-min(h, down), min(h, up))
        for far in sorted(sides, key=abs, reverse=True):
            yield far, (1.0 - _GOLDEN) * far

    def _take(self, j: int, h: float) -> _Difference:
        """The slope at x of the parabola through r there and at two other points."""
        x, norm = self._x, self._vectors.u_norm
        found = _Difference(self._vectors.zeros(len(self._r)), h, 0.0, 0.0)
        for offsets in self._offsets(j, h):
            one, other = self._moved(j, offsets[0]), self._moved(j, offsets[1])
            a, b = float((one[j] - x[j]).real), float((other[j] - x[j]).real)  # as rounded
            if not (a and b and a != b):
                continue
            r_a, r_b = self._residual(one), self._residual(other)
            with np.errstate(all="ignore"):
                slope_a = (r_a - self._r) / a
                turn = (r_b - self._r) / b - slope_a
                column = slope_a + a / (a - b) * turn
            length, curve = norm(column), norm(turn) * abs(a / (a - b))
            bend = curve / max(curve, length) if curve else 0.0
            found = _Difference(column, abs(a), 2.0 * abs(a) * length, bend)
            if isfinite(length):  # if not, x is at the edge of r's domain
                break
        return found

    def _moved(self, j: int, offset: float) -> Vector:
        x = self._x.copy()
        x[j] += offset
        return x if self._box is None else self._box.project(x)

    def _rounding(self, difference: _Difference) -> float:
        return self._eps * self._terms / difference.change if difference.change > 0.0 else inf

    def _error(self, difference: _Difference) -> float:
        """Roughly, the relative error of the column."""
        return difference.bend**2 + self._rounding(difference)

    def _is_good(self, difference: _Difference) -> bool:
        return difference.bend <= self._straight and self._rounding(difference) <= sqrt(self._eps)

    def _improved(self, j: int, first: _Difference) -> Vector:
        """A bend that a shorter step does not remove is noise, which a longer step does."""
        best = self._shortened(j, first)
        if best is not first and best.bend**2 < _TRUSTED:
            return best.column
        best = self._lengthened(j, first)
        if self._error(best) < _TRUSTED:  # else it tells only what r does far away
            return best.column
        is_rounding = first.bend == 1.0 and self._rounding(first) > _TRUSTED
        return 0.0 * first.column if is_rounding else first.column

    def _shortened(self, j: int, best: _Difference) -> _Difference:
        least = 16.0 * self._vectors.eps * float(abs(self._x[j]))
        for _ in range(_RETRIES):
            if best.bend <= self._straight or best.h < 2.0 * least:
                break
            other = self._take(j, max(best.h * self._share / best.bend, least))
            if not (other.bend < best.bend and self._error(other) < self._error(best)):
                break  # a step too short to show in the large entries of r looks straight, too
            best = other
        return best

    def _lengthened(self, j: int, best: _Difference) -> _Difference:
        """Lengthen the step for as long as that helps, or shows no change in r at all."""
        for _ in range(_RETRIES):
            if self._is_good(best) or (h := self._longer(j, best)) < 2.0 * best.h:
                break
            other = self._take(j, h)
            if not (self._error(other) < self._error(best) or other.change == best.change == 0.0):
                break
            gap = 2.0 * other.h * self._vectors.u_norm(other.column - best.column)
            if gap < min(other.bend**2, _TRUSTED) * other.change:
                break  # they differ only by the longer one's curvature, so rounding did no harm
            best = other
        return best

    def _longer(self, j: int, difference: _Difference) -> float:
        """It passes the variable's size, or 1, only where rounding still swamps the change there.

        If no change shows at all, the variable may have no effect here. It is then pursued only
        if the fit has no other column to go by.
        """
        h, rounding = difference.h, self._rounding(difference)
        limit = max(float(abs(self._x[j])), 1.0)
        enough = h * rounding / self._share**2
        # Noise bends a difference by some c/h, and curvature by about h/limit. A change that is
        # less than rounding calls for the step of a variable at 0, however many leaps away that is.
        balanced = sqrt(difference.bend * h * limit) if rounding < 1.0 else min(enough, self._share)
        if 2.0 * h > limit and rounding > _TRUSTED and (difference.change or self._is_blind):
            limit = inf
        return min(max(min(enough, _LEAP * h), balanced, 4.0 * h), limit)
