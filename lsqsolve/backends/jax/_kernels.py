"""The jitted vector work. Scalars are arguments, so each function is compiled once for a shape."""

from collections.abc import Callable
from functools import cache
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lsqsolve.backends.jax._versions import jit_on_one_thread
from lsqsolve.spaces._base import Scalar, Vector
from lsqsolve.spaces._pending_dots import Pairs

_SHORT = 1 << 17  # entries, up to which waking a second CPU thread costs more than it saves
_RUN = 256  # terms that may be added in sequence


def _add(y: Vector, x: Vector) -> Vector:
    return y + x


def _scale(y: Vector, a: Any) -> Vector:
    return a * y


def _combine(y: Vector, x: Vector, factors: Any) -> Vector:
    return factors[0] * y + factors[1] * x


def _step_along(h: Vector, x: Vector, w: Vector, factors: Any) -> tuple[Vector, Vector]:
    h = factors[0] * h + w
    return h, x + factors[1] * h


def _next_direction(w: Vector, v: Vector, factors: Any) -> tuple[Vector, Vector]:
    return factors[0] * w + factors[1] * v, factors[2] * v


def _inner(x: Vector, y: Vector) -> Scalar:
    return jnp.sum(x.conj() * y)  # XLA adds in a tree, so single precision need not be widened


def _dots(vectors: list[Vector], pairs: Pairs) -> Any:
    return jnp.stack([_inner(vectors[i], vectors[j]).real for i, j in pairs])


def _dots_in_one_loop(vectors: list[Vector], pairs: Pairs) -> Any:
    """A joint reduction adds in sequence, so it is given only short runs."""
    whole = len(vectors[0]) // _RUN * _RUN
    if len(pairs) == 1 or not whole:
        return _dots(vectors, pairs)
    terms = [(vectors[i].conj() * vectors[j]).real for i, j in pairs]
    runs = [row[:whole].reshape(-1, _RUN) for row in terms]
    zeros = [np.zeros((), row.dtype) for row in terms]
    sums = jax.lax.reduce(runs, zeros, lambda a, b: list(map(add, a, b)), (1,))
    return jnp.stack(sums).sum(1) + jnp.stack([row[whole:] for row in terms]).sum(1)


class Update:
    """A jitted function in two forms, of which the second also donates `target`."""

    def __init__(self, jit: Any, function: Callable[..., Any], target: str, *always: str) -> None:
        self.keeping = jit(function, donate_argnames=always)
        self.donating = jit(function, donate_argnames=(*always, target))


class Kernels:
    """The functions of an iteration."""

    def __init__(self, dots: Callable[..., Any], jit: Any = jax.jit) -> None:
        self.add, self.scale = Update(jit, _add, "y"), Update(jit, _scale, "y")
        self.combine = Update(jit, _combine, "y")
        # Two functions, since in one XLA would copy w, which it must both read and overwrite.
        self.step_along = Update(jit, _step_along, "x", "h")
        self.next_direction = Update(jit, _next_direction, "v", "w")
        self.dots = jit(dots, static_argnames="pairs")


copy, inner = jax.jit(jnp.copy), jax.jit(_inner)
_kernels = cache(Kernels)


@cache
def kernels_for(n: int) -> Kernels:
    """Those that suit vectors of this length."""
    if jax.default_backend() != "cpu" or jax.device_count() > 1:
        return _kernels(_dots)
    if n <= _SHORT:
        return _kernels(_dots_in_one_loop, jit_on_one_thread())
    # Every product allocates a vector and frees one. glibc would return each to the system, and
    # fault it in again, unless it has once seen a larger block freed. This one is never touched.
    np.empty(31 << 20, np.uint8)
    return _kernels(_dots_in_one_loop)
