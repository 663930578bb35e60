"""The binding to JAX."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lsqsolve.backends._binding import Implicit, Leaves
from lsqsolve.backends.jax._vectors import refuse_tracer


def flatten(tree: Any) -> tuple[list[Any], Any]:
    leaves, structure = jax.tree.flatten(tree)
    return [jnp.asarray(x) if isinstance(x, np.ndarray) else x for x in leaves], structure


def is_tracked(leaf: Any) -> bool:
    return isinstance(leaf, jax.core.Tracer)


def constant(leaf: Any) -> Any:
    value = jnp.asarray(jax.lax.stop_gradient(leaf))
    refuse_tracer(value)  # grad alone leaves a plain array here, but jit and vmap do not
    return value


def multiply(matrix: Any, v: Any) -> Any:
    return matrix @ v


def call(function: Implicit, tracked: Leaves, others: Leaves) -> Leaves:
    def solve(values: Leaves) -> Leaves:
        for value in values:  # under grad they are plain arrays here, but not under jit or vmap
            refuse_tracer(value)
        return list(function.forward(list(map(jnp.asarray, values))))

    def backward(values: Leaves, cotangents: Leaves) -> tuple[Leaves]:
        for cotangent in cotangents:
            refuse_tracer(cotangent)
        # JAX pairs a cotangent with a tangent without conjugating it.
        surrogate = function.backward(list(map(jnp.conj, cotangents)))
        return (jax.grad(surrogate)(values),)

    implicit = jax.custom_vjp(solve)
    implicit.defvjp(lambda values: (solve(values), values), backward)
    return list(implicit(list(tracked)))
