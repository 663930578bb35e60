"""The scaling of the variables, in which the length of a step is measured.

A step s has the length ‖Ds‖, for a diagonal D in units of r per unit of x. So lengths are in the
units of r, and the scaled Jacobian JD⁻¹ has none. As in Moré's Levenberg–Marquardt method, Dⱼ is
the greatest length that column j has had, which holds back a variable whose effect is fading.
"""

from math import inf, sqrt

from attrs import define

from lsqsolve.nonlinear._entries import count, dot_v, larger, only, reciprocal
from lsqsolve.spaces._base import Vectors, VVector

# Estimated lengths scatter the clusters of singular values on which a Krylov method thrives. That
# cost up to this factor in products on the benchmark's problems, so a lesser spread is left alone.
UNEVEN = 3.0
# Lengths suggest different units if a few spread enormously, or if their logarithms have this mean
# absolute deviation. Both are beyond those of a network with some idle units.
_ENORMOUS, _WIDE = 1e3, 1.3
_LEAST_SHARE = 0.5
_CRAWL = 20  # so many steps that the region holds back, without cutting ‖r‖ to a tenth


def spread(vectors: Vectors, lengths: VVector) -> float:
    """The root mean square of the nonzero lengths, times that of their reciprocals."""
    inverse = reciprocal(vectors, lengths)
    live = count(vectors, inverse != 0.0)
    return vectors.v_norm(lengths) * vectors.v_norm(inverse) / max(live, 1)


def _suggest_units(vectors: Vectors, lengths: VVector) -> bool:
    xp, is_live = vectors.xp, lengths != 0.0
    logs, ones = (only(vectors, is_live, v) for v in (xp.log(lengths), xp.ones_like(lengths)))
    live = max(count(vectors, is_live), 1)
    deviations = larger(vectors, 0.0 * ones, logs - dot_v(vectors, logs, ones) / live)
    return spread(vectors, lengths) > _ENORMOUS or dot_v(vectors, deviations, ones) > _WIDE * live


@define(eq=False, repr=False, kw_only=True)
class Scaling:
    vectors: Vectors
    shape: VVector | None  # D⁻¹ but for a common factor, or None to follow the columns
    adapts: bool  # whether it is for us to choose between a uniform shape and the columns
    columns: VVector  # their latest lengths
    longest: VVector  # their greatest lengths since `forget`
    longest_ever: VVector
    has_crawled: bool = False
    slow_steps: int = 0
    r_norm_to_beat: float = inf

    def update(self, lengths: VVector) -> None:
        self.columns = lengths
        self.longest = larger(self.vectors, self.longest, lengths)
        self.longest_ever = larger(self.vectors, self.longest_ever, lengths)

    def choose(self, *, are_given: bool, is_nearly_linear: bool) -> None:
        """Turn to the columns, unless they are estimates and there is too little to gain.

        A short column may mean small units, but also a variable that is near a turning point, and
        must not be let loose. Once the model is accurate, only the Krylov method's speed counts.
        """
        if not self.adapts or self.shape is None or self.has_crawled:
            return
        is_faster = is_nearly_linear and spread(self.vectors, self.longest) > UNEVEN
        if are_given or is_faster or _suggest_units(self.vectors, self.longest):
            self.shape = None

    def changes_after(self, r_norm: float, *, is_held_back: bool) -> bool:
        """Note an accepted step. Where the columns have led to a crawl, try the other scaling."""
        self.slow_steps += 1
        if not is_held_back or r_norm < self.r_norm_to_beat:
            self.slow_steps, self.r_norm_to_beat = 0, 0.1 * r_norm
        has_tried_columns = self.shape is None or self.has_crawled
        if not (self.adapts and has_tried_columns and self.slow_steps >= _CRAWL):
            return False
        self.shape = self.vectors.xp.ones_like(self.columns) if self.shape is None else None
        self.slow_steps, self.has_crawled = 0, True
        return True

    def forget(self) -> None:
        self.longest = self.columns

    def inverse(self, n: int, sizes: VVector | None) -> VVector:
        """D⁻¹, for n variables in all. It is 0 for a variable that has never had an effect.

        A short column would let its variable leap to where it has no effect at all. Given the
        variables' sizes, Dⱼ is raised until no variable's size counts for far less than the mean.
        """
        vectors = self.vectors
        if self.shape is not None:
            typical = vectors.v_norm(self.longest * self.shape) / sqrt(n)
            return self.shape / (typical or 1.0)
        if sizes is None:
            return reciprocal(vectors, self.longest)
        floor = _LEAST_SHARE * dot_v(vectors, self.longest, sizes) / n * reciprocal(vectors, sizes)
        return reciprocal(vectors, larger(vectors, self.longest, floor))

    def effect(self, x: VVector) -> float:
        """About how much r changes if each variable changes by its own size."""
        return self.vectors.v_norm(self.columns * x)

    def sizes(self, x: VVector, r_norm: float) -> VVector:
        """A large change in each variable: its size, or what could once have changed r so much."""
        return larger(self.vectors, x, r_norm * reciprocal(self.vectors, self.longest_ever))
