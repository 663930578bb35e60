"""A test of the caller's adjoint that costs no product, and that shows how inexact products are.

With a true adjoint, αₖ₊₁v̂ₖ₊₁ is orthogonal to the search direction w, which is made of earlier v̂.
Rounding makes their inner product about eps·‖A‖, and each vector normalised so far magnifies that
by ‖A‖/β or ‖A‖/α. `trust` undoes those factors, so that a near breakdown raises no alarm.
"""

from attrs import define

from lsqsolve._warn import warn
from lsqsolve.protocol import AdjointWarning
from lsqsolve.spaces._dtypes import is_below_double

ITERATIONS_TESTED = 2


@define(eq=False, repr=False)
class AdjointTest:
    active: bool = True
    warns: bool = True
    trust: float = 1.0
    mismatch: float = 0.0  # the most that was seen, which tells how inexact the products are
    defect: float = 0.0  # set when the test fails
    unreported: bool = False

    def judge(self, k: int, *, overlap: float, beta: float, alpha: float, eps: float) -> None:
        """Take that inner product, βₖ₊₁ and αₖ, each as a fraction of ‖A‖."""
        self.trust *= beta * (alpha if k > 1 else 1.0)
        self.mismatch = max(self.mismatch, overlap * self.trust)
        if overlap * self.trust > max(4.0 * eps, 1e-3 if is_below_double(eps) else 1e-4):
            self.defect, self.unreported = overlap * self.trust, self.warns
        self.active = k < ITERATIONS_TESTED and not self.defect

    def report(self, explanation: str) -> None:
        self.unreported = False
        warn(
            f"the products for ADJOINT are not the adjoint of those for FORWARD (relative defect "
            f"{self.defect:.1e}), so x and info may be wrong. {explanation and explanation + ' '}"
            "Look for a missing conjugate, a wrong scale, or = in place of +=. If the mismatch is "
            "intended, pass check_products=False",
            AdjointWarning,
        )
