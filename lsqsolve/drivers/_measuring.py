"""The norms at an x, from real products and not from a solver's recurrences."""

from collections.abc import Iterator, Sequence
from math import hypot

from attrs import define

from lsqsolve.drivers._transform import Transform
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._box import Box


@define(eq=False, repr=False, kw_only=True)
class Candidate:
    """A point to measure, as the caller's x and the solver's y. The multiplier is damp²."""

    transform: Transform
    x: Vector
    y: Vector
    damp: float
    box: Box | None = None  # around y
    unit: float = 1.0  # a power of two by which to multiply b and x, so that nothing overflows


@define(eq=False, repr=False, kw_only=True)
class MeasuredNorms:
    """What the products say. The two vectors are still multiplied by `unit`."""

    r_norm: float
    rbar_norm: float
    grad_norm: float
    x_norm: float
    point: Vector  # x, or y under inverse_scale
    gradient: Vector  # with respect to that point
    unit: float


def measure(candidates: Sequence[Candidate]) -> Iterator[MeasuredNorms]:
    """Take two products for each candidate, or two block products for all. They share WA."""
    if not candidates:
        return
    system = candidates[0].transform.system
    bs = [_times(each.unit, each.transform.b, system.vectors) for each in candidates]
    xs = [_times(each.unit, each.x, system.vectors) for each in candidates]
    for each, x, (residual, gradient) in zip(candidates, xs, system.misfits(bs, xs), strict=True):
        yield _measured(each, x, residual, gradient)


def _measured(
    candidate: Candidate, point: Vector, residual: Vector, gradient: Vector
) -> MeasuredNorms:
    system, vectors = candidate.transform.system, candidate.transform.vectors
    damp, unit = candidate.damp, candidate.unit
    if system.scaling and not candidate.transform.is_reformulated:
        point = _times(unit, candidate.y, vectors)
        gradient = vectors.copy(system.scaled_adjoint(gradient))
    r_norm, x_norm, penalty = vectors.u_norm(residual), vectors.v_norm(point), 0.0
    if system.penalty:
        pull = _times(damp, system.penalty.map.matvec(point), vectors)
        penalty = vectors.v_norm(pull)
        gradient = vectors.combine(gradient, system.penalty.map.rmatvec(pull), 1.0, damp)
    elif damp:
        penalty = damp * x_norm
        gradient = vectors.combine(gradient, _times(damp, point, vectors), 1.0, damp)
    if candidate.box:
        gradient = gradient * candidate.box.free(candidate.y, gradient)
    return MeasuredNorms(
        r_norm=r_norm / unit,
        rbar_norm=hypot(r_norm, penalty) / unit,
        grad_norm=vectors.v_norm(gradient) / unit,
        x_norm=x_norm / unit,
        point=point,
        gradient=gradient,
        unit=unit,
    )


def _times(a: float, x: Vector, vectors: Vectors) -> Vector:
    return vectors.scale(vectors.copy(x), a)
