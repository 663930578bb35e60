"""The matrix that a solver sees, made of the caller's A, weights W, scaling P and penalty L."""

from collections.abc import Sequence
from functools import cached_property
from math import sqrt

from lsqsolve.operators import _products as build
from lsqsolve.operators._factors import Factor
from lsqsolve.operators._maps import Map, multiple
from lsqsolve.operators._matrices import where_not_finite
from lsqsolve.operators._products import Products
from lsqsolve.operators._weighted import WeightedMatrix
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._mpi import MPIVectors

_COST_OF_A_COPY = 12  # by rows, in iterations by columns


class LinearSystem:
    """[WA; damp·L]·P, without a right-hand side. An absent W, P or L is the identity.

    With a `damp` of zero there is no lower part, and any damping is left to the solver.
    """

    def __init__(
        self, weighted: WeightedMatrix, scaling: Factor | None, penalty: Factor | None, damp: float
    ) -> None:
        self.weighted, self.scaling, self.damp = weighted, scaling, damp
        self.penalty = penalty if damp else None
        self.vectors = vectors = weighted.vectors
        self.is_direct = scaling is None and not damp
        self.products = weighted.products(scaling, direct=self.is_direct)
        self.shape, self.lower = (weighted.m, weighted.n), None
        if damp:
            self.shape = weighted.m + (penalty.shape[0] if penalty else weighted.n), weighted.n
            self.lower = _damping(damp, vectors).after(penalty.map if penalty else None)
            lower = self.lower.after(scaling.map if scaling else None)
            self.products = build.stacked(self.products, weighted.m, lower, vectors)

    def products_at(self, iteration: int) -> Products:
        """Those for this iteration, which alone decides, so that a resumed solve has the same bits.

        A short solve would not repay a copy, so it is made once the solve has cost as much.
        """
        copies = self.weighted.prefers_rows and iteration >= _COST_OF_A_COPY
        return self._by_rows.products if copies else self.products

    @cached_property
    def _by_rows(self) -> "LinearSystem":
        return LinearSystem(self.weighted.by_rows, self.scaling, self.penalty, self.damp)

    def idle_rows(self) -> int:
        """The rows, over all ranks, that are zero by their weight or are another rank's copy."""
        weights, lower_rows = self.weighted.weights, self.shape[0] - self.weighted.m
        copies = _copies(self.vectors)
        idle = weights.empty_rows() if weights else 0
        if self.penalty:
            idle += self.penalty.empty_rows() // copies
        return idle + (copies - 1) * lower_rows

    def factors(self) -> list[Factor]:
        return [factor for factor in (self.weighted.weights, self.scaling, self.penalty) if factor]

    def scaled(self, y: Vector) -> Vector:
        """Py, which is y itself or else a new vector."""
        return y if self.scaling is None else self.vectors.copy(self.scaling.map.matvec(y))

    def scaled_adjoint(self, g: Vector) -> Vector:
        """Pᵀg, which the next product may overwrite."""
        return g if self.scaling is None else self.scaling.map.rmatvec(g)


def with_damping(lengths: Vector, penalty: Factor | None, damp: float, vectors: Vectors) -> Vector:
    """The column lengths once damp·L is stacked below. An operator L counts as the identity."""
    if not damp:
        return lengths
    lower = penalty.column_lengths if penalty else None
    return vectors.xp.hypot(
        lengths, damp * (vectors.xp.ones_like(lengths) if lower is None else lower)
    )


def unit_columns(
    weighted: WeightedMatrix, penalty: Factor | None, damp: float, name: str
) -> Factor:
    """The P that gives [WA; damp·L]·P columns of unit length, and leaves an empty one alone."""
    vectors, xp = weighted.vectors, weighted.vectors.xp
    if not weighted.has_column_lengths or vectors.distributed:
        raise ValueError(
            f'{name}="columns" needs a whole, stored matrix and at most a vector of weights: '
            "pass the reciprocal column lengths as a vector"
        )
    lengths = with_damping(weighted.exact_column_lengths, penalty, damp, vectors)
    if not bool(xp.all(xp.isfinite(lengths))):
        where = where_not_finite(weighted.unweighted, weighted.matrix.shape, "A", vectors)
        raise ValueError(f"A must be finite for its columns to be scaled. {where}".strip())
    return reciprocal(lengths, name, vectors)


def reciprocal(lengths: Vector, name: str, vectors: Vectors) -> Factor:
    xp = vectors.xp
    scale = 1.0 / xp.where(lengths == 0.0, xp.ones_like(lengths), lengths)
    return Factor(scale, name, scale.shape[0], vectors)


def forward_block(systems: Sequence[LinearSystem], vs: list[Vector]) -> list[Vector]:
    """Each system's product with its v, by one block product with the WA that they share."""
    xs = [system.scaled(v) for system, v in zip(systems, vs, strict=True)]
    images: list[Vector] = _shared_block(systems).matvec(xs)
    for j, system in enumerate(systems):
        if system.lower:
            images[j] = system.vectors.stacked(images[j], system.lower.matvec(xs[j]))
    return images


def adjoint_block(systems: Sequence[LinearSystem], us: list[Vector]) -> list[Vector]:
    """The same for the adjoints."""
    m, vectors = systems[0].weighted.m, systems[0].vectors
    uppers, lowers = zip(*(vectors.unstacked(u, m) for u in us), strict=True)
    images: list[Vector] = _shared_block(systems).rmatvec(list(uppers))
    for j, system in enumerate(systems):
        if system.lower:
            images[j] = images[j] + system.lower.rmatvec(lowers[j])
        if system.scaling:
            images[j] = vectors.copy(system.scaled_adjoint(images[j]))
    return images


def _shared_block(systems: Sequence[LinearSystem]) -> Map:
    return systems[0].weighted.block(direct=all(system.is_direct for system in systems))


def _damping(damp: float, vectors: Vectors) -> Map:
    """damp·I. Under MPI each of R ranks holds a copy over √R, and so needs no message."""
    if vectors.xp is None or (isinstance(vectors, MPIVectors) and vectors.ranks.splits_v):
        raise ValueError(
            "damp with precond or penalty is not available with v_comm, or a Space of your own: "
            "stack the damping under A yourself"
        )
    root = sqrt(_copies(vectors))
    return Map(multiple(damp / root), multiple(damp * root))


def _copies(vectors: Vectors) -> int:
    return vectors.ranks.layout()["ranks"] if isinstance(vectors, MPIVectors) else 1
