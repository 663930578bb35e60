"""Two ways to learn the lengths of the Jacobian's columns from products."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import sqrt

import numpy as np
from attrs import define, field

from lsqsolve.nonlinear._effort import ENOUGH_PROBES, FEWEST_PROBES, Effort
from lsqsolve.nonlinear._entries import working
from lsqsolve.nonlinear._point import Point
from lsqsolve.nonlinear._scaling import are_uneven
from lsqsolve.operators._columns import column_lengths
from lsqsolve.operators._maps import Map
from lsqsolve.operators._matrices import as_map
from lsqsolve.protocol import Action
from lsqsolve.spaces._base import UVector, Vector, Vectors, VVector
from lsqsolve.spaces._mpi import MPIVectors
from lsqsolve.stepping._requests import Request


class Survey(ABC):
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
class Table(Survey):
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
class Sketch(Survey):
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


def new_survey(point: Point, effort: Effort, *, seed: int, is_needed: bool) -> Survey | None:
    """The survey that this point deserves, if it needs one or one would be cheap."""
    vectors = point.vectors
    if effort.should_tabulate():
        return Table(vectors=vectors, n=effort.n)
    probes = max(effort.spare_probes(), FEWEST_PROBES if is_needed else 0)
    if not probes:
        return None
    m, zeros = vectors.size(point.r), vectors.zeros(vectors.size(point.x))
    return Sketch(vectors=vectors, m=m, seed=seed, wanted=probes, root_sum=zeros)
