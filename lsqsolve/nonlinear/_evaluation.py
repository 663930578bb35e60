"""An evaluation of the residual, and what is known at its point."""

from math import nan

import numpy as np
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
    # Under a loss, r is a function of the caller's residual, entry by entry.
    given_r: UVector | None = None
    given_r_norm: float = nan
    loss_derivative: UVector | None = None

    @classmethod
    def at(cls, x: VVector, r: UVector, vectors: Vectors) -> "Evaluation":
        return cls(vectors=vectors, x=x, r=r, x_norm=vectors.v_norm(x), r_norm=vectors.u_norm(r))

    @property
    def is_finite(self) -> bool:
        return self.x_norm <= self.vectors.huge and self.r_norm <= self.vectors.huge

    def require_finite(self, name: str) -> None:
        if not self.is_finite:
            faults = np.flatnonzero(~np.isfinite(self.vectors.to_numpy(self.r)))
            where = f", first in entry {faults[0]}" if len(faults) else ""
            raise ValueError(
                f"the residual at {name} holds NaN or infinity{where}. Look for missing values in "
                "the data, or start where the model is finite"
            )

    def direction(self) -> UVector:
        return self.r / self.r_norm

    def through_loss(self, u: UVector) -> UVector:
        """The factor by which the chain rule takes the caller's Jacobian to that of r."""
        return u if self.loss_derivative is None else self.loss_derivative * u

    def reduction_by(self, change: UVector) -> float:
        """The share of ‖r‖² that goes if this is added to r.

        As a product, it loses no digits to the entries of r that stay as they are.
        """
        change = change / self.r_norm
        return -dot_u(self.vectors, change, 2.0 * self.direction() + change)

    def reduction_at(self, other: "Evaluation") -> float:
        """The share of ‖r‖² that is gone at the other point, but no less than −1."""
        if not (other.is_finite and other.r_norm < 2.0 * self.r_norm):
            return -1.0
        return max(self.reduction_by(other.r - self.r), -1.0)
