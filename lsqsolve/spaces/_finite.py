"""Saying where a caller's vector is not finite."""

import numpy as np

from lsqsolve.spaces._base import Vector, Vectors


def refuse_entries_not_finite(x: Vector, name: str, vectors: Vectors) -> None:
    """This brings x to the host, so call it only once a sum has shown that something is wrong."""
    if vectors.xp is None:
        return
    entries = vectors.to_numpy(x)
    faults = np.flatnonzero(~np.isfinite(entries))
    if faults.size:
        others = f", and {faults.size - 1} more are not finite" if faults.size > 1 else ""
        raise ValueError(
            f"{name} must be finite in {vectors.dtype}, "
            f"but its entry at index {faults[0]} is {entries[faults[0]]}{others}"
        )
