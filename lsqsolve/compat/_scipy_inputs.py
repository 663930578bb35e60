"""Taking whatever SciPy's lsqr and lsmr take, and making double-precision data of it."""

from collections.abc import Callable
from math import ceil, inf
from typing import Any

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from lsqsolve.operators._arrays import merged
from lsqsolve.operators._operator import Operator
from lsqsolve.operators._recognising import is_operator

Array = NDArray[Any]

_LOOSEST = 1e300  # a tolerance that anything meets, but whose products with 0 are not NaN


class ComplexProductError(Exception):
    """An operator that passed for real returned complex values. SciPy's lsqr goes on with them."""


@frozen(eq=False)
class Arguments:
    A: Any
    b: Array
    x0: Array | None

    @classmethod
    def of(cls, A: Any, b: Any, x0: Any) -> "Arguments":
        A = _matrix(A)
        m, n = A.shape
        return cls(A, _vector(b, "b", m), None if x0 is None else _vector(x0, "x0", n))

    @property
    def shape(self) -> tuple[int, int]:
        m, n = self.A.shape
        return int(m), int(n)

    @property
    def is_operator(self) -> bool:
        return is_operator(self.A)

    @property
    def is_complex(self) -> bool:
        dtypes = (getattr(thing, "dtype", None) for thing in (self.A, self.b, self.x0))
        return any(getattr(dtype, "kind", None) == "c" for dtype in dtypes)

    def start(self) -> Array:
        """Return the x that a solve begins at."""
        x = np.zeros(self.shape[1], complex if self.is_complex else float)
        return x if self.x0 is None else x + self.x0

    def products(self, dtype: type[float] | type[complex]) -> Any:
        """Return A as the drivers take it. Of an operator, SciPy uses only the flat products."""
        if not self.is_operator:
            return self.A
        return Operator(
            shape=self.shape,
            matvec=_flat(self.A.matvec, dtype),
            rmatvec=_flat(self.A.rmatvec, dtype),
            dtype=dtype,
        )


def _flat(product: Callable[[Array], Any], dtype: type) -> Callable[[Array], Array]:
    def flat_product(vector: Array) -> Array:
        # SciPy never reuses the array that it hands out, so an operator may keep it.
        image = _numbers(product(vector.copy()), "a product").reshape(-1)
        if dtype is float and image.dtype.kind == "c":
            raise ComplexProductError
        return image

    return flat_product


def _matrix(A: Any) -> Any:
    if is_operator(A):
        if not callable(getattr(A, "rmatvec", None)):
            raise TypeError("A has matvec, but no rmatvec for the products with its adjoint")
        return A
    if hasattr(A, "to_scipy_sparse"):  # the package sparse
        A = A.to_scipy_sparse()
    if hasattr(A, "tocsr"):
        A = A.reshape(1, -1) if A.ndim == 1 else A
        return A if np.can_cast(A.dtype, complex) else A.astype(_double(A.dtype))
    A = np.atleast_2d(_numbers(A, "A"))
    if A.ndim != 2:
        raise ValueError(f"A must be a matrix, but has shape {A.shape}")
    return A


def _vector(values: Any, name: str, length: int) -> Array:
    vector = _numbers(merged(values).toarray() if hasattr(values, "toarray") else values, name)
    if vector.size != length or length not in (1, *vector.shape):
        raise ValueError(
            f"{name} must have {length} entries to fit A, but has shape {vector.shape}"
        )
    return vector.reshape(length)


def _numbers(values: Any, name: str) -> Array:
    """Return an array whose dtype fits in double precision."""
    is_nested = isinstance(values, list | tuple)
    if np.ma.is_masked(values) or (is_nested and any(map(np.ma.is_masked, values))):
        raise ValueError(f"{name} has masked entries: fill them in, or leave out their rows")
    array = np.asarray(values)
    if array.dtype.kind not in "biufcO":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    if array.dtype.kind == "O":
        array = array.astype(complex)
        return array if array.imag.any() else array.real.copy()
    return array if np.can_cast(array.dtype, complex) else array.astype(_double(array.dtype))


def _double(dtype: np.dtype[Any]) -> type:
    return complex if dtype.kind == "c" else float


class Settings:
    """The scalar arguments as SciPy takes them. None, which it does not take, means the default."""

    def __init__(
        self, *, damp: Any, atol: Any, btol: Any, conlim: Any, limit: Any, show: Any
    ) -> None:
        self.damp = abs(_scalar(damp, 0.0))
        self.atol, self.btol = _scalar(atol, 1e-6), _scalar(btol, 1e-6)
        self.conlim, self.limit = _scalar(conlim, 1e8), _scalar(limit, 0.0)
        self.show = bool(show)

    def options(self) -> dict[str, object]:
        return {
            "damp": self.damp,
            # A negative or NaN tolerance is never met, which leaves only rounding to end a solve.
            "atol": min(self.atol, _LOOSEST) if self.atol > 0.0 else 0.0,
            "btol": min(self.btol, _LOOSEST) if self.btol > 0.0 else 0.0,
            "conlim": self.conlim if 0.0 < self.conlim < inf else 0.0,
            "itmax": ceil(min(self.limit, 2**62)) if self.limit > 0.0 else 0,
            "itmin": 1,  # SciPy does not test x0, unless it is exact
            "reorthogonalise": 0,
            "print_level": int(self.show),
        }


def _scalar(value: Any, default: float) -> float:
    return default if value is None else float(np.asarray(value).item())
