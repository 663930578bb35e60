"""JAX arrays, updated by a few jitted functions.

An update runs in place only if its buffer is donated, which deletes the old array. The search
directions always are. But the caller may hold u, v, x, and whatever a product took or gave. So
those are donated only in a solve that the caller cannot look into, and only if they were made
there and have not been lent out.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from lsqsolve.backends.jax._kernels import Update, copy, inner, kernels_for
from lsqsolve.backends.jax._versions import is_committed
from lsqsolve.spaces._array_api import ArrayVectors, device_error
from lsqsolve.spaces._base import Scalar, Vector
from lsqsolve.spaces._dtypes import DType
from lsqsolve.spaces._pending_dots import DotArray, Pairs


def refuse_tracer(value: Any) -> None:
    if isinstance(value, jax.core.Tracer):
        raise TypeError(
            "a solve cannot run inside jax.jit, vmap, grad or another transform, since it reads "
            "numbers to decide when to stop. Call it outside, and jit the products instead, or "
            "use the function of the same name in lsqsolve.autodiff, which works there"
        )


def replicated(sharding: Any) -> Any:
    """The sharding that puts a whole copy on each of the same devices."""
    if isinstance(sharding, NamedSharding):
        return NamedSharding(sharding.mesh, PartitionSpec())
    return sharding


def is_explicit(sharding: Any) -> bool:
    """Whether its mesh forbids JAX to choose between two shardings by itself."""
    return bool(getattr(getattr(sharding, "mesh", None), "explicit_axes", ()))


def unsharded_if_explicit(x: Any) -> Any:
    """The array in a form that may be cut, joined or contracted."""
    return jax.device_put(x, replicated(x.sharding)) if is_explicit(x.sharding) else x


def names(devices: Any) -> str:
    return ", ".join(sorted(map(str, devices)))


class JaxVectors(ArrayVectors):
    """Arrays like a given one. If that is sharded, vectors like v start whole on its devices."""

    def __init__(self, dtype: DType, like: Any) -> None:
        nothing = copy(np.zeros(0, np.float32))  # under jit even this is traced
        refuse_tracer(like)
        refuse_tracer(nothing)
        self.devices, self._b_shape, self._b_sharding = like.devices(), like.shape, like.sharding
        # Vectors that JAX may move are left so, and follow the products to their devices.
        self._is_free = not is_committed(like) and self.devices == nothing.devices()
        self._scalars = partial(np.array, dtype=np.finfo(dtype).dtype)
        self._unseen: WeakValueDictionary[int, Vector] | None = None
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
        return copy(x)

    def packed(self, *scalars: float) -> Any:
        """Scalars as one argument, since each argument is a transfer."""
        with np.errstate(over="ignore"):
            return self._scalars(scalars)

    @contextmanager
    def unobserved(self) -> Iterator[None]:
        self._unseen = WeakValueDictionary()
        try:
            yield
        finally:
            self._unseen = None

    def lend(self, x: Vector) -> None:
        if self._unseen is not None:
            self._unseen.pop(id(x), None)

    def _form(self, update: Update, target: Vector) -> Any:
        self.before_writing()
        may_donate = self._unseen is not None and id(target) in self._unseen
        return update.donating if may_donate else update.keeping

    def _made(self, y: Vector) -> Vector:
        if self._unseen is not None:
            self._unseen[id(y)] = y
        return y

    def scale(self, y: Vector, a: float) -> Vector:
        if a == 1.0:
            return y
        return self._made(self._form(kernels_for(len(y)).scale, y)(y, self.packed(a)))

    def combine(self, y: Vector, x: Vector, b: float, a: float) -> Vector:
        kernels = kernels_for(len(y))
        if b == 0.0:
            return kernels.scale.keeping(x, self.packed(a))
        if a == b == 1.0:
            return self._made(self._form(kernels.add, y)(y, x))
        return self._made(self._form(kernels.combine, y)(y, x, self.packed(b, a)))

    def inner(self, x: Vector, y: Vector) -> Scalar:
        return inner(x, y)

    def _tabulate(self, vectors: list[Vector], pairs: Pairs) -> DotArray:
        return DotArray(kernels_for(len(vectors[0])).dots(vectors, pairs), range(len(pairs)))

    def _next_direction(
        self, w: Vector, v: Vector, carry: float, v_unit: float, next_v_scale: float
    ) -> tuple[Vector, Vector]:
        update = self._form(kernels_for(len(v)).next_direction, v)
        w, v = update(w, v, self.packed(carry, v_unit, next_v_scale))
        return w, self._made(v)

    def _step_along(
        self, h: Vector, x: Vector, w: Vector, lag: float, step: float
    ) -> tuple[Vector, Vector]:
        h, x = self._form(kernels_for(len(x)).step_along, x)(h, x, w, self.packed(lag, step))
        return h, self._made(x)

    def assign(self, y: Vector, value: Any, name: str) -> Vector:
        # A copy, since the caller may donate its buffer later.
        return y if value is y else copy(self.accept(value, name, self.size(y)))

    def stacked(self, upper: Vector, lower: Vector) -> Vector:
        return super().stacked(unsharded_if_explicit(upper), unsharded_if_explicit(lower))

    def unstacked(self, x: Vector, m: int) -> tuple[Vector, Vector]:
        return super().unstacked(unsharded_if_explicit(x), m)

    def accept(self, value: Any, name: str, size: int | None = None) -> Vector:
        refuse_tracer(value)
        if hasattr(value, "nse"):
            value = value.todense()
        value = super().accept(value, name, size)
        may_stay = value.sharding.device_set == self.devices and not is_explicit(self._b_sharding)
        return value if self._is_free or may_stay else self.at_home(value, "u")

    def check_device(self, array: Any, name: str) -> None:
        if is_committed(array) and self.devices.isdisjoint(array.sharding.device_set):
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
