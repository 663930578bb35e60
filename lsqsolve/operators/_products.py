"""The updates u += Av and v += Aᵀu, and ways of building them."""

from collections.abc import Callable

import numpy as np
from attrs import define

from lsqsolve.operators._calling import Calls
from lsqsolve.operators._maps import Map
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._ranks import Ranks

Update = Callable[[Vector, Vector], Vector]  # (the vector to update, the other) to the first


@define(eq=False, repr=False)
class Products:
    """An update that raises has changed nothing."""

    forward: Update
    adjoint: Update
    adjoint_after_forward: Update  # for the very u that `forward` returned last


def from_map(linear: Map, vectors: Vectors) -> Products:
    combine, matvec, rmatvec = vectors.combine, linear.matvec, linear.rmatvec

    def forward(u: Vector, v: Vector) -> Vector:
        return combine(u, matvec(v), 1.0, 1.0)

    def adjoint(v: Vector, u: Vector) -> Vector:
        return combine(v, rmatvec(u), 1.0, 1.0)

    return Products(forward, adjoint, adjoint)


def from_sweep(calls: Calls, scale: Map | None, vectors: Vectors) -> Products:
    """Serve A·scale by the operator's own sweep."""
    held = [None]

    def forward(u: Vector, v: Vector) -> Vector:
        z, held[0] = calls.sweep(u, v if scale is None else scale.matvec(v))
        return vectors.assign(u, z, "u")

    def adjoint_after_forward(v: Vector, u: Vector) -> Vector:
        return vectors.combine(v, held[0] if scale is None else scale.rmatvec(held[0]), 1.0, 1.0)

    plain = from_map(Map(calls.matvec, calls.rmatvec).after(scale), vectors)
    return Products(forward, plain.adjoint, adjoint_after_forward)


def stacked(top: Products, m: int, bottom: Map, vectors: Vectors) -> Products:
    """Serve [top; bottom], where the top has m rows."""

    def forward(u: Vector, v: Vector) -> Vector:
        upper, lower = vectors.unstacked(u, m)
        lower = lower + bottom.matvec(v)
        upper = top.forward(upper, v)
        if vectors.xp is not np:
            return vectors.assign(u, vectors.stacked(upper, lower), "u")
        u[m:] = lower
        return u

    def both_parts(update: Update) -> Update:
        def adjoint(v: Vector, u: Vector) -> Vector:
            upper, lower = vectors.unstacked(u, m)
            back = bottom.rmatvec(lower)
            return vectors.combine(update(v, upper), back, 1.0, 1.0)

        return adjoint

    return Products(forward, both_parts(top.adjoint), both_parts(top.adjoint_after_forward))


def summed_over_ranks(local: Products, n: int, ranks: Ranks, vectors: Vectors) -> Products:
    """Serve a matrix of which each rank holds some rows."""

    def summed(update: Update) -> Update:
        def adjoint(v: Vector, u: Vector) -> Vector:
            total = ranks.sum(vectors.to_numpy(update(vectors.zeros(n), u)))
            return vectors.combine(v, vectors.from_numpy(total, "v"), 1.0, 1.0)

        return adjoint

    return Products(local.forward, summed(local.adjoint), summed(local.adjoint_after_forward))
