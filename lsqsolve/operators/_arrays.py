"""Arrays as people hold them: in tables, sparse, as a column, or in an operator's layout."""

import sys
from numbers import Number
from typing import Any

import numpy as np
from attrs import define

from lsqsolve.operators._layout import Layout, Shaped, reshaped
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._choose import as_array


def is_sparse(value: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")  # if it is not imported, nobody holds its arrays
    return type(value) is not np.ndarray and sparse is not None and bool(sparse.issparse(value))


def compressed(matrix: Any) -> Any:
    """A SciPy matrix as CSR or CSC, in its own type.

    SciPy would add up the entries that share a place, and in a narrow type their sum may overflow
    or be rounded. Then they are kept apart, since a product widens each before it adds them.
    """
    if matrix.format in ("csr", "csc"):
        return matrix
    by_rows = matrix.tocsr()
    if matrix.format != "coo" or by_rows.nnz == matrix.nnz or matrix.dtype in (float, complex):
        return by_rows
    order = np.argsort(matrix.row, kind="stable")
    starts = np.searchsorted(matrix.row[order], np.arange(matrix.shape[0] + 1))
    return type(by_rows)((matrix.data[order], matrix.col[order], starts), shape=matrix.shape)


def merged(matrix: Any) -> Any:
    """A SciPy matrix if no entries share a place, or else a copy of it in double precision."""
    if getattr(matrix, "has_canonical_format", True):
        return matrix
    wide = matrix.copy()
    wide.data = wide.data.astype(np.result_type(wide.dtype, float), copy=False)
    wide.sum_duplicates()
    return wide


def densified(matrix: Any) -> Any:
    """A SciPy matrix as an array, where whole numbers may have become floats."""
    array = merged(matrix).toarray()
    return array.astype(matrix.dtype, copy=False) if matrix.dtype.kind in "fc" else array


def check_structure(matrix: Any, name: str) -> None:
    """Refuse a CSR or CSC array whose indices would take SciPy outside its arrays."""
    starts, index = matrix.indptr, matrix.indices
    major, minor = matrix.shape if matrix.format == "csr" else matrix.shape[::-1]
    if len(starts) != major + 1 or starts[0] != 0 or np.any(starts[1:] < starts[:-1]):
        fault = "indptr must have an entry for each line, start at 0 and never decrease"
    elif starts[-1] > min(len(index), len(matrix.data)):
        fault = "indptr points beyond the indices or values"
    elif starts[-1] and not 0 <= index[: starts[-1]].min() <= index[: starts[-1]].max() < minor:
        fault = "an index is out of range"
    else:
        return
    raise ValueError(f"{name} is not a valid sparse matrix: {fault}")


def as_numbers(value: Any, name: str) -> Any:
    """Return a dense array of any library. A table of mixed columns becomes one of floats."""
    if type(value) is not np.ndarray:
        value = densified(value) if is_sparse(value) else as_array(value, name)
    if not (isinstance(value, np.ndarray) and value.dtype.hasobject and value.ndim):
        return value
    kinds = set(map(type, value.flat))
    others = {kind for kind in kinds if not issubclass(kind, Number | np.bool_)}
    if others:
        place = next(place for place, entry in np.ndenumerate(value) if type(entry) in others)
        raise TypeError(f"{name} must hold numbers, but {name}{list(place)} is {value[place]!r}")
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
    return value.astype(complex if is_complex else float)


def flat(value: Any, name: str, layout: Layout | None) -> Any:
    """Flatten a vector that has come as a column or in a layout. Leave a matrix as it is."""
    if layout is not None and not is_sparse(value) and layout.holds(value):
        return as_numbers(layout.flatten(value, name), name)
    array = as_numbers(value, name)
    return reshaped(array, (-1,)) if array.ndim == 2 and array.shape[1] == 1 else array


def accept_finite(value: Any, name: str, size: int | None, vectors: Vectors) -> Vector:
    """Accept a caller's vector, or say where it is not finite. No other rank takes part."""
    x = vectors.accept(value, name, size)
    if vectors.xp is not None and not vectors.fetch([vectors.square(x)])[0] < np.inf:
        vectors.refuse_entries_not_finite(x, name)
    return x


@define(eq=False, repr=False)
class GivenVectors:
    """b or x, of `size` entries: one vector, or `count` of them as the columns of an array."""

    values: Any
    name: str
    size: int
    count: int | None = None
    shaped: bool = False  # whether it came in a layout of two or more axes
    is_column: bool = False  # whether it is one vector that came with a last axis of length 1

    @classmethod
    def read(cls, value: Any, name: str, size: int, layout: Layout | None) -> "GivenVectors":
        shaped, given = False, None
        if layout is None or isinstance(layout, Shaped) or hasattr(value, "shape"):
            value = as_numbers(value, name)
            given = tuple(value.shape)
        own_shape = layout.shape if isinstance(layout, Shaped) else ()
        if given and len(own_shape) > 1 and given != (size, 1) and own_shape in (given, given[:-1]):
            value, layout, shaped = reshaped(value, (size, -1)), None, True
        values = flat(value, name, layout)
        shape = tuple(values.shape)
        if len(shape) == 1:
            is_column = given in ((size, 1), (*(own_shape or shape), 1)) and given != own_shape
            return cls(values, name, size, None, shaped, is_column)
        if len(shape) == 2 and shape[0] == size and shape[1]:
            return cls(values, name, size, shape[1], shaped)
        own = f"{layout.shape} or " if isinstance(layout, Shaped) else ""
        raise ValueError(
            f"{name} must be one-dimensional or have a column for each problem: "
            f"its shape must be {own}({size},) or ({size}, k), not {shape}"
        )

    @classmethod
    def opaque(cls, value: Any, name: str, size: int, layout: Layout | None) -> "GivenVectors":
        """A vector of a caller's own `Space`."""
        if layout is not None:
            raise ValueError("in_shape and out_shape are for arrays, not for a Space of your own")
        return cls(value, name, size)

    def vector(self, j: int, vectors: Vectors, *, any_size: bool = False) -> Vector:
        """That of problem j."""
        size = None if any_size else self.size
        if self.count is None:
            return accept_finite(self.values, self.name, size, vectors)
        return accept_finite(self.values[:, j], f"column {j} of {self.name}", size, vectors)
