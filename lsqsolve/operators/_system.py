"""The matrix that a solver sees, made of the caller's A, weights W, scaling P and penalty L."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from math import sqrt
from typing import Any, TypeVar

import numpy as np
from attrs import define, evolve, field

from lsqsolve.operators._arrays import check_structure, is_sparse, merged
from lsqsolve.operators._calling import OperatorMap
from lsqsolve.operators._columns import column_lengths
from lsqsolve.operators._compiled import is_much_faster_by_rows
from lsqsolve.operators._factors import Factor, Fingerprint, fingerprint, sample
from lsqsolve.operators._maps import AtUnitLength, Diagonal, Map, OverRanks, Stacked, Sweeping
from lsqsolve.operators._matrices import StoredMap
from lsqsolve.spaces._base import Vector

_T = TypeVar("_T")

_COST_OF_A_COPY = 12  # by rows, in iterations by columns


@define(eq=False, repr=False, slots=False)
class LinearSystem:
    """[WA; damp·L]·P, without a right-hand side. An absent W, P or L is the identity.

    With a `damp` of zero there is no lower part, and any damping is left to the solver. Systems
    that `evolve` has made from one another share what they work out about WA.
    """

    A: OperatorMap | StoredMap
    weights: Factor | None = None
    scaling: Factor | None = None
    penalty: Factor | None = None
    damp: float = 0.0
    asks_unit_vectors: bool | None = None  # the option unit_vectors
    _known: dict[Any, Any] = field(factory=dict)

    def __attrs_post_init__(self) -> None:
        A, asked = self.A, self.asks_unit_vectors
        self.vectors = vectors = A.vectors
        self.penalty = self.penalty if self.damp else None
        self.ranks = vectors.ranks
        self.is_stored = isinstance(A, StoredMap)
        if isinstance(A, StoredMap):
            if self.ranks and self.ranks.splits_v:
                raise ValueError(
                    "with v_comm, A must be an Operator that does its own communication"
                )
            self.prefers_rows = is_much_faster_by_rows(A.matrix, vectors)
            self.unit_vectors = vectors.xp is not np if asked is None else asked
        else:
            self.prefers_rows = False
            self._sweeps = not (A.operator.sweep is None or self.weights or asked)
            self.unit_vectors = not self._sweeps if asked is None else asked

    def _shared(self, name: str, make: Callable[[], _T]) -> _T:
        if (key := (name, self.A, self.weights)) not in self._known:
            self._known[key] = make()
        known: _T = self._known[key]
        return known

    # The maps.

    @cached_property
    def map(self) -> Map:
        """The whole matrix. It is for a solver, which sees to `unit_vectors` by itself."""
        if self.is_plain:
            return self._upper(None, trusting=self.weights is None)
        P, lower = _map_of(self.scaling), self.lower
        if P is not None and P.diagonal is not None:  # it can be applied within the pass over A
            return Stacked(self._upper(P), lower.after(P)) if lower else self._upper(P)
        return (Stacked(self.weighted, lower) if lower else self.weighted).after(P)

    @property
    def is_plain(self) -> bool:
        """Whether the matrix is WA and no more."""
        return self.scaling is None and not self.damp

    @property
    def weighted(self) -> Map:
        """WA."""
        return self._upper(None)

    def _upper(self, scaling: Map | None, *, trusting: bool = False) -> Map:
        """WAP. Unless it is `trusting`, it sees to `unit_vectors`."""
        A, W = self.A, _map_of(self.weights)
        if isinstance(A, StoredMap):
            mine = A.between(W, scaling) if scaling else self._shared("WA", lambda: A.between(W))
            return OverRanks(mine, self.ranks) if self.ranks else mine
        if self._sweeps:
            return Sweeping(A, A.sweep).after(scaling)
        guarded = AtUnitLength(A, "uv") if self.unit_vectors and not trusting else A
        return (W.after(guarded) if W else guarded).after(scaling)

    @cached_property
    def lower(self) -> Map | None:
        """damp·L. Under MPI each of R ranks holds a copy over √R, and so needs no message."""
        if not self.damp:
            return None
        if self.vectors.xp is None or (self.ranks and self.ranks.splits_v):
            raise ValueError(
                "damp with precond or penalty is not available with v_comm, or a Space of your "
                "own: stack the damping under A yourself"
            )
        root = sqrt(self._copies)
        rows = self.penalty.shape[0] if self.penalty else self.A.shape[1]
        damping = Diagonal(self.damp / root, self.damp * root, rows, self.vectors)
        return damping.after(_map_of(self.penalty))

    @property
    def _copies(self) -> int:
        return self.ranks.layout()["ranks"] if self.ranks else 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.map.shape

    def map_at(self, iteration: int) -> Map:
        """That for this iteration, which alone decides, so that a resumed solve has the same bits.

        A short solve would not repay a copy by rows, so it is made once the solve has cost as much.
        """
        return self._by_rows if self.prefers_rows and iteration >= _COST_OF_A_COPY else self.map

    @cached_property
    def _by_rows(self) -> Map:
        copy = self._shared("rows", lambda: StoredMap(self.matrix.tocsr(), self.vectors, "A"))
        return evolve(self, A=copy).map

    # Its parts, applied to vectors.

    def factors(self) -> list[Factor]:
        return [factor for factor in (self.weights, self.scaling, self.penalty) if factor]

    def weigh(self, b: Vector) -> Vector:
        return b if self.weights is None else self.vectors.copy(self.weights.map.matvec(b))

    def scaled(self, y: Vector) -> Vector:
        """Py, which is y itself or else a new vector."""
        return y if self.scaling is None else self.vectors.copy(self.scaling.map.matvec(y))

    def scaled_adjoint(self, g: Vector) -> Vector:
        """Pᵀg, which the next product may overwrite."""
        return g if self.scaling is None else self.scaling.map.rmatvec(g)

    def misfits(self, bs: list[Vector], xs: list[Vector]) -> Iterator[tuple[Vector, Vector]]:
        """For each b and x, r = WAx − b and (WA)ᵀr. Each r may overwrite its b."""
        vectors, WA = self.vectors, self.weighted
        if len(xs) >= max(2, self.A.least_block or len(xs) + 1):
            images = zip(bs, WA.matmat(xs), strict=True)
            residuals = [vectors.combine(b, image, -1.0, 1.0) for b, image in images]
            yield from zip(residuals, WA.rmatmat(residuals), strict=True)
            return
        for b, x in zip(bs, xs, strict=True):
            residual = WA.forward(vectors.scale(b, -1.0), x)
            yield residual, WA.adjoint_after_forward(vectors.zeros(WA.shape[1]), residual)

    def idle_rows(self) -> int:
        """The rows, over all ranks, that are zero by their weight or are another rank's copy."""
        idle = self.weights.empty_rows() if self.weights else 0
        if self.penalty:
            idle += self.penalty.empty_rows() // self._copies
        return idle + (self._copies - 1) * (self.lower.shape[0] if self.lower else 0)

    # What can be read off a stored A.

    @property
    def matrix(self) -> Any:
        assert isinstance(self.A, StoredMap)
        return self.A.matrix

    @property
    def has_column_lengths(self) -> bool:
        return self.is_stored and (self.weights is None or self.weights.diagonal is not None)

    @property
    def column_lengths(self) -> Vector:
        """Those of WA over all ranks. They are rough where a sparse A has repeated entries."""
        return self._shared("lengths", lambda: self._lengths_of(self.matrix))

    @property
    def exact_column_lengths(self) -> Vector:
        if self.merged_matrix is self.matrix:
            return self.column_lengths
        return self._shared("exact lengths", lambda: self._lengths_of(self.merged_matrix))

    @property
    def merged_matrix(self) -> Any:
        """A, in which no two entries of a SciPy matrix share a place."""

        def merge() -> Any:
            check_structure(self.matrix, "A")
            return merged(self.matrix)

        return self._shared("merged", merge) if is_sparse(self.matrix) else self.matrix

    def _lengths_of(self, matrix: Any) -> Vector:
        vectors = self.vectors
        lengths = column_lengths(matrix, self.weights and self.weights.diagonal, vectors)
        if self.ranks is None:
            return lengths
        squares = self.ranks.sum(np.square(vectors.to_numpy(lengths), dtype=float))
        return vectors.real(vectors.from_numpy(np.sqrt(squares), "v"))

    def with_damping(self, lengths: Vector, damp: float) -> Vector:
        """Column lengths once damp·L is stacked below. An operator L counts as the identity."""
        if not damp:
            return lengths
        xp, lower = self.vectors.xp, self.penalty.column_lengths if self.penalty else None
        return xp.hypot(lengths, damp * (xp.ones_like(lengths) if lower is None else lower))

    def product_cost(self) -> int | None:
        """The multiply-adds of a product with A, on the average rank."""
        if not isinstance(self.A, StoredMap):
            return None
        entries = self.A.entry_count()
        return entries if self.ranks is None else int(np.mean(self.ranks.gather(entries)))

    def fingerprint(self) -> Fingerprint | None:
        """That of A. An operator's would cost a product."""
        if not self.is_stored:
            return None
        return fingerprint(self.A.matvec(sample(self.A.shape[1], self.vectors)), self.vectors)

    def where_not_finite(self) -> str:
        """Sentences on where A, or a stored factor, holds NaN or infinity."""
        maps = [self.A, *(factor.map for factor in self.factors())]
        found = [each.where_not_finite() for each in maps if isinstance(each, StoredMap)]
        return " ".join(filter(None, found))


def _map_of(factor: Factor | None) -> Map | None:
    return factor.map if factor else None


def forward_block(systems: Sequence[LinearSystem], vs: list[Vector]) -> list[Vector]:
    """Each system's product with its v, by one block product with the WA that they share."""
    xs = [system.scaled(v) for system, v in zip(systems, vs, strict=True)]
    images = _common_part(systems).matmat(xs)
    for j, system in enumerate(systems):
        if system.lower:
            images[j] = system.vectors.stacked(images[j], system.lower.matvec(xs[j]))
    return images


def adjoint_block(systems: Sequence[LinearSystem], us: list[Vector]) -> list[Vector]:
    """The same for the adjoints."""
    WA, vectors = _common_part(systems), systems[0].vectors
    uppers, lowers = zip(*(vectors.unstacked(u, WA.shape[0]) for u in us), strict=True)
    images = WA.rmatmat(list(uppers))
    for j, system in enumerate(systems):
        if system.lower:
            images[j] = images[j] + system.lower.rmatvec(lowers[j])
        if system.scaling:
            images[j] = vectors.copy(system.scaled_adjoint(images[j]))
    return images


def _common_part(systems: Sequence[LinearSystem]) -> Map:
    return systems[0].map if all(system.is_plain for system in systems) else systems[0].weighted
