"""The caller's A under its weights W, and the quickest way to multiply by it."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from lsqsolve.operators import _products as build
from lsqsolve.operators._arrays import is_sparse
from lsqsolve.operators._blocks import in_blocks
from lsqsolve.operators._calling import Calls
from lsqsolve.operators._columns import column_lengths, merged
from lsqsolve.operators._compiled import compiled_products, is_much_faster_by_rows
from lsqsolve.operators._factors import Factor, Fingerprint, fingerprint, sample
from lsqsolve.operators._many import at_unit_length, in_one_block, many_at_unit_length, one_by_one
from lsqsolve.operators._maps import Map
from lsqsolve.operators._matrices import as_map, stored_entries
from lsqsolve.operators._operator import Operator
from lsqsolve.operators._products import Products
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._mpi import MPIVectors

_LEAST_DENSE_BLOCK = 4  # fewer vectors are served sooner by a sweep each


class WeightedMatrix:
    """WA, of shape (m, n) on this rank.

    Under `unit_vectors` an operator reads only vectors of a length near 1. Where a method is told
    `direct`, they are the solver's own, and the solver sees to that. Others are scaled here.
    """

    def __init__(
        self, matrix: Any, weights: Factor | None, vectors: Vectors, unit_vectors: bool | None
    ) -> None:
        self.matrix, self.weights, self.vectors = matrix, weights, vectors
        self.m: int = (weights or matrix).shape[0]
        self.n: int = matrix.shape[1]
        self._calls = Calls(matrix, vectors, "A") if isinstance(matrix, Operator) else None
        self.is_stored = self._calls is None
        self._sweeps = not (self.is_stored or matrix.sweep is None or weights or unit_vectors)
        by_default = vectors.xp is not np if self.is_stored else not self._sweeps
        self.unit_vectors = by_default if unit_vectors is None else unit_vectors
        self.prefers_rows = self.is_stored and is_much_faster_by_rows(matrix, vectors)
        self._ranks = vectors.ranks if isinstance(vectors, MPIVectors) and self.is_stored else None
        if self._ranks and self._ranks.splits_v:
            raise ValueError("with v_comm, A must be an Operator that does its own communication")

    @property
    def has_real_unknowns(self) -> bool:
        """Whether the products have shown that x is real although the data are complex."""
        return bool(self._calls and self._calls.domain.is_real)

    @property
    def has_real_data(self) -> bool:
        """The reverse, as for ``irfft``."""
        return bool(self._calls and self._calls.image.is_real)

    def weigh(self, b: Vector) -> Vector:
        return b if self.weights is None else self.vectors.copy(self.weights.map.matvec(b))

    # Products with one vector.

    @cached_property
    def unweighted(self) -> Map:
        """A alone, and of a stored matrix only this rank's rows."""
        if self._calls is None:
            return as_map(self.matrix, self.vectors, "A")
        return Map(self._calls.matvec, self._calls.rmatvec)

    def map(self, *, direct: bool = False) -> Map:
        plain = self.unweighted
        if self._must_scale(direct):
            plain = at_unit_length(plain, self.matrix.shape, "uv", self.vectors)
        return plain if self.weights is None else self.weights.map.after(plain)

    def _must_scale(self, direct: bool) -> bool:
        return self.unit_vectors and not (self.is_stored or (direct and self.weights is None))

    def products(self, scaling: Factor | None, *, direct: bool = False) -> Products:
        """Those of WAP."""
        scale = None if scaling is None else scaling.map
        if self._calls is None:
            return self._unscaled if scaling is None else self._stored_products(scaling)
        if self._sweeps:
            return build.from_sweep(self._calls, scale, self.vectors)
        return build.from_map(self.map(direct=direct).after(scale), self.vectors)

    @cached_property
    def by_rows(self) -> "WeightedMatrix":
        """The same, on a CSR copy of a sparse A."""
        return WeightedMatrix(self.matrix.tocsr(), self.weights, self.vectors, self.unit_vectors)

    @cached_property
    def _unscaled(self) -> Products:
        return self._stored_products(None)

    def _stored_products(self, scaling: Factor | None) -> Products:
        matrix, weights, vectors = self.matrix, self.weights, self.vectors
        scale, products = None if scaling is None else scaling.map, None
        if all(factor is None or factor.matrix is None for factor in (weights, scaling)):
            products = compiled_products(
                matrix, vectors, weights and weights.diagonal, scaling and scaling.diagonal
            )
        if products is None and weights is None:
            blocks = in_blocks(matrix, vectors)
            if blocks is not matrix:
                products = build.from_sweep(Calls(blocks, vectors, "A"), scale, vectors)
        if products is None:
            products = build.from_map(self.map().after(scale), vectors)
        if self._ranks is None:
            return products
        return build.summed_over_ranks(products, self.n, self._ranks, vectors)

    # Products with several.

    @property
    def least_block(self) -> int | None:
        """The least number of vectors for which a block product pays, or None if none does."""
        if not self.is_stored:
            return 1 if self.matrix.matmat or self.matrix.rmatmat else None
        if self._ranks or is_sparse(self.matrix):
            return None
        return _LEAST_DENSE_BLOCK if self.vectors.xp is np else 2

    def block(self, *, direct: bool = False) -> Map:
        """The map that takes a list of vectors to the list of their products."""
        vectors, calls, plain = self.vectors, self._calls, self.unweighted
        forward, adjoint = one_by_one(plain.matvec, vectors), one_by_one(plain.rmatvec, vectors)
        if calls is None or calls.operator.matmat:
            forward = in_one_block(calls.matmat if calls else plain.matvec, vectors)
        if calls is None or calls.operator.rmatmat:
            adjoint = in_one_block(calls.rmatmat if calls else plain.rmatvec, vectors)
        if self._must_scale(direct):
            forward = many_at_unit_length(forward, "v", self.matrix.shape[0], vectors)
            adjoint = many_at_unit_length(adjoint, "u", self.n, vectors)
        if self.weights is None:
            return Map(forward, adjoint)
        W = self.weights.map
        weigh = Map(one_by_one(W.matvec, vectors), one_by_one(W.rmatvec, vectors))
        return weigh.after(Map(forward, adjoint))

    def misfits(self, bs: list[Vector], xs: list[Vector]) -> Iterator[tuple[Vector, Vector]]:
        """For each b and x, r = WAx − b and (WA)ᵀr. Each r may overwrite its b."""
        vectors = self.vectors
        if len(xs) >= max(2, self.least_block or len(xs) + 1):
            block = self.block()
            images = zip(bs, block.matvec(xs), strict=True)
            residuals = [vectors.combine(b, image, -1.0, 1.0) for b, image in images]
            yield from zip(residuals, block.rmatvec(residuals), strict=True)
            return
        products = self.products(None)
        for b, x in zip(bs, xs, strict=True):
            residual = products.forward(vectors.scale(b, -1.0), x)
            yield residual, products.adjoint_after_forward(vectors.zeros(self.n), residual)

    # What can be read off a stored matrix.

    @property
    def has_column_lengths(self) -> bool:
        return self.is_stored and (self.weights is None or self.weights.matrix is None)

    @cached_property
    def column_lengths(self) -> Vector:
        """Over all ranks, and rough where a sparse matrix has repeated entries."""
        vectors = self.vectors
        lengths = column_lengths(self.matrix, self.weights and self.weights.diagonal, vectors)
        if self._ranks is None:
            return lengths
        squares = self._ranks.sum(np.square(vectors.to_numpy(lengths), dtype=float))
        return vectors.real(vectors.from_numpy(np.sqrt(squares), "v"))

    @cached_property
    def exact_column_lengths(self) -> Vector:
        matrix = merged(self.matrix, "A")
        if matrix is self.matrix:
            return self.column_lengths
        return column_lengths(matrix, self.weights and self.weights.diagonal, self.vectors)

    def product_cost(self) -> int | None:
        """The multiply-adds of a product with a stored matrix, on the average rank."""
        if not self.is_stored:
            return None
        entries = stored_entries(self.matrix)
        return entries if self._ranks is None else int(np.mean(self._ranks.gather(entries)))

    def fingerprint(self) -> Fingerprint | None:
        """That of a stored A. An operator's would cost a product."""
        if not self.is_stored:
            return None
        return fingerprint(self.unweighted.matvec(sample(self.n, self.vectors)), self.vectors)
