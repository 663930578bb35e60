"""Arithmetic on vectors like x, entry by entry. Every result is new, and of the working type."""

from lsqsolve.spaces._base import Vector, Vectors


def working(vectors: Vectors, x: Vector) -> Vector:
    return vectors.accept(x, "a vector")


def larger(vectors: Vectors, a: Vector, b: Vector) -> Vector:
    """max(|a|, |b|)."""
    xp = vectors.xp
    return working(vectors, xp.maximum(xp.abs(a), xp.abs(b)))


def reciprocal(vectors: Vectors, a: Vector) -> Vector:
    """1/|a|, and 0 where that is out of range."""
    xp = vectors.xp
    inverse = 1.0 / xp.abs(a)
    return working(vectors, xp.where(xp.isfinite(inverse), inverse, xp.zeros_like(inverse)))


def count(vectors: Vectors, flags: Vector) -> float:
    """How many of the flags are set, on all ranks."""
    ones = working(vectors, vectors.xp.astype(flags, vectors.xp.float32))
    return vectors.v_norm(ones) ** 2


def all_within(vectors: Vectors, a: Vector, bound: Vector) -> bool:
    """Whether |a| ≤ |bound| in every entry."""
    xp = vectors.xp
    return not count(vectors, ~(xp.abs(a) <= xp.abs(bound)))


def dot_u(vectors: Vectors, a: Vector, b: Vector) -> float:
    """The real part of ⟨a, b⟩, for vectors like r."""
    return vectors.read([vectors.dot(a, b, 1.0, 1.0)], ())[0]


def dot_v(vectors: Vectors, a: Vector, b: Vector) -> float:
    """The real part of ⟨a, b⟩, for vectors like x."""
    return vectors.read((), [vectors.dot(a, b, 1.0, 1.0)])[0]
