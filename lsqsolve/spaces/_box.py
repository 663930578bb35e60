"""Bounds on x: reading ``bounds=``, and the vector operations of the box that they make."""

from collections.abc import Callable
from math import inf
from numbers import Number
from typing import Any

import numpy as np
from attrs import define

from lsqsolve.spaces._base import Vector, Vectors, VVector
from lsqsolve.spaces._choose import as_array
from lsqsolve.spaces._dtypes import working_dtype
from lsqsolve.spaces._mpi import require_same_copies

Flatten = Callable[[Any, str], Any]  # takes a value in the form of x, and its name, to an array


@define(eq=False, repr=False, kw_only=True)
class Box:
    """lower ≤ x ≤ upper, where a bound may be infinite. Every vector returned is new."""

    vectors: Vectors
    lower: VVector
    upper: VVector

    @classmethod
    def read(cls, bounds: Any, n: int, vectors: Vectors, flatten: Flatten = as_array) -> "Box":
        """Check a caller's bounds on this rank's n entries. No other rank takes part."""
        if vectors.xp is None:
            raise TypeError("bounds need arrays: space must be None or an MPISpace")
        if vectors.is_complex:
            raise TypeError(
                "bounds need a real x, but the problem is complex: "
                "write it in real and imaginary parts"
            )
        lower, upper = _pair(bounds)
        lower = _entries(-inf if lower is None else lower, "the lower bound", n, vectors, flatten)
        upper = _entries(inf if upper is None else upper, "the upper bound", n, vectors, flatten)
        with np.errstate(over="ignore"):
            low, high = lower.astype(vectors.dtype), upper.astype(vectors.dtype)
        if (is_empty := (low > high) | (low == inf) | (high == -inf)).any():
            j = int(is_empty.argmax())
            raise ValueError(
                f"no x[{j}] lies between the lower bound {lower[j]} and the upper bound "
                f"{upper[j]}. The form is bounds=(lower, upper)"
            )
        # Round inwards, so that x is within bounds that are more precise than itself.
        low = np.where((low < lower) & (-inf < low) & (low < high), np.nextafter(low, high), low)
        high = np.where((high > upper) & (high < inf), np.nextafter(high, low), high)
        low, high = vectors.from_numpy(low, "v"), vectors.from_numpy(high, "v")
        return cls(vectors=vectors, lower=low, upper=high)

    def require_same_copies(self) -> None:
        """Raise on every MPI rank unless those that share a piece of x bound it alike."""
        xp, huge = self.vectors.xp, self.vectors.huge
        for bound in (self.lower, self.upper):  # only what is finite can be compared
            require_same_copies(self.vectors, xp.asinh(xp.clip(bound, -huge, huge)), "v", "bounds")

    def is_same(self, other: "Box") -> bool:
        return not self.count((self.lower != other.lower) | (self.upper != other.upper))

    def divided_by(self, scale: Vector) -> "Box":
        """The box of x/scale, for a positive scale."""
        return Box(vectors=self.vectors, lower=self.lower / scale, upper=self.upper / scale)

    def project(self, x: Vector) -> Vector:
        """The nearest point of the box. An entry that is moved equals its bound exactly."""
        xp = self.vectors.xp
        return xp.minimum(xp.maximum(x, self.lower), self.upper)

    def active(self, x: Vector) -> Vector:
        """The integers −1 where x is on its lower bound, else 1 on its upper, and else 0."""
        xp, on_lower = self.vectors.xp, x <= self.lower
        return xp.astype((x >= self.upper) & ~on_lower, xp.int32) - xp.astype(on_lower, xp.int32)

    def interior(self, x: Vector) -> Vector:
        """1 where x is strictly between its bounds, and 0 elsewhere."""
        return self.indicator((self.lower < x) & (x < self.upper))

    def free(self, x: Vector, gradient: Vector) -> Vector:
        """0 where the gradient presses x against a bound, and 1 elsewhere.

        Its product with the gradient is the projected gradient, which vanishes at a minimum.
        """
        can_fall, can_rise = x > self.lower, x < self.upper
        return self.indicator((can_fall | (gradient < 0)) & (can_rise | (gradient > 0)))

    def indicator(self, flags: Vector) -> Vector:
        return self.vectors.xp.astype(flags, self.lower.dtype)

    def count(self, flags: Vector) -> int:
        """How many of the flags are set, on all ranks. It is 0 only if none is."""
        ones = self.indicator(flags)
        return round(self.vectors.read((), [self.vectors.square(ones)])[0])


def _pair(bounds: Any) -> tuple[Any, Any]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # SciPy's Bounds
        return bounds.lb, bounds.ub
    is_sequence = isinstance(bounds, tuple | list) or getattr(bounds, "ndim", 0) > 0
    if not is_sequence or len(bounds) != 2:
        raise (ValueError if is_sequence else TypeError)(
            "bounds must be one pair (lower, upper), each a number or shaped like x, "
            f"not {bounds!r:.60}"
        )
    return bounds[0], bounds[1]


def _entries(value: Any, name: str, n: int, vectors: Vectors, flatten: Flatten) -> Any:
    """One bound for each entry of x, on the host. A plain number takes the precision of x."""
    is_number = isinstance(value, Number) or getattr(value, "shape", None) in ((), (1,))
    array = as_array(value, name) if is_number else flatten(value, name)
    if working_dtype(array.dtype, name).kind == "c":
        raise TypeError(f"{name} must be real, but is complex")
    if not is_number and tuple(array.shape) != (n,):
        raise ValueError(f"{name} must be a number or have shape ({n},), not {tuple(array.shape)}")
    entries = array if isinstance(array, np.ndarray) else vectors.to_numpy(array)
    with np.errstate(over="ignore"):
        entries = entries.astype(vectors.dtype if type(value) is float else np.float64)
    if np.isnan(entries).any():
        where = "" if is_number else f" of x[{np.isnan(entries).argmax()}]"
        raise ValueError(f"{name}{where} is NaN: for no bound, give an infinite one")
    return np.broadcast_to(entries, (n,))
