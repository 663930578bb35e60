"""The matrix that a solver sees, made of the caller's A, weights W and scaling P."""

from functools import cached_property
from math import isfinite
from typing import Any

import numpy as np

from lsqsolve.operators import _products as build
from lsqsolve.operators._blocks import in_blocks
from lsqsolve.operators._columns import unit_column_scale
from lsqsolve.operators._compiled import compiled_products
from lsqsolve.operators._factors import Factor
from lsqsolve.operators._maps import Map
from lsqsolve.operators._matrices import as_map
from lsqsolve.operators._operator import Operator
from lsqsolve.operators._products import Products
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._mpi import ranks_of
from lsqsolve.spaces._probe import irregular

Fingerprint = tuple[float, float]


class WeightedMatrix:
    """WA, of shape (m, n) on this rank."""

    def __init__(self, matrix: Any, weights: Factor | None, vectors: Vectors, space: Any) -> None:
        self.matrix, self.weights, self.vectors, self.space = matrix, weights, vectors, space
        self.is_stored = not isinstance(matrix, Operator)
        self.m: int = (weights or matrix).shape[0]
        self.n: int = matrix.shape[1]
        if vectors.distributed and self.is_stored and ranks_of(space).splits_v:
            raise ValueError("with v_comm, A must be an Operator that does its own communication")

    @cached_property
    def map(self) -> Map:
        plain = as_map(self.matrix, self.vectors, "A")
        return plain if self.weights is None else self.weights.map.after(plain)

    def products(self, scaling: Factor | None) -> Products:
        """Those of WAP, by the fastest way that there is."""
        matrix, vectors, factors = self.matrix, self.vectors, (self.weights, scaling)
        scale, products = None if scaling is None else scaling.map, None
        if self.is_stored and all(f is None or f.diagonal is not None for f in factors):
            weights, diagonal = (factor and factor.diagonal for factor in factors)
            products = compiled_products(matrix, vectors, weights, diagonal)
        if products is None:
            matrix = in_blocks(matrix, vectors)
            if isinstance(matrix, Operator) and matrix.sweep and self.weights is None:
                products = build.from_sweep(matrix, scale, vectors)
            else:
                products = build.from_map(self.map.after(scale), vectors)
        if vectors.distributed and self.is_stored:
            products = build.summed_over_ranks(products, self.n, self.space, vectors)
        return products

    def unit_columns(self, damp: float, name: str) -> Factor:
        """The P that gives [WA; damp·I]·P columns of unit length."""
        weights, vectors = self.weights and self.weights.diagonal, self.vectors
        if not self.is_stored or (self.weights and weights is None) or vectors.distributed:
            raise ValueError(
                f'{name}="columns" needs a whole, stored matrix and at most a vector of weights: '
                "pass the reciprocal column lengths as a vector"
            )
        return Factor.of_diagonal(unit_column_scale(self.matrix, weights, damp, vectors), vectors)

    def fingerprint(self) -> Fingerprint | None:
        """That of a stored A. An operator's would cost a product."""
        if not self.is_stored:
            return None
        plain = Factor(as_map(self.matrix, self.vectors, "A"), self.matrix.shape)
        return fingerprint(plain, self.vectors)


class LinearSystem:
    """WAP, with damp·P stacked under it if `damp` is not zero."""

    def __init__(self, weighted: WeightedMatrix, scaling: Factor | None, damp: float) -> None:
        self.weighted, self.scaling, self.damp = weighted, scaling, damp
        self.vectors = vectors = weighted.vectors
        if damp and (vectors.distributed or vectors.xp is None):
            raise ValueError("damp with precond is not available together with space=")
        self.shape = weighted.m + (weighted.n if damp else 0), weighted.n
        self.products = weighted.products(scaling)
        if damp and scaling:
            self.products = build.stacked(self.products, weighted.m, damp, scaling.map, vectors)


def fingerprint(factor: Factor | None, vectors: Vectors) -> Fingerprint | None:
    """Two numbers by which to know a matrix again."""
    if factor is None:
        return None
    if vectors.xp is None:
        return 0.0, 0.0
    image = factor.diagonal
    if image is None:
        image = factor.map.matvec(_sample(factor.shape[1], vectors))
    length, direction = vectors.fingerprint(image)
    return (length, direction) if isfinite(length) else None


def _sample(size: int, vectors: Vectors) -> Vector:
    return vectors.from_numpy(np.resize(irregular(min(size, 1021)), size), "v")
