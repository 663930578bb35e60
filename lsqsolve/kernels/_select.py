"""Choose between the compiled loops and their NumPy twins."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from lsqsolve.kernels import _twins
from lsqsolve.kernels._extension import native as native
from lsqsolve.kernels._extension import twins_were_asked_for, why_not_native

_VECTOR_LOOPS = (
    "square",
    "dot",
    "scale",
    "combine",
    "advance_lsqr",
    "advance_lsmr",
    "advance_pair",
    "overlaps",
    "subtract_rows",
)
_WITHOUT_TWINS = "is_safe", "length"  # Vectors has these in Python

_LONG = 1 << 15  # entries in a vector

solve_projected: Callable[..., tuple[float, ...]] = (native or _twins).solve_projected
parse_rows: Callable[[str, str, int], bytes] = (native or _twins).parse_rows


@cache
def note_large_solve_on_twins() -> None:
    """Say, once, that the extension is missing."""
    if not twins_were_asked_for:
        import logging

        logging.getLogger("lsqsolve").warning(
            "lsqsolve is solving a large problem on its NumPy kernels, which are slower than the "
            "compiled ones, because %s. Reinstall it with GCC or Clang and Python's headers at "
            "hand, or set LSQSOLVE_PURE=1 to silence this message.",
            why_not_native,
        )


def _square_noting_size(x: _twins.Array) -> float:
    """Every solve measures its vectors, so this is where a large one shows."""
    if len(x) >= _LONG:
        note_large_solve_on_twins()
    return _twins.square(x)


@cache
def vector_kernels(single: bool) -> Mapping[str, Any]:
    """Return the vector loops by name, for single or double precision."""
    if native is None:
        twins = {name: getattr(_twins, name) for name in _VECTOR_LOOPS}
        return twins if twins_were_asked_for else twins | {"square": _square_noting_size}
    suffix = "_f32" if single else "_f64"
    return {name: getattr(native, name + suffix) for name in _VECTOR_LOOPS + _WITHOUT_TWINS}
