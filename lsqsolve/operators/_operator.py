"""A linear operator given by its products."""

from collections.abc import Callable
from math import prod
from typing import Any

from attrs import field, frozen

from lsqsolve._arguments import whole_number


def _sizes(value: Any, name: str) -> tuple[int, ...]:
    if not hasattr(value, "__iter__"):
        value = (value,)
    return tuple(whole_number(size, f"each entry of {name}") for size in value)


def matrix_shape(value: Any, name: str = "shape") -> tuple[int, int]:
    sizes = _sizes(value, name)
    if len(sizes) != 2:
        raise ValueError(f"{name} must be (rows, columns), not {sizes}")
    return sizes[0], sizes[1]


def _in_shape(value: Any) -> tuple[int, ...] | None:
    return None if value is None else _sizes(value, "in_shape")


def _out_shape(value: Any) -> tuple[int, ...] | None:
    return None if value is None else _sizes(value, "out_shape")


@frozen(eq=False)
class Operator:
    """A matrix that is known only by its products.

    The functions must not change their arguments. They may return the same buffer every time.

    Parameters
    ----------
    shape : (int, int)
        The numbers of rows and columns, (m, n).
    matvec : callable
        ``matvec(v)`` returns Av.
    rmatvec : callable
        ``rmatvec(u)`` returns Aᵀu, with the conjugate transpose for complex data.
    dtype : dtype, optional
        That of A. It is needed only if A is complex, or more precise, where b is not.
    in_shape, out_shape : tuple of int, optional
        The shapes in which the functions see vectors of n and of m entries. ``b``, ``x0`` and
        diagonal scalings may have them too, and ``result.x`` has ``in_shape``.
    sweep : callable, optional
        ``sweep(u, v)`` returns the pair (z, Aᵀz) for z = u + Av. If given, it takes the place of
        both products in an iteration, so that A is read once instead of twice.
    """

    shape: tuple[int, int] = field(converter=matrix_shape)
    matvec: Callable[[Any], Any]
    rmatvec: Callable[[Any], Any]
    dtype: Any = field(default=None, kw_only=True)
    in_shape: tuple[int, ...] | None = field(default=None, kw_only=True, converter=_in_shape)
    out_shape: tuple[int, ...] | None = field(default=None, kw_only=True, converter=_out_shape)
    sweep: Callable[[Any, Any], tuple[Any, Any]] | None = field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        for name in ("matvec", "rmatvec", "sweep")[: 2 if self.sweep is None else 3]:
            if not callable(getattr(self, name)):
                raise TypeError(f"{name} must be a function, not {getattr(self, name)!r}")
        for name, size in zip(("out_shape", "in_shape"), self.shape, strict=True):
            shape = getattr(self, name)
            if shape is not None and prod(shape) != size:
                raise ValueError(f"{name} {shape} does not have the {size} entries that shape says")
