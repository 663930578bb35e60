"""The step that is best for what is known of A, found without a product.

With the descent direction g = Aᵀr − λx, a step d changes half the objective by
−gᵀd + ½‖Ad‖² + ½λ‖d‖². Here ‖Ad‖² is taken to be ‖Sd‖² + μ‖d − βs‖²: μ stands for the part of A
that the sketch S lacks, and it lacks nothing along the last step s. With ν = λ + μ, the best d in
the box is

    d = clip(w),   where   w = (g + μβs − Sᵀy)/ν   and   y = Sd.

That is an equation for the short vector y, and the condition for the maximum of a concave dual
function. Newton's method solves it, with the matrix I + G/ν of the face on which d = w.
"""

import numpy as np
from attrs import define

from lsqsolve.bounded._host import Host
from lsqsolve.bounded._sketch import Sketch
from lsqsolve.spaces._base import HostArray

_GAP = 1e-2  # the share of the model's gain that a step may miss
_MOST_STEPS = 50  # of Newton's method, which as a rule takes one or two
_REFINEMENTS = 5  # each gains eps·κ, and together they must gain κ²
_MOST_TRIALS = 53  # in a line search, by which bisection has used up a double


@define(eq=False, repr=False, kw_only=True)
class QuadraticModel:
    host: Host
    sketch: Sketch
    descent: HostArray  # g
    lowest: HostArray  # the bounds on d
    highest: HostArray
    mu: float
    nu: float
    carefully: bool  # whether rounding in G would swamp ν

    def step(self, last: HostArray | None) -> HostArray | None:
        """d, or None if μ is too small for it to be found. `last` is s, of unit length."""
        sketch = self.sketch
        y, w = self._first_guess(last)
        for _ in range(_MOST_STEPS):
            d = self._clip(w)
            miss = sketch.times(d) - y  # whose square is the duality gap
            gain = self.host.dot(y, y, "whole") + self.nu * self.host.dot(d, d, "v")
            if not self.host.dot(miss, miss, "whole") > _GAP * gain:
                return d
            sketch.set_face((self.lowest < w) & (w < self.highest))
            dy, end = self._newton_step(y, w, d, miss)
            dw = end - w
            t = self._line_search(w, dw, dy)
            y, w = y + t * dy, w + t * dw
        return None

    def _clip(self, w: HostArray) -> HostArray:
        return np.minimum(np.maximum(w, self.lowest), self.highest)

    def _newton_step(
        self, y: HostArray, w: HostArray, d: HostArray, miss: HostArray
    ) -> tuple[HostArray, HostArray]:
        """The change in y, and the new w, at which y = Sd if d moves only on the face."""
        sketch, dy = self.sketch, np.zeros_like(y)
        inverse = sketch.inverse(self.nu, carefully=self.carefully)
        for refinement in range(_REFINEMENTS if self.carefully else 1):
            if refinement:  # Sᵀy/ν has cancelled
                miss = sketch.times(np.where(sketch.face, w, d)) - y - dy
            change = inverse(miss)
            dy, w = dy + self.nu * change, w - change @ sketch.rows
        return dy, w

    def _first_guess(self, last: HostArray | None) -> tuple[HostArray, HostArray]:
        """y and w, for the best d and β if the face were to stay."""
        sketch, dot, g = self.sketch, self.host.dot, self.descent
        on_g = sketch.times(g * sketch.face)
        if last is None or self.carefully:
            return self._newton_step(0.0 * on_g, g / self.nu, 0.0 * g, on_g / self.nu)
        s = last * sketch.face
        on_s = sketch.times(s)
        y_g, y_s = sketch.inverse(self.nu, carefully=False)(np.stack([on_g, on_s], axis=1)).T
        # The condition on β is β = sᵀd.
        slope = dot(s, g, "v") - dot(on_s, y_g, "whole")
        curvature = self.nu - self.mu * (dot(s, s, "v") - dot(on_s, y_s, "whole"))
        push = self.mu * slope / curvature if curvature > 0.0 else 0.0
        y = y_g + push * y_s
        return y, (g + push * last - y @ sketch.rows) / self.nu

    def _line_search(self, w: HostArray, dw: HostArray, dy: HostArray) -> float:
        """Near the maximum of the dual along dy. Its slope is piecewise linear."""
        dot, d, dy_square = self.host.dot, self._clip(w), self.host.dot(dy, dy, "whole")
        rise = dy_square + self.nu * dot(dw, dw * self.sketch.face, "v")  # the slope at 0
        low, high, t = 0.0, 1.0, 1.0
        for _ in range(_MOST_TRIALS):
            moved = self._clip(trial := w + t * dw)
            slope = rise - t * dy_square - self.nu * dot(dw, moved - d, "v")
            if not abs(slope) > _GAP * rise or (slope > 0.0 and t == 1.0):
                break
            low, high = (t, high) if slope > 0.0 else (low, t)
            t += slope / (dy_square + self.nu * dot(dw, dw * (moved == trial), "v"))
            t = t if low < t < high else 0.5 * (low + high)
        return t
