"""The trace of I − H, where H = A(AᵀA + λI)⁻¹Aᵀ: the degrees of freedom left in the residual.

It is the sum of two parts. Within the span of the û of the run on b, the Ritz values give it.
Outside, it is the mean of zᵀ(I − H)z over vectors z of random signs with that span projected out,
and one such probe stands for the mean. That is ‖r̄‖² of the damped problem with z in place of b,
which takes a run of its own. Neither part would do alone: the Ritz values miss most of a dense
spectrum, and a probe gives each of a few large singular values a random weight.

Each û is projected out as it passes, so none is stored. If they lose orthogonality, the copies of
converged Ritz values count as further data that are fitted exactly, and add nothing to the trace.
"""

from array import array
from collections.abc import Sequence
from math import sqrt

import numpy as np
from attrs import define, field

from lsqsolve.krylov._column import Entries
from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.krylov._projection import project
from lsqsolve.spaces._base import UVector, Vectors

_SEED = 0x15C5
_USED_UP = 0.01  # so small a part of a dimension is what rounding leaves of z once the û span all


@define(eq=False, repr=False, kw_only=True)
class Probe:
    z: UVector
    deflated: int = 0  # how many û have been projected out

    @classmethod
    def like(cls, process: GolubKahan) -> "Probe":
        """The same signs in every run, however the vector is split over ranks."""
        vectors, bits = process.vectors, np.random.PCG64(_SEED)
        size = vectors.size(process.u)
        bits.advance(vectors.ranks.entries_before(size) if vectors.ranks else 0)
        return cls(z=vectors.from_numpy(1.0 - 2.0 * (bits.random_raw(size) & 1), "u"))

    def deflate(self, process: GolubKahan) -> None:
        """Project out the process's û, if it is the next one and more than rounding."""
        vectors, k, u = process.vectors, process.k, process.u
        is_rounding = k and process.beta <= vectors.agreement * process.largest
        if k != self.deflated or k == process.shape[0] or is_rounding or not process.u_length:
            return
        if k == 1:  # a row in which even û₂ is zero, as under a weight of 0, holds no datum
            self.z = vectors.from_numpy(vectors.to_numpy(self.z) * (vectors.to_numpy(u) != 0), "u")
        parts = [u]
        if vectors.is_complex:  # only real inner products are read
            parts.append(vectors.subtract(vectors.scale(vectors.copy(u), 0.0), u, -1j))
        overlaps = vectors.read([vectors.dot(part, self.z, 1.0, 1.0) for part in parts], ())
        for part, overlap in zip(parts, overlaps, strict=True):
            self.z = vectors.combine(self.z, part, 1.0, -overlap / process.u_length**2)
        self.deflated += 1


@define(eq=False, repr=False, kw_only=True)
class Traces:
    """What one run on the probe has shown."""

    deflated: int
    weight: float  # ‖z‖², which is about the dimension outside those û
    run: Entries = field(factory=lambda: array("d"))  # its bidiagonal

    @classmethod
    def before_run(cls, probe: Probe, vectors: Vectors) -> "Traces":
        weight = vectors.u_norm(probe.z) ** 2
        return cls(deflated=probe.deflated, weight=weight if weight > _USED_UP else 0.0)

    @property
    def size(self) -> float:
        """The trace of I: the number of data."""
        return self.deflated + self.weight

    def freedom(self, entries: Sequence[float], damp: float) -> tuple[float, float]:
        """tr(I − H), given the bidiagonal of b, and the length of the probe's gradient.

        A longer run can only lower the trace, by at most that length squared over λ.
        """
        square = array("d", entries[: 2 * self.deflated - 1]) + array("d", (0.0, 0.0))  # ÛᵀAV̂
        ritz = project(square, self.deflated, damp, 1.0)
        inside = (ritz.a_cond * (damp / ritz.a_norm)) ** 2  # λ‖R⁻¹‖², for the triangular factor R
        if len(self.run) < 3:  # z is zero, or Aᵀz is
            return inside + self.weight, 0.0
        qr = project(self.run, len(self.run) // 2, damp, 1.0).qr
        return inside + self.weight * (qr.phi_bar**2 + qr.psi_norm**2), sqrt(self.weight) * qr.grad
