"""Linear maps on the solver's own vectors, and ways to make one of others."""

from collections.abc import Callable
from math import isfinite
from operator import add
from typing import Any

import numpy as np

from lsqsolve.krylov._golub_kahan import unit_factor
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._ranks import Ranks

Function = Callable[[Vector], Vector]
BlockProduct = Callable[[list[Vector]], list[Vector]]


class Map:
    """A matrix M, of this shape on this rank, as the products that can be formed with it.

    A subclass gives `matvec` and `rmatvec`, and replaces the others where it has a faster way.
    """

    least_block: int | None = None  # the fewest vectors for which `matmat` pays, if it ever does
    sweeps = False  # whether `forward` also forms the product for `adjoint_after_forward`
    is_singular = False  # whether a P is known not to reach all of x
    diagonal: Vector | None = None  # the entries of an M that is known to be diagonal

    def __init__(self, shape: tuple[int, int], vectors: Vectors) -> None:
        self.shape, self.vectors = shape, vectors

    def matvec(self, v: Vector) -> Vector:
        """Mv, perhaps in a buffer that the next call overwrites."""
        raise NotImplementedError

    def rmatvec(self, u: Vector) -> Vector:
        """Mᵀu, likewise."""
        raise NotImplementedError

    def matmat(self, vs: list[Vector]) -> list[Vector]:
        """A new vector Mv for each v."""
        return [self.vectors.copy(self.matvec(v)) for v in vs]

    def rmatmat(self, us: list[Vector]) -> list[Vector]:
        return [self.vectors.copy(self.rmatvec(u)) for u in us]

    # What a solver asks for. An update that raises has changed nothing.

    def forward(self, u: Vector, v: Vector) -> Vector:
        """u := u + Mv."""
        return self.vectors.combine(u, self.matvec(v), 1.0, 1.0)

    def adjoint(self, v: Vector, u: Vector) -> Vector:
        """v := v + Mᵀu."""
        return self.vectors.combine(v, self.rmatvec(u), 1.0, 1.0)

    adjoint_after_forward = adjoint  # for the very u that `forward` returned last

    @property
    def real_sides(self) -> tuple[bool, bool]:
        """Whether u, and whether v, has proved to be real in a complex problem."""
        return False, False

    def after(self, first: "Map | None") -> "Map":
        """M·first, where None is the identity."""
        return self if first is None else _Composed(self, first)


class Diagonal(Map):
    def __init__(self, entries: Vector, conjugates: Vector, size: int, vectors: Vectors) -> None:
        """Either may be one number, for a multiple of the identity."""
        super().__init__((size, size), vectors)
        self.diagonal, self._conjugates = entries, conjugates

    def matvec(self, v: Vector) -> Vector:
        return self.diagonal * v

    def rmatvec(self, u: Vector) -> Vector:
        return self._conjugates * u


class _Composed(Map):
    def __init__(self, second: Map, first: Map) -> None:
        super().__init__((second.shape[0], first.shape[1]), second.vectors)
        self._second, self._first, self.sweeps = second, first, second.sweeps

    def matvec(self, v: Vector) -> Vector:
        return self._second.matvec(self._first.matvec(v))

    def rmatvec(self, u: Vector) -> Vector:
        return self._first.rmatvec(self._second.rmatvec(u))

    def matmat(self, vs: list[Vector]) -> list[Vector]:
        return self._second.matmat(self._first.matmat(vs))

    def rmatmat(self, us: list[Vector]) -> list[Vector]:
        return self._first.rmatmat(self._second.rmatmat(us))

    def forward(self, u: Vector, v: Vector) -> Vector:
        return self._second.forward(u, self._first.matvec(v))

    def adjoint_after_forward(self, v: Vector, u: Vector) -> Vector:
        if not self.sweeps:
            return self.adjoint(v, u)
        zeros = self.vectors.zeros(self._second.shape[1])
        return self._first.adjoint(v, self._second.adjoint_after_forward(zeros, u))


class Stacked(Map):
    """[upper; lower]."""

    def __init__(self, upper: Map, lower: Map) -> None:
        super().__init__((upper.shape[0] + lower.shape[0], upper.shape[1]), upper.vectors)
        self._upper, self._lower, self.sweeps = upper, lower, upper.sweeps

    def matvec(self, v: Vector) -> Vector:
        return self.forward(self.vectors.zeros(self.shape[0]), v)

    def rmatvec(self, u: Vector) -> Vector:
        return self.adjoint(self.vectors.zeros(self.shape[1]), u)

    def matmat(self, vs: list[Vector]) -> list[Vector]:
        return list(map(self.vectors.stacked, self._upper.matmat(vs), self._lower.matmat(vs)))

    def rmatmat(self, us: list[Vector]) -> list[Vector]:
        tops, bottoms = zip(
            *(self.vectors.unstacked(u, self._upper.shape[0]) for u in us), strict=True
        )
        return list(map(add, self._upper.rmatmat(list(tops)), self._lower.rmatmat(list(bottoms))))

    def forward(self, u: Vector, v: Vector) -> Vector:
        vectors, m = self.vectors, self._upper.shape[0]
        top, bottom = vectors.unstacked(u, m)
        bottom = bottom + self._lower.matvec(v)
        top = self._upper.forward(top, v)
        if vectors.xp is not np:
            return vectors.assign(u, vectors.stacked(top, bottom), "u")
        u[m:] = bottom
        return u

    def adjoint(self, v: Vector, u: Vector, *, swept: bool = False) -> Vector:
        upper, (top, bottom) = self._upper, self.vectors.unstacked(u, self._upper.shape[0])
        back = self._lower.rmatvec(bottom)
        v = (upper.adjoint_after_forward if swept else upper.adjoint)(v, top)
        return self.vectors.combine(v, back, 1.0, 1.0)

    def adjoint_after_forward(self, v: Vector, u: Vector) -> Vector:
        return self.adjoint(v, u, swept=True)


class Variant(Map):
    """The same matrix as a plain map, of which a subclass replaces some products."""

    def __init__(self, plain: Map) -> None:
        super().__init__(plain.shape, plain.vectors)
        self._plain = plain

    def matvec(self, v: Vector) -> Vector:
        return self._plain.matvec(v)

    def rmatvec(self, u: Vector) -> Vector:
        return self._plain.rmatvec(u)

    def matmat(self, vs: list[Vector]) -> list[Vector]:
        return self._plain.matmat(vs)

    def rmatmat(self, us: list[Vector]) -> list[Vector]:
        return self._plain.rmatmat(us)


class Sweeping(Variant):
    """A map with a function that takes (u, v) to (z, Mᵀz), where z = u + Mv."""

    sweeps = True

    def __init__(self, plain: Map, sweep: Callable[[Vector, Vector], Any]) -> None:
        super().__init__(plain)
        self._sweep, self._held = sweep, None

    def forward(self, u: Vector, v: Vector) -> Vector:
        z, self._held = self._sweep(u, v)
        return self.vectors.assign(u, z, "u")

    def adjoint_after_forward(self, v: Vector, u: Vector) -> Vector:
        return self.vectors.combine(v, self._held, 1.0, 1.0)


class OverRanks(Map):
    """A matrix of which each rank holds some rows."""

    def __init__(self, mine: Map, ranks: Ranks) -> None:
        super().__init__(mine.shape, mine.vectors)
        self._mine, self._ranks, self.sweeps = mine, ranks, mine.sweeps

    def matvec(self, v: Vector) -> Vector:
        return self._mine.matvec(v)

    def rmatvec(self, u: Vector) -> Vector:
        return self._summed(self._mine.adjoint, u)

    def forward(self, u: Vector, v: Vector) -> Vector:
        return self._mine.forward(u, v)

    def adjoint_after_forward(self, v: Vector, u: Vector) -> Vector:
        return self.vectors.combine(v, self._summed(self._mine.adjoint_after_forward, u), 1.0, 1.0)

    def _summed(self, update: Callable[[Vector, Vector], Vector], u: Vector) -> Vector:
        vectors = self.vectors
        share = vectors.to_numpy(update(vectors.zeros(self.shape[1]), u))
        return vectors.from_numpy(self._ranks.sum(share), "v")


class AtUnitLength(Variant):
    """A map that is handed only vectors of a length near 1.

    The factors are powers of two, so a linear product keeps its bits. A zero vector is not handed
    over, since its image is known. `roles` says what the rows and the columns are like, as "uv".
    """

    def __init__(self, plain: Map, roles: str) -> None:
        super().__init__(plain)
        self._roles = roles

    def matvec(self, v: Vector) -> Vector:
        return self._through(lambda vs: [self._plain.matvec(*vs)], [v], axis=1)[0]

    def rmatvec(self, u: Vector) -> Vector:
        return self._through(lambda us: [self._plain.rmatvec(*us)], [u], axis=0)[0]

    def matmat(self, vs: list[Vector]) -> list[Vector]:
        return self._through(self._plain.matmat, vs, axis=1)

    def rmatmat(self, us: list[Vector]) -> list[Vector]:
        return self._through(self._plain.rmatmat, us, axis=0)

    def _through(self, product: BlockProduct, xs: list[Vector], axis: int) -> list[Vector]:
        vectors, size = self.vectors, self.shape[1 - axis]

        def factor(x: Vector) -> float:
            length = vectors.u_norm(x) if self._roles[axis] == "u" else vectors.v_norm(x)
            if length == 0.0 and vectors.xp is not None:
                return 0.0
            return unit_factor(length, vectors) if isfinite(length) else 1.0

        def scaled(x: Vector, a: float) -> Vector:
            return x if a == 1.0 else vectors.scale(vectors.copy(x), a)

        factors = [factor(x) for x in xs]
        given = [scaled(x, a) for x, a in zip(xs, factors, strict=True) if a]
        images = iter(product(given) if given else ())
        return [scaled(next(images), 1.0 / a) if a else vectors.zeros(size) for a in factors]


def as_columns(xs: list[Vector], vectors: Vectors) -> Vector:
    return vectors.xp.stack(xs).T  # each column stays contiguous


def by_columns(product: Function, xs: list[Vector], vectors: Vectors) -> list[Vector]:
    """Apply a product that takes the columns of a matrix."""
    rows = product(as_columns(xs, vectors)).T
    if vectors.is_mutable:  # one copy for all, of which each vector is a stretch
        whole, size = vectors.accept(vectors.xp.reshape(rows, (-1,)), "a product"), rows.shape[1]
        whole = vectors.copy(whole)
        return [whole[j * size : (j + 1) * size] for j in range(len(xs))]
    return [vectors.copy(vectors.accept(rows[j, :], "a product")) for j in range(len(xs))]
