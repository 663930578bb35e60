"""The lengths of J's columns from products, and how many products a point deserves."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np
from attrs import define, field

from lsqsolve.nonlinear._entries import working
from lsqsolve.nonlinear._evaluation import Evaluation
from lsqsolve.nonlinear._region import TrialReport
from lsqsolve.nonlinear._scaling import UNEVEN, spread
from lsqsolve.operators._matrices import as_map
from lsqsolve.protocol import Action
from lsqsolve.spaces._base import UVector, Vector, Vectors, VVector
from lsqsolve.spaces._mpi import MPIVectors
from lsqsolve.stepping._requests import Request

FEW_VARIABLES = 10  # so few that forming J costs no more than a sketch and one rough solve

_FEWEST_PROBES, _ENOUGH_PROBES = 4, 16  # to tell whether the columns are uneven, and to scale them
_MOST_TABULATED = 256
_TABLE_BYTES = 128 << 20
_SVD_WORK = 1 << 23  # m·n², at which an SVD takes some milliseconds, as a Krylov solve does
_LOOSEST, _TIGHTEST, _DECISIVE = 0.03, 1e-4, 1e-5  # tolerances on a subproblem's gradient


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


@define(eq=False, repr=False, kw_only=True, slots=False)
class DenseJacobian(ColumnNormEstimator):
    """J itself, from one product for each column. It then answers all further products."""

    vectors: Vectors
    n: int
    columns: Any = field(factory=list)  # a list of them, or the rows of a NumPy array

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
        return self.vectors.from_numpy(np.array(list(map(self.vectors.u_norm, self.columns))), "v")

    def product(self, request: Request) -> Vector:
        is_forward, vector = request.action is Action.FORWARD, request.vector
        if self.vectors.xp is np:
            return self.on_host @ vector if is_forward else vector @ self.on_host.conj()
        return (self._map.matvec if is_forward else self._map.rmatvec)(vector)

    @cached_property
    def on_host(self) -> Any:
        is_list = isinstance(self.columns, list)
        return (
            np.array(list(map(self.vectors.to_numpy, self.columns))) if is_list else self.columns
        ).T

    @cached_property
    def _map(self) -> Any:
        return as_map(self.vectors.xp.stack(self.columns, axis=1), self.vectors, "the Jacobian")


@define(eq=False, repr=False, kw_only=True)
class RandomProbes(ColumnNormEstimator):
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
        return self.taken >= _ENOUGH_PROBES or not self.looks_uneven

    def request(self) -> Request:
        piece = self.vectors.ranks.u_rank if isinstance(self.vectors, MPIVectors) else 0
        z = np.random.default_rng([self.seed, self.taken, piece]).standard_normal(self.m)
        return Request(Action.ADJOINT, self.vectors.from_numpy(z, "u"))

    def take(self, product: VVector) -> None:
        vectors, xp = self.vectors, self.vectors.xp
        self.root_sum = working(vectors, xp.hypot(xp.abs(self.root_sum), xp.abs(product)))
        self.taken += 1
        if self.taken == self.wanted:
            self.looks_uneven = spread(vectors, self.root_sum) > UNEVEN

    def lengths(self) -> VVector:
        return self.root_sum / sqrt(self.taken)


@define(eq=False, repr=False, kw_only=True)
class Effort:
    """Decides from counts and sizes alone, so that runs repeat."""

    n: int  # over all ranks
    table_bytes: int | None  # of a dense J, or None where it may not be formed
    last_cost: int = 0  # the products of the last subproblem, had J not been formed
    tolerance: float = _LOOSEST

    @property
    def is_small(self) -> bool:
        """Whether the problem would be solved exactly, at n products a point, if it proved hard."""
        return self.n <= _MOST_TABULATED

    @property
    def is_nearly_linear(self) -> bool:
        return self.tolerance <= _TIGHTEST

    def can_factorise(self, m: int) -> bool:
        return self.table_bytes is not None and self.is_small and m * self.n**2 <= _SVD_WORK

    def estimator(
        self, point: Evaluation, *, seed: int, is_needed: bool
    ) -> ColumnNormEstimator | None:
        """The estimator that this point deserves, if it needs one or one would be cheap."""
        vectors, is_few = point.vectors, self.n <= FEW_VARIABLES
        fits = self.table_bytes is not None and self.table_bytes <= _TABLE_BYTES
        if fits and (is_few or (self.is_small and self.n <= self.last_cost)):
            return DenseJacobian(vectors=vectors, n=self.n)
        if is_few or self.last_cost >= _FEWEST_PROBES * _ENOUGH_PROBES:
            probes = _ENOUGH_PROBES
        elif is_needed:
            probes = _FEWEST_PROBES
        else:
            return None
        m, zeros = vectors.size(point.r), vectors.zeros(vectors.size(point.x))
        return RandomProbes(vectors=vectors, m=m, seed=seed, wanted=probes, root_sum=zeros)

    def is_exact(self, is_stored: bool) -> bool:
        """Whether to solve to the level of rounding, because that costs next to nothing."""
        return self.n <= (_MOST_TABULATED if is_stored else FEW_VARIABLES)

    def stop_relative(self, *, is_stored: bool, decisive: bool) -> float:
        if self.is_exact(is_stored):
            return 0.0
        return _DECISIVE if decisive else self.tolerance

    def learn(self, report: TrialReport, cost: int | None) -> None:
        """Solve the next model as accurately as this one foretold ‖r‖ (Eisenstat and Walker).

        Where r stays large, any model foretells it well. So the miss in the reduction counts too.
        """
        actual, predicted = report.actual_reduction, report.predicted_reduction
        miss = sqrt(max(1.0 - actual, 0.0)) - sqrt(max(1.0 - predicted, 0.0))
        self.last_cost = self.last_cost if cost is None else cost
        self.tolerance = min(max(abs(miss), abs(report.ratio - 1.0), _TIGHTEST), _LOOSEST)
