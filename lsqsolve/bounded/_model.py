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
_MOST_TRIALS = 53  # in a line search, by which bisection has used up a double


@define(eq=False, repr=False, kw_only=True)
class Model:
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
        y, pull = self._first_guess(last)
        w = (pull - y @ sketch.rows) / self.nu
        for _ in range(_MOST_STEPS):
            d = self._clip(w)
            miss = sketch.times(d) - y  # whose square is the duality gap
            gain = self.host.dot(y, y, "whole") + self.nu * self.host.dot(d, d, "v")
            if not self.host.dot(miss, miss, "whole") > _GAP * gain:
                return d
            sketch.set_face((self.lowest < w) & (w < self.highest))
            dy = sketch.solve(self.nu, self.nu * miss, carefully=self.carefully)
            dw = dy @ sketch.rows / -self.nu
            t = self._line_search(w, dw, dy, self.host.dot(dy, miss, "whole"))
            y, w = y + t * dy, w + t * dw
        return None

    def _clip(self, w: HostArray) -> HostArray:
        return np.minimum(np.maximum(w, self.lowest), self.highest)

    def _first_guess(self, last: HostArray | None) -> tuple[HostArray, HostArray]:
        """y and g + μβs, for the best d and β if the face were to stay."""
        sketch, dot, g = self.sketch, self.host.dot, self.descent
        on_g = sketch.times(g * sketch.face)
        if last is None or self.carefully:
            return sketch.solve(self.nu, on_g, carefully=self.carefully), g
        s = last * sketch.face
        on_s = sketch.times(s)
        y_g, y_s = sketch.solve(self.nu, np.stack([on_g, on_s], axis=1)).T
        # The condition on β is β = sᵀd.
        slope = dot(s, g, "v") - dot(on_s, y_g, "whole")
        curvature = self.nu - self.mu * (dot(s, s, "v") - dot(on_s, y_s, "whole"))
        push = self.mu * slope / curvature if curvature > 0.0 else 0.0
        return y_g + push * y_s, g + push * last

    def _line_search(self, w: HostArray, dw: HostArray, dy: HostArray, rise: float) -> float:
        """Near the maximum of the dual along dy. Its slope is `rise` at 0, and piecewise linear."""
        dot, d, dy_square = self.host.dot, self._clip(w), self.host.dot(dy, dy, "whole")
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
