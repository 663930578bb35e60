"""Trying whether an operator's two products are adjoint."""

from math import hypot, sqrt

import numpy as np
from attrs import frozen

from lsqsolve.operators._weighted import WeightedMatrix
from lsqsolve.spaces._base import Vector

_TRIALS = 3


@frozen
class AdjointTrial:
    """How far ⟨Aᵀu, v⟩ is from ⟨u, Av⟩, and their ratio if that is the same in every trial."""

    mismatch: float
    factor: float | None

    def explanation(self) -> str:
        factor = self.factor
        if factor is None:
            return ""
        reciprocal = f" (1/{1.0 / factor:.6g})" if 0.0 < factor < 1.0 else ""
        return (
            f"rmatvec is off by a constant factor of {factor:.6g}{reciprocal}: divide it by that."
        )


def try_adjoint(matrix: WeightedMatrix, seed: int = 0) -> AdjointTrial:
    vectors, linear, rng = matrix.vectors, matrix.map(), np.random.default_rng(seed)

    def random(size: int, is_real: bool) -> Vector:
        values = rng.standard_normal(size)
        return vectors.from_numpy(
            values if is_real else values + 1j * rng.standard_normal(size), "v"
        )

    if vectors.is_complex and not matrix.is_stored:  # find out whether either side is real
        linear.matvec(random(matrix.n, True))
        linear.rmatvec(random(matrix.m, matrix.has_real_data))
    forward, backward, typical = [], [], 0.0
    for _ in range(_TRIALS):
        u = random(matrix.m, matrix.has_real_data or not vectors.is_complex)
        v = random(matrix.n, matrix.has_real_unknowns or not vectors.is_complex)
        image, back = vectors.copy(linear.matvec(v)), linear.rmatvec(u)
        typical = hypot(typical, vectors.u_norm(image), vectors.u_norm(back))
        forward += vectors.read([vectors.dot(u, image, 1.0, 1.0)], ())
        backward += vectors.read([vectors.dot(v, back, 1.0, 1.0)], ())
    if not typical:
        return AdjointTrial(0.0, None)

    with np.errstate(all="ignore"):
        there, back = np.array(forward) / typical, np.array(backward) / typical
        mismatch, factor = (
            float(np.linalg.norm(back - there)),
            float(there @ back / (there @ there)),
        )
        misfit, size = float(np.linalg.norm(back - factor * there)), float(np.linalg.norm(there))
    tolerance = sqrt(vectors.eps)
    is_constant = mismatch > tolerance and misfit <= tolerance * min(mismatch, abs(factor) * size)
    return AdjointTrial(mismatch, factor if is_constant else None)
