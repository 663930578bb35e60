"""Arithmetic on vectors, entry by entry. Every result is new, and of the working type."""

import numpy as np

from lsqsolve.spaces._base import Vector, Vectors, VVector


def working(vectors: Vectors, x: Vector) -> Vector:
    return vectors.accept(x, "a vector")


def larger(vectors: Vectors, a: Vector, b: Vector) -> Vector:
    """max(|a|, |b|)."""
    xp = vectors.xp
    return working(vectors, xp.maximum(xp.abs(a), xp.abs(b)))


def only(vectors: Vectors, flags: Vector, a: Vector) -> Vector:
    """a where the flags are set, and 0 elsewhere."""
    xp = vectors.xp
    return working(vectors, xp.where(flags, a, 0.0 if xp is np else xp.zeros_like(a)))


def reciprocal(vectors: Vectors, a: Vector) -> Vector:
    """1/|a|, and 0 where that is out of range."""
    inverse = 1.0 / vectors.xp.abs(a)
    return only(vectors, vectors.xp.isfinite(inverse), inverse)


def count(vectors: Vectors, flags: Vector) -> int:
    """How many of the flags on the entries of x are set, on all ranks."""
    if vectors.xp is np and not vectors.distributed:
        return int(np.count_nonzero(flags))
    ones = working(vectors, vectors.xp.astype(flags, vectors.xp.float32))
    return round(dot_v(vectors, ones, ones))


def exceeds(vectors: Vectors, a: Vector, bound: Vector) -> Vector:
    """Flags for the entries in which |a| ≤ |bound| does not hold."""
    return ~(vectors.xp.abs(a) <= vectors.xp.abs(bound))


def irregular(vectors: Vectors, sizes: VVector) -> VVector:
    """A fixed vector without a pattern, each of whose entries is half to all of its size."""
    rng, n = np.random.default_rng(0), vectors.size(sizes)
    return sizes * vectors.from_numpy(rng.uniform(0.5, 1.0, n) * rng.choice([-1.0, 1.0], n), "v")


def dot_u(vectors: Vectors, a: Vector, b: Vector) -> float:
    """The real part of ⟨a, b⟩, for vectors like r."""
    return vectors.read([vectors.dot(a, b, 1.0, 1.0)], ())[0]


def dot_v(vectors: Vectors, a: Vector, b: Vector) -> float:
    """The real part of ⟨a, b⟩, for vectors like x."""
    return vectors.read((), [vectors.dot(a, b, 1.0, 1.0)])[0]
