"""JAX arrays, updated by a few jitted functions.

Scalars are arguments, so a function is compiled once for a shape. Only the search directions are
donated: the caller may hold u, v, x, and whatever a product took or gave.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from lsqsolve.spaces._array_api import ArrayVectors, device_error
from lsqsolve.spaces._base import Scalar, Sums, Vector
from lsqsolve.spaces._dtypes import DType
from lsqsolve.spaces._pending_dots import Pairs, Table
from lsqsolve.spaces._transforms import refuse_jax_tracer


def _axpby(y: Vector, x: Vector, factors: Any) -> Vector:
    return factors[0] * y + factors[1] * x


def _inner(x: Vector, y: Vector) -> Scalar:
    return jnp.sum(x.conj() * y)  # XLA adds in a tree, so single precision need not be widened


def _dots(vectors: list[Vector], pairs: Pairs) -> Any:
    return jnp.stack([_inner(vectors[i], vectors[j]).real for i, j in pairs])


def _lsqr(x: Vector, w: Vector, v: Vector, scalars: Any) -> tuple[Vector, ...]:
    step, carry, v_unit, next_v_scale = scalars
    return x + step * w, carry * w + v_unit * v, next_v_scale * v


def _lsmr(x: Vector, w: Vector, h: Vector, v: Vector, scalars: Any) -> tuple[Vector, ...]:
    lag, step, carry, v_unit, next_v_scale = scalars
    h = lag * h + w
    return x + step * h, carry * w + v_unit * v, h, next_v_scale * v


_add, _multiply, _copy = jax.jit(jnp.add), jax.jit(jnp.multiply), jax.jit(jnp.copy)
_combine, _inner_product = jax.jit(_axpby), jax.jit(_inner)
_tabulate = jax.jit(_dots, static_argnames="pairs")
_advance_lsqr = jax.jit(_lsqr, donate_argnames="w")
_advance_lsmr = jax.jit(_lsmr, donate_argnames=("w", "h"))


def replicated(sharding: Any) -> Any:
    """The sharding that puts a whole copy on each of the same devices."""
    if isinstance(sharding, NamedSharding):
        return NamedSharding(sharding.mesh, PartitionSpec())
    return sharding


def is_explicit(sharding: Any) -> bool:
    """Whether its mesh forbids JAX to choose between two shardings by itself."""
    return bool(getattr(getattr(sharding, "mesh", None), "explicit_axes", ()))


def names(devices: Any) -> str:
    return ", ".join(sorted(map(str, devices)))


class JaxVectors(ArrayVectors):
    """Arrays like a given one. If that is sharded, vectors like v start whole on its devices."""

    def __init__(self, dtype: DType, like: Any) -> None:
        nothing = _copy(np.zeros(0, np.float32))  # under jit even this is traced
        refuse_jax_tracer(like)
        refuse_jax_tracer(nothing)
        self.devices, self._b_shape, self._b_sharding = like.devices(), like.shape, like.sharding
        # Vectors that JAX may move are left so, and follow the products to their devices.
        self._is_free = not like.committed and self.devices == nothing.devices()
        self._scalars = partial(np.array, dtype=np.finfo(dtype).dtype)
        super().__init__(dtype, like)

    def place(self) -> dict[str, Any]:
        is_fixed = len(self.devices) == 1 and not self._is_free
        return {"library": "jax", "device": names(self.devices) if is_fixed else "any"}

    def at_home(self, x: Any, role: str) -> Vector:
        """A vector like "u" or "v", or a block of them, on the devices of b."""
        if self._is_free:
            return x if isinstance(x, jax.Array) else jnp.asarray(x)
        is_like_b = role == "u" and x.shape == self._b_shape
        return jax.device_put(x, self._b_sharding if is_like_b else replicated(self._b_sharding))

    def zeros(self, n: int) -> Vector:
        home = None if self._is_free else replicated(self._b_sharding)
        return jnp.zeros(n, self.dtype, device=home)

    def copy(self, x: Vector) -> Vector:
        return _copy(x)

    def packed(self, *scalars: float) -> Any:
        """Scalars as one argument, since each argument is a transfer."""
        with np.errstate(over="ignore"):
            return self._scalars(scalars)

    def scale(self, y: Vector, a: float) -> Vector:
        return y if a == 1.0 else _multiply(y, self.packed(a))

    def combine(self, y: Vector, x: Vector, b: float, a: float) -> Vector:
        if b == 0.0:
            return _multiply(x, self.packed(a))
        return _add(y, x) if a == b == 1.0 else _combine(y, x, self.packed(b, a))

    def inner(self, x: Vector, y: Vector) -> Scalar:
        return _inner_product(x, y)

    def _tabulate(self, vectors: list[Vector], pairs: Pairs) -> Table:
        return Table(_tabulate(vectors, pairs), range(len(pairs)))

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
        self.before_writing()
        x, w, v = _advance_lsqr(x, w, v, self.packed(step, carry, v_unit, next_v_scale))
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
        self.before_writing()
        scalars = self.packed(lag, step, carry, v_unit, next_v_scale)
        x, w, h, v = _advance_lsmr(x, w, h, v, scalars)
        return x, w, h, v, None

    def assign(self, y: Vector, value: Any, name: str) -> Vector:
        # A copy, since the caller may donate its buffer later.
        return y if value is y else _copy(self.accept(value, name, self.size(y)))

    def accept(self, value: Any, name: str, size: int | None = None) -> Vector:
        refuse_jax_tracer(value)
        if hasattr(value, "nse"):
            value = value.todense()
        value = super().accept(value, name, size)
        may_stay = value.sharding.device_set == self.devices and not is_explicit(self._b_sharding)
        return value if self._is_free or may_stay else self.at_home(value, "u")

    def check_device(self, array: Any, name: str) -> None:
        if array.committed and self.devices.isdisjoint(array.sharding.device_set):
            raise device_error(name, names(array.devices()), names(self.devices))

    def _on_host(self, arrays: list[Any]) -> list[list[Any]]:
        # Joining them would compile a function for each number of them. They come in one wait.
        if len(arrays) > 1:
            for array in arrays:
                array.copy_to_host_async()
        return [self.to_numpy(array).ravel().tolist() for array in arrays]

    def to_numpy(self, x: Vector) -> np.ndarray[Any, Any]:
        return np.asarray(x)

    def from_numpy(self, values: np.ndarray[Any, Any], role: str = "v") -> Vector:
        return self.at_home(values.astype(self.dtype), role)
