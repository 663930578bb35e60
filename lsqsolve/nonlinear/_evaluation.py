"""A point of the fit, and what is known there."""

from math import nan

from attrs import define

from lsqsolve.nonlinear._entries import dot_u
from lsqsolve.spaces._base import UVector, Vectors, VVector


@define(eq=False, repr=False, kw_only=True)
class Evaluation:
    """x and its residual r. The gradient is kept as Jᵀr/‖r‖, which is in range whenever J is."""

    vectors: Vectors
    x: VVector
    r: UVector
    x_norm: float
    r_norm: float = nan
    slope: VVector | None = None
    grad_norm: float = nan

    @classmethod
    def at(cls, x: VVector, r: UVector, vectors: Vectors) -> "Evaluation":
        return cls(vectors=vectors, x=x, r=r, x_norm=vectors.v_norm(x), r_norm=vectors.u_norm(r))

    @property
    def is_finite(self) -> bool:
        return self.x_norm <= self.vectors.huge and self.r_norm <= self.vectors.huge

    def direction(self) -> UVector:
        return self.r / self.r_norm

    def set_slope(self, slope: VVector) -> None:
        self.slope, self.grad_norm = slope, self.vectors.v_norm(slope) * self.r_norm

    def decrease_to(self, other: "Evaluation") -> float:
        """The share of ‖r‖² that is gone at the other point, or −1 if it is far worse."""
        if not (other.is_finite and other.r_norm < 2.0 * self.r_norm):
            return -1.0
        # As a product, so that residuals that have not changed cannot drown those that have.
        change = (self.r - other.r) / self.r_norm
        return dot_u(self.vectors, change, 2.0 * self.direction() - change)
