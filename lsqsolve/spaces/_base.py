"""The vector operations that the solvers are written in."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from math import frexp, ldexp, sqrt
from typing import Annotated, Any

import numpy as np

from lsqsolve.spaces._dtypes import DType, working_dtype
from lsqsolve.spaces._ranks import Ranks

Vector = Any
Scalar = Any  # a number that may still be on a device, or one rank's share of a sum
Sums = tuple[float, ...] | None  # of an update, or None where they do not come for free
UVector = Annotated[Vector, "u"]  # as long as b
VVector = Annotated[Vector, "v"]  # as long as x
HostArray = Annotated[np.ndarray[Any, Any], "host"]  # of any shape, in double precision


@cache
def _limits(dtype: DType) -> tuple[float, float, float, int]:
    facts = np.finfo(dtype)
    return float(facts.eps), float(facts.tiny), float(facts.max), facts.maxexp


class Vectors:
    """Operations on one kind of vector, in one dtype.

    An operation that changes a vector returns it, and may or may not have worked in place.
    Sums come back as `Scalar`s, and become floats only in `read`, many at a time.
    """

    distributed = False
    ranks: Ranks | None = None  # those that share the vectors, under MPI
    is_mutable = True  # False if no function can write to a vector that it is given
    xp: Any = None  # the array namespace, if the vectors are arrays

    def __init__(self, dtype: DType) -> None:
        self.dtype = dtype
        self.deferred = True  # False if a Scalar is already a float, so that `read` may be skipped
        self.is_complex = dtype.kind == "c"
        self.eps, tiny, self.huge, self._max_exponent = _limits(dtype)
        self._low, self._high = tiny / self.eps**2, self.huge * self.eps
        # Two computations of one quantity agree to this, in whatever order they were summed.
        self.agreement: float = self.eps ** (2 / 3)

    def zeros(self, n: int) -> Vector:
        raise NotImplementedError

    def size(self, x: Vector) -> int:
        raise NotImplementedError

    def gather(self, value: Any) -> list[Any]:
        """The value on each rank. It is collective."""
        return self.ranks.gather(value) if self.ranks else [value]

    def copy(self, x: Vector) -> Vector:
        raise NotImplementedError

    def scale(self, y: Vector, a: float) -> Vector:
        """y := ay."""
        raise NotImplementedError

    def combine(self, y: Vector, x: Vector, b: float, a: float) -> Vector:
        """y := by + ax. With b = 0 the old y is not read."""
        raise NotImplementedError

    def inner(self, x: Vector, y: Vector) -> Scalar:
        """⟨x, y⟩, conjugating x."""
        raise NotImplementedError

    def accept(self, value: Any, name: str, size: int | None = None) -> Vector:
        """Check a caller's vector and bring it to the working type, without a needless copy."""
        raise NotImplementedError

    def to_numpy(self, x: Vector) -> np.ndarray[Any, Any]:
        raise NotImplementedError

    def from_numpy(self, values: np.ndarray[Any, Any], role: str) -> Vector:
        """The reverse of `to_numpy`, for a vector like "u" or like "v"."""
        raise NotImplementedError

    def probe(self, x: Vector, a: float) -> Scalar:
        """The inner product of ax with a fixed, irregular vector."""
        raise NotImplementedError

    def add_squares(self, total: Vector, w: Vector, a: float) -> Vector:
        """total := total + |aw|², entry by entry."""
        raise NotImplementedError

    def roots(self, total: Vector, a: float) -> Vector:
        """A new real vector a√total."""
        raise NotImplementedError

    def place(self) -> dict[str, Any]:
        """Where these vectors live, for a checkpoint's header."""
        return {"library": "numpy"}

    def on_device(self) -> AbstractContextManager[Any]:
        """A context in which `xp` works where these vectors live, if its library must be told."""
        return nullcontext()

    def unobserved(self) -> AbstractContextManager[Any]:
        """A context in which the caller sees only the vectors that are passed to `lend`."""
        return nullcontext()

    def lend(self, x: Vector) -> None:
        """Note that x will be held elsewhere, so that an update must not delete it."""

    def product_eps(self) -> float:
        """The precision of the caller's products, as far as it shows. It may be below our own."""
        return self.eps

    def assign(self, y: Vector, value: Any, name: str) -> Vector:
        """y := a caller's vector, which is never written to afterwards."""
        if value is y:
            return y
        return self.combine(y, self.accept(value, name, self.size(y)), 0.0, 1.0)

    def stacked(self, upper: Vector, lower: Vector) -> Vector:
        """A new array that holds one vector after the other."""
        return self.xp.concat([upper, lower])

    def unstacked(self, x: Vector, m: int) -> tuple[Vector, Vector]:
        """The first m entries of an array and any others, as views if the library has them."""
        return x[:m], x[m:] if m < self.size(x) else None

    def real(self, value: Scalar) -> Scalar:
        return value.real

    def square(self, x: Vector) -> Scalar:
        return self.real(self.inner(x, x))

    def dot(self, x: Vector, y: Vector, a: float, b: float) -> Scalar:
        """The real part of ⟨ax, by⟩. The factors keep it in range, and are nearly always 1."""
        x = x if a == 1.0 else self.scale(self.copy(x), a)
        y = y if b == 1.0 else self.scale(self.copy(y), b)
        return self.real(self.inner(x, y))

    def subtract(self, y: Vector, x: Vector, a: Scalar) -> Vector:
        """y := y − ax, for an `a` that came from `inner`."""
        return self.combine(y, x, 1.0, -a)

    def _step_along(
        self, h: Vector, x: Vector, w: Vector, lag: float, step: float
    ) -> tuple[Vector, Vector]:
        """h := lag·h + w, and then x := x + step·h."""
        h = self.combine(h, w, lag, 1.0)
        return h, self.combine(x, h, 1.0, step)

    def _next_direction(
        self, w: Vector, v: Vector, carry: float, v_unit: float, next_v_scale: float
    ) -> tuple[Vector, Vector]:
        """w := carry·w + v_unit·v, and then v := next_v_scale·v."""
        w = self.combine(w, v, carry, v_unit)
        return w, v if next_v_scale == 1.0 else self.scale(v, next_v_scale)

    def advance_lsqr(
        self,
        x: Vector,
        w: Vector,
        v: Vector,
        step: float,
        carry: float,
        v_unit: float,
        next_v_scale: float,
        x_scale: float,
    ) -> tuple[Vector, Vector, Vector, Sums]:
        """The kernel of that name."""
        x = self.combine(x, w, 1.0, step)
        w, v = self._next_direction(w, v, carry, v_unit, next_v_scale)
        return x, w, v, None

    def advance_lsmr(
        self,
        x: Vector,
        w: Vector,
        h: Vector,
        v: Vector,
        lag: float,
        step: float,
        carry: float,
        v_unit: float,
        next_v_scale: float,
        x_scale: float,
    ) -> tuple[Vector, Vector, Vector, Vector, Sums]:
        """The kernel of that name."""
        h, x = self._step_along(h, x, w, lag, step)
        w, v = self._next_direction(w, v, carry, v_unit, next_v_scale)
        return x, w, h, v, None

    def advance_pair(
        self,
        x: Vector,
        w: Vector,
        neighbour_x: Vector,
        neighbour_w: Vector,
        v: Vector,
        step: float,
        carry: float,
        neighbour_step: float,
        neighbour_carry: float,
        v_unit: float,
        next_v_scale: float,
    ) -> tuple[Vector, Vector, Vector, Vector, Vector]:
        """The kernel of that name."""
        neighbour_x, neighbour_w, v, _ = self.advance_lsqr(
            neighbour_x, neighbour_w, v, neighbour_step, neighbour_carry, v_unit, 1.0, 1.0
        )
        x, w, v, _ = self.advance_lsqr(x, w, v, step, carry, v_unit, next_v_scale, 1.0)
        return x, w, neighbour_x, neighbour_w, v

    def fetch(self, values: Sequence[Scalar]) -> list[Any]:
        """Bring scalars to the host, in one transfer."""
        return list(values)

    def read(self, on_u: Sequence[Scalar], on_v: Sequence[Scalar]) -> list[float]:
        """Complete real sums over vectors like u, and over vectors like v, all at once."""
        return self.fetch((*on_u, *on_v))

    def exchange_signal(self, signal: int) -> int:
        """Leave a signal for the next `read` to carry, and return the one the last read brought."""
        return signal

    def is_safe(self, square: float) -> bool:
        """Whether a sum of squares has lost nothing to underflow, and is far from overflow."""
        return self._low < square < self._high

    def u_norm(self, u: Vector) -> float:
        """The length of a vector like u, free of overflow and underflow."""
        return self.root(self.read([self.square(u)], ())[0], u, None)

    def v_norm(self, v: Vector) -> float:
        return self.root(self.read((), [self.square(v)])[0], None, v)

    def norm(self, on_u: Vector = None, on_v: Vector = None) -> float:
        """The joint length of the vectors given."""
        if on_u is None or on_v is None:
            return self.v_norm(on_v) if on_u is None else self.u_norm(on_u)
        return self.root(self._joint_square(on_u, on_v, 1.0), on_u, on_v)

    def root(self, square: float, on_u: Vector, on_v: Vector) -> float:
        """That length, from a sum of squares that has been read already, if it can be trusted."""
        if self.is_safe(square):
            return sqrt(square)
        boost = ldexp(1.0, (1 if square <= 1.0 else -1) * (self._max_exponent * 3 // 5))
        return sqrt(self._joint_square(on_u, on_v, boost)) / boost

    def _joint_square(self, on_u: Vector, on_v: Vector, a: float) -> float:
        u_sums, v_sums = ([] if x is None else [self.dot(x, x, a, a)] for x in (on_u, on_v))
        return sum(self.read(u_sums, v_sums))

    def normaliser(self, length: float) -> float:
        """The power of two that brings a length nearest to 1."""
        limit = self._max_exponent - 3
        return ldexp(1.0, max(-limit, min(-frexp(length)[1], limit)))

    def fingerprint(self, x: Vector) -> tuple[float, float]:
        """The length of a vector like u, and a number that depends on its direction."""
        length = self.norm(x)
        if not 0.0 < length <= self.huge:
            return length, 0.0
        a = self.normaliser(length)
        return length, self.read([self.probe(x, a)], ())[0] / (a * length)

    def same_fingerprint(self, one: Sequence[float], other: Sequence[float]) -> bool:
        """Whether two vectors are the same but for rounding."""
        return (
            abs(one[0] - other[0]) <= self.agreement * other[0]
            and abs(one[1] - other[1]) <= self.agreement
        )

    def check_kind(self, dtype: Any, name: str) -> None:
        if working_dtype(dtype, name).kind == "c" and not self.is_complex:
            raise TypeError(
                f"{name} is complex but the solver works in {self.dtype}: "
                "give it a complex b or a complex dtype"
            )

    def refuse_entries_not_finite(self, x: Vector, name: str) -> None:
        """This brings x to the host, so call it only once a sum has shown that x is at fault."""
        if self.xp is None:
            return
        entries = self.to_numpy(x)
        faults = np.flatnonzero(~np.isfinite(entries))
        if faults.size:
            others = f", and {faults.size - 1} more are not finite" if faults.size > 1 else ""
            raise ValueError(
                f"{name} must be finite in {self.dtype}, "
                f"but its entry at index {faults[0]} is {entries[faults[0]]}{others}"
            )

    def check_array(self, value: Any, name: str, size: int | None) -> None:
        """Refuse an array that would have to be broadcast or truncated."""
        self.check_kind(value.dtype, name)
        shape = tuple(value.shape)
        if size is None and len(shape) != 1:
            raise ValueError(f"{name} must be one-dimensional, but has shape {shape}")
        if size is not None and shape != (size,):
            raise ValueError(f"{name} must have shape ({size},), not {shape}")
