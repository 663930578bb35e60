"""The scaling of the variables, in which the length of a step is measured.

A step s has the length ‖Ds‖, for a diagonal D in units of r per unit of x. So lengths are in the
units of r, and the scaled Jacobian JD⁻¹ has none. As in Moré's Levenberg–Marquardt method, Dⱼ is
the greatest length that column j has had, which holds back a variable whose effect is fading.
Columns of much the same length share one Dⱼ: scaling them would gain little, and would scatter
the clusters of singular values on which a Krylov method thrives.
"""

from math import inf, sqrt

from attrs import define

from lsqsolve.nonlinear._entries import count, dot_v, larger, reciprocal, working
from lsqsolve.spaces._base import Vectors, VVector

_WIDE = 1.3  # a mean absolute deviation of the lengths' logarithms
_ENORMOUS = 1e3  # a product of the root mean squares of the lengths and of their reciprocals
_LEAST_SHARE = 0.5
_CRAWL, _BRISK = 20, 0.1  # so many steps that do not cut ‖r‖ to this share are a crawl


def are_uneven(vectors: Vectors, lengths: VVector) -> bool:
    """Whether many of the nonzero lengths differ widely, or a few of them enormously.

    A few short columns are usual, as for a network's idle units, and are best left unscaled.
    """
    xp, inverse = vectors.xp, reciprocal(vectors, lengths)
    is_live = inverse != 0.0
    live = count(vectors, is_live)
    if vectors.v_norm(lengths) * vectors.v_norm(inverse) > _ENORMOUS * live:
        return True
    logs = xp.where(is_live, xp.log(inverse), inverse)
    ones = working(vectors, xp.astype(is_live, logs.dtype))
    mean = dot_v(vectors, logs, ones) / (live or 1.0)
    return dot_v(vectors, working(vectors, xp.abs(logs - mean)), ones) > _WIDE * live


@define(eq=False, repr=False, kw_only=True)
class Scaling:
    vectors: Vectors
    shape: VVector | None  # D⁻¹ but for a common factor, or None to follow the columns
    adapts: bool  # whether it is for us to choose between a uniform shape and the columns
    columns: VVector  # their latest lengths
    longest: VVector  # their greatest lengths since `forget`
    longest_ever: VVector
    has_crawled: bool = False
    slow_steps: int = 0  # in a row, all held back by the region
    r_norm_to_beat: float = inf

    def update(self, lengths: VVector) -> None:
        self.columns = lengths
        self.longest = larger(self.vectors, self.longest, lengths)
        self.longest_ever = larger(self.vectors, self.longest_ever, lengths)
        may_switch = self.adapts and self.shape is not None and not self.has_crawled
        if may_switch and are_uneven(self.vectors, self.longest):
            self.shape = None

    def reconsider(self, r_norm: float, *, is_held_back: bool) -> bool:
        """Note an accepted step. Where uneven columns have led to a crawl, try the other scaling.

        A short column may mean small units, but also a variable that is near a turning point.
        """
        self.slow_steps += 1
        if not is_held_back or r_norm < self.r_norm_to_beat:
            self.slow_steps, self.r_norm_to_beat = 0, _BRISK * r_norm
        if not (self.adapts and self.slow_steps >= _CRAWL):
            return False
        if self.shape is not None and not self.has_crawled:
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
        if self.shape is None and sizes is None:
            return reciprocal(vectors, self.longest)
        if self.shape is None:
            least = _LEAST_SHARE * dot_v(vectors, self.longest, sizes) / n
            floor = least * reciprocal(vectors, sizes)
            return reciprocal(vectors, larger(vectors, self.longest, floor))
        typical = self.vectors.v_norm(self.longest * self.shape) / sqrt(n)
        return self.shape / (typical or 1.0)

    def lost(self) -> VVector:
        """Flags for the variables that have had an effect, and now have none."""
        return (self.columns == 0.0) & (self.longest_ever != 0.0)

    def effect(self, x: VVector) -> float:
        """About how much r changes if each variable changes by its own size."""
        return self.vectors.v_norm(self.columns * x)

    def sizes(self, x: VVector, r_norm: float) -> VVector:
        """A large change in each variable: its size, or what could once have changed r so much."""
        return larger(self.vectors, x, r_norm * reciprocal(self.vectors, self.longest_ever))
