"""Robust objectives ½C²·Σρ(rᵢ²/C²), with C the scale of the loss.

Each is ½‖r̃‖² for r̃ᵢ = rᵢ·√(ρ(z)/z) at z = rᵢ²/C². So a fit under a loss is a plain fit of r̃.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from lsqsolve.nonlinear._entries import dot_u
from lsqsolve.nonlinear._evaluation import Evaluation
from lsqsolve.spaces._base import Vector, Vectors


class LossTerms(NamedTuple):
    shrinkage: Vector  # √(ρ(z)/z)
    weight: Vector  # ρ′(z)
    curvature: Vector  # ρ′(z) + 2zρ″(z), the second derivative of the objective by rᵢ


def _huber(xp: Any, a: Vector) -> LossTerms:
    """ρ(z) = z up to 1, and 2√z − 1 beyond."""
    weight = 1.0 / xp.maximum(a, xp.ones_like(a))
    return LossTerms(xp.sqrt(weight * (2.0 - weight)), weight, xp.astype(a <= 1.0, a.dtype))


def _soft_l1(xp: Any, a: Vector) -> LossTerms:
    """ρ(z) = 2√(1 + z) − 2."""
    weight = 1.0 / xp.hypot(a, xp.ones_like(a))
    return LossTerms(xp.sqrt(2.0 * weight / (1.0 + weight)), weight, weight**3)


def _cauchy(xp: Any, a: Vector) -> LossTerms:
    """ρ(z) = ln(1 + z)."""
    root = xp.hypot(a, xp.ones_like(a))
    rho, weight = xp.where(a < 1.0, xp.log1p(a * a), 2.0 * xp.log(root)), (1.0 / root) ** 2
    shrinkage = xp.where(root > 1.0, xp.sqrt(rho) / a, root)
    return LossTerms(shrinkage, weight, weight * (2.0 * weight - 1.0))


# Each takes the array namespace and √z.
LOSSES: dict[str, Callable[[Any, Vector], LossTerms]] = {
    "huber": _huber,
    "soft_l1": _soft_l1,
    "cauchy": _cauchy,
}


def under_loss(point: Evaluation, loss: str, scale: float) -> Evaluation:
    vectors = point.vectors
    terms = LOSSES[loss](vectors.xp, vectors.xp.abs(point.r) / scale)
    robust = Evaluation.at(point.x, terms.shrinkage * point.r, vectors)
    robust.given_r, robust.given_r_norm = point.r, point.r_norm
    robust.loss_derivative = terms.weight / terms.shrinkage
    return robust


def effective_norm(
    r: Vector, vectors: Vectors, terms: LossTerms, *, rows: int, idle: int, n: int
) -> float:
    """What takes the place of ‖r‖ in the covariance of n variables: K‖ψ‖/mean(ψ′), after Huber.

    Here ψ is the objective's derivative by each residual, and K corrects for a small sample. Of
    the rows, the idle ones have no weight and do not count.
    """
    m, slopes = max(rows - idle, 1), terms.curvature
    mean = max(dot_u(vectors, slopes, vectors.xp.ones_like(slopes)) - idle, 1.0) / m
    scatter = (dot_u(vectors, slopes, slopes) - idle) / m - mean**2
    return (1.0 + n / m * max(scatter, 0.0) / mean**2) * vectors.u_norm(terms.weight * r) / mean
