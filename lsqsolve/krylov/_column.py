"""What one iteration of the Golub–Kahan process yields."""

from array import array
from typing import TYPE_CHECKING

from attrs import define

from lsqsolve.spaces._base import Vectors, VVector

# α₁, β₂, α₂, β₃, …: iteration k is complete when there are 2k + 1.
if TYPE_CHECKING:
    Entries = array[float]
else:
    Entries = array


@define(eq=False, repr=False, kw_only=True)
class Column:
    """Iteration k yields βₖ₊₁, αₖ₊₁ and v̂ₖ₊₁ = v_unit·v. Iteration 0 yields α₁ and v̂₁.

    Whoever uses a column must then multiply v by `next_v_scale`, for the next FORWARD. That is
    left to the user because it is free in a pass that reads v anyway.
    """

    vectors: Vectors
    k: int = -1
    beta: float = 0.0
    alpha: float = 0.0
    v: VVector
    v_unit: float = 1.0
    next_v_scale: float = 1.0

    # Past a `Seam`: its size, and the inner product of its vector with v̂ₖ₊₁.
    seam_size: float = 0.0
    seam_overlap: complex = 0j

    def overlap_of_rounding(self) -> float:
        """What rounding may leave of Aᵀû along the earlier v̂, as a fraction of ‖A‖."""
        return 0.0

    def zeros(self) -> VVector:
        """A new zero vector like v."""
        return self.vectors.zeros(self.vectors.size(self.v))

    def scale_v(self) -> None:
        if self.next_v_scale != 1.0:
            self.v = self.vectors.scale(self.v, self.next_v_scale)
