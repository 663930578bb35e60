"""Products with a list of vectors, and products that read only vectors of unit length."""

from collections.abc import Callable
from math import isfinite

from lsqsolve.krylov._golub_kahan import unit_factor
from lsqsolve.operators._maps import Function, Map
from lsqsolve.spaces._base import Vector, Vectors

Many = Callable[[list[Vector]], list[Vector]]


def as_columns(xs: list[Vector], vectors: Vectors) -> Vector:
    return vectors.xp.stack(xs).T  # each column stays contiguous


def in_one_block(product: Function, vectors: Vectors) -> Many:
    """Use a product that takes the columns of a matrix."""

    def many(xs: list[Vector]) -> list[Vector]:
        rows = product(as_columns(xs, vectors)).T
        return [vectors.copy(vectors.accept(rows[j, :], "a product")) for j in range(len(xs))]

    return many


def one_by_one(product: Function, vectors: Vectors) -> Many:
    return lambda xs: [vectors.copy(product(x)) for x in xs]


def many_at_unit_length(product: Many, role: str, size: int, vectors: Vectors) -> Many:
    """Scale the vectors that a product reads, which are like "u" or "v", to a length near 1.

    The factors are powers of two, so a linear product keeps its bits. A zero vector is not
    handed over: its image, of the given size, is known.
    """

    def factor(x: Vector) -> float:
        length = vectors.u_norm(x) if role == "u" else vectors.v_norm(x)
        if length == 0.0 and vectors.xp is not None:
            return 0.0
        return unit_factor(length, vectors) if isfinite(length) else 1.0

    def scaled(x: Vector, a: float) -> Vector:
        return x if a == 1.0 else vectors.scale(vectors.copy(x), a)

    def many(xs: list[Vector]) -> list[Vector]:
        factors = [factor(x) for x in xs]
        given = [scaled(x, a) for x, a in zip(xs, factors, strict=True) if a]
        images = iter(product(given) if given else ())
        return [scaled(next(images), 1.0 / a) if a else vectors.zeros(size) for a in factors]

    return many


def at_unit_length(linear: Map, shape: tuple[int, int], roles: str, vectors: Vectors) -> Map:
    """The same for a map. `roles` says what its rows and its columns are like, such as "uv"."""

    def single(product: Function, role: str, size: int) -> Function:
        many = many_at_unit_length(lambda xs: [product(xs[0])], role, size, vectors)
        return lambda x: many([x])[0]

    return Map(
        single(linear.matvec, roles[1], shape[0]), single(linear.rmatvec, roles[0], shape[1])
    )
