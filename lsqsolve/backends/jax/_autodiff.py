"""The binding of `lsqsolve.autodiff` to JAX."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lsqsolve.backends._binding import Implicit, Leaves, Named, Pass
from lsqsolve.backends.jax._staged import is_on_host, staged, staged_operator
from lsqsolve.backends.jax._versions import is_committed
from lsqsolve.operators._operator import Operator

constant = jax.lax.stop_gradient


def flatten(tree: Any) -> tuple[list[Any], Any]:
    leaves, structure = jax.tree.flatten(tree)
    return [jnp.asarray(x) if isinstance(x, np.ndarray) else x for x in leaves], structure


def is_tracked(leaf: Any) -> bool:
    return isinstance(leaf, jax.core.Tracer)


def asarray(value: Any, like: Any) -> Any:
    return jnp.asarray(value)


def multiply(matrix: Any, X: Any) -> Any:
    with jax.default_matmul_precision("highest"):
        return matrix @ X


def exposed(matrices: Named, culprit: str, dtype: Any) -> Named:
    return {
        k: staged_operator(M, dtype) if isinstance(M, Operator) else M for k, M in matrices.items()
    }


def evaluate(
    function: Pass, matrices: Named, columns: Named, shapes: Named, watchers: list[str]
) -> Named:
    """Where the values are known and on the CPU, NumPy does the same work with less overhead."""
    leaves = jax.tree.leaves((matrices, columns, jax.device_put(0)))  # under jit even 0 is traced
    if any(map(is_tracked, leaves)):
        if watchers:
            raise TypeError(
                f"this {watchers[0]}= keeps a state of its own, which jax.jit, vmap and lax.scan "
                "do not allow: leave it out"
            )
        return staged(function, matrices, columns, shapes)
    if watchers or not all(map(is_on_host, matrices.values())) or any(map(is_committed, leaves)):
        return function(matrices, columns)
    found = function(*jax.tree.map(np.asarray, (matrices, columns)))
    return {name: jnp.asarray(array) for name, array in found.items()}


def call(function: Implicit, tracked: Leaves, others: Leaves) -> Any:
    def forward(primals: Leaves) -> tuple[Any, Any]:
        values = [jnp.asarray(primal.value) for primal in primals]
        varying = {i: None for i, primal in enumerate(primals) if primal.perturbed}
        solution = function.forward(values, varying)
        return solution["x"], (values, varying, solution)  # a dict's keys are never traced

    def backward(kept: Any, x_bar: Any) -> tuple[Leaves]:
        values, varying, solution = kept
        gradients = {}
        if not isinstance(x_bar, jax.custom_derivatives.SymbolicZero):
            # JAX pairs a cotangent with a tangent without conjugating it.
            phi = function.backward(values, varying, solution, jnp.conj(x_bar))
            gradient = jax.grad(lambda some: phi([some.get(i, x) for i, x in enumerate(values)]))
            gradients = gradient({i: values[i] for i in varying})
        return ([gradients.get(i) for i in range(len(values))],)

    implicit = jax.custom_vjp(lambda values: function.forward(values, ())["x"])
    implicit.defvjp(forward, backward, symbolic_zeros=True)
    # A custom_vjp of JAX 0.10 fails on a NumPy array that vmap has wrapped inside jit.
    return implicit(list(map(jnp.copy, tracked)))
