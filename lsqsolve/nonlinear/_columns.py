"""The lengths of J's columns from products, and how many products a point deserves."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import sqrt

import numpy as np
from attrs import define, field

from lsqsolve.nonlinear._entries import working
from lsqsolve.nonlinear._evaluation import Evaluation
from lsqsolve.nonlinear._region import TrialReport
from lsqsolve.nonlinear._scaling import are_uneven
from lsqsolve.operators._columns import column_lengths
from lsqsolve.operators._maps import Map
from lsqsolve.operators._matrices import as_map
from lsqsolve.protocol import Action
from lsqsolve.spaces._base import UVector, Vector, Vectors, VVector
from lsqsolve.spaces._mpi import MPIVectors
from lsqsolve.stepping._requests import Request

FEW_VARIABLES = 10  # so few that a table of J costs no more than a sketch and one rough solve
FEWEST_PROBES, ENOUGH_PROBES = 4, 16  # to tell whether the columns are uneven, and to scale them

_MOST_TABULATED = 256
_TABLE_BYTES = 128 << 20
_PRODUCTS_PER_PROBE = 8
_LOOSEST, _TIGHTEST, _DECISIVE = 0.03, 1e-4, 1e-5


@define(eq=False, repr=False, kw_only=True)
class Effort:
    """Decides from counts and sizes alone, so that runs repeat."""

    n: int  # over all ranks
    table_bytes: int | None  # None where J cannot be tabulated
    last_cost: int = 0  # the products of the last subproblem, had J not been tabulated
    tolerance: float = _LOOSEST

    @property
    def is_small(self) -> bool:
        """Whether the problem would be solved exactly, at n products a point, if it proved hard."""
        return self.n <= _MOST_TABULATED

    def should_tabulate(self) -> bool:
        if self.table_bytes is None or self.table_bytes > _TABLE_BYTES:
            return False
        return self.n <= FEW_VARIABLES or self.n <= min(self.last_cost, _MOST_TABULATED)

    def spare_probes(self) -> int:
        """The size of a sketch that would be cheap beside the subproblem, or 0 if none is."""
        if self.n <= FEW_VARIABLES:
            return ENOUGH_PROBES
        spare = self.last_cost // _PRODUCTS_PER_PROBE
        return min(spare, 2 * ENOUGH_PROBES) if spare >= ENOUGH_PROBES // 2 else 0

    def is_exact(self, is_stored: bool) -> bool:
        """Whether to solve to the level of rounding, because that costs next to nothing."""
        return self.n <= (_MOST_TABULATED if is_stored else FEW_VARIABLES)

    def stop_relative(self, *, is_stored: bool, decisive: bool) -> float:
        if self.is_exact(is_stored):
            return 0.0
        return _DECISIVE if decisive else self.tolerance

    def learn(self, report: TrialReport) -> None:
        """Solve the next model as accurately as this one foretold ‖r‖ (Eisenstat and Walker)."""
        miss = abs(sqrt(max(1.0 - report.actual, 0.0)) - sqrt(1.0 - report.predicted_reduction))
        self.tolerance = min(max(miss, _TIGHTEST), _LOOSEST)


class ColumnNormEstimator(ABC):
    @property
    @abstractmethod
    def is_complete(self) -> bool: ...

    @abstractmethod
    def request(self) -> Request: ...

    @abstractmethod
    def take(self, product: Vector) -> None: ...

    @abstractmethod
    def lengths(self) -> VVector: ...


@define(eq=False, repr=False, kw_only=True)
class DenseJacobian(ColumnNormEstimator):
    """J itself, from one product for each column. It then answers all further products."""

    vectors: Vectors
    n: int
    columns: list[UVector] = field(factory=list)

    @property
    def is_complete(self) -> bool:
        return len(self.columns) == self.n

    def request(self) -> Request:
        unit = np.zeros(self.n)
        unit[len(self.columns)] = 1.0
        return Request(Action.FORWARD, self.vectors.from_numpy(unit, "v"))

    def take(self, product: UVector) -> None:
        self.columns.append(product)

    def lengths(self) -> VVector:
        return working(self.vectors, column_lengths(self._matrix, None, self.vectors))

    def product(self, request: Request) -> Vector:
        multiply = self._map.matvec if request.action is Action.FORWARD else self._map.rmatvec
        return multiply(request.vector)

    @cached_property
    def _matrix(self) -> Vector:
        return self.vectors.xp.stack(self.columns, axis=1)

    @cached_property
    def _map(self) -> Map:
        return as_map(self._matrix, self.vectors, "the Jacobian")


@define(eq=False, repr=False, kw_only=True)
class Sketch(ColumnNormEstimator):
    """Estimates from products Jᵀz with Gaussian z, whose entry j has the variance ‖Jeⱼ‖²."""

    vectors: Vectors
    m: int
    seed: int
    wanted: int
    root_sum: VVector  # of the squares of the products so far
    taken: int = 0
    looks_uneven: bool = False

    @property
    def is_complete(self) -> bool:
        """Uneven lengths will be used for scaling, so they are estimated better."""
        if self.taken < self.wanted:
            return False
        return self.taken >= ENOUGH_PROBES or not self.looks_uneven

    def request(self) -> Request:
        piece = self.vectors.ranks.u_rank if isinstance(self.vectors, MPIVectors) else 0
        z = np.random.default_rng([self.seed, self.taken, piece]).standard_normal(self.m)
        return Request(Action.ADJOINT, self.vectors.from_numpy(z, "u"))

    def take(self, product: VVector) -> None:
        xp = self.vectors.xp
        self.root_sum = working(self.vectors, xp.hypot(xp.abs(self.root_sum), xp.abs(product)))
        self.taken += 1
        if self.taken == self.wanted:
            self.looks_uneven = are_uneven(self.vectors, self.root_sum)

    def lengths(self) -> VVector:
        return self.root_sum / sqrt(self.taken)


def new_estimator(
    point: Evaluation, effort: Effort, *, seed: int, is_needed: bool
) -> ColumnNormEstimator | None:
    """The survey that this point deserves, if it needs one or one would be cheap."""
    vectors = point.vectors
    if effort.should_tabulate():
        return DenseJacobian(vectors=vectors, n=effort.n)
    probes = max(effort.spare_probes(), FEWEST_PROBES if is_needed else 0)
    if not probes:
        return None
    m, zeros = vectors.size(point.r), vectors.zeros(vectors.size(point.x))
    return Sketch(vectors=vectors, m=m, seed=seed, wanted=probes, root_sum=zeros)
