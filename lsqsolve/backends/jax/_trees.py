"""Trees of JAX arrays, and the Jacobians of functions on them."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import jaxpr_as_fun

from lsqsolve.backends._binding import IN_A_FIT
from lsqsolve.backends._trees import TreeLayout
from lsqsolve.spaces._base import Vector

Leaves = Sequence[Any]
Linear = Callable[..., Leaves]


def _joined(leaves: Leaves) -> Vector:
    return jnp.concatenate([jnp.ravel(leaf) for leaf in leaves])


def _pieces(vector: Vector, shapes: tuple[tuple[int, ...], ...]) -> list[Any]:
    pieces = jnp.split(vector, list(accumulate(map(prod, shapes[:-1]))))
    return list(map(jnp.reshape, pieces, shapes))


# One dispatch for all the leaves.
_join, _split = jax.jit(_joined), jax.jit(_pieces, static_argnums=1)


def _converted(leaf: Any, dtype: Any) -> Any:
    if leaf.dtype == dtype:
        return leaf
    return (leaf if dtype.kind == "c" else leaf.real).astype(dtype)


def _conjugated(leaf: Any) -> Any:
    return leaf.conj() if leaf.dtype.kind == "c" else leaf


class Tree(TreeLayout):
    library = "jax"

    def __init__(self, tree: Any, name: str) -> None:
        leaves, structure = jax.tree.flatten(tree)
        leaves = [self._number(x) if isinstance(x, float | complex) else x for x in leaves]
        super().__init__(leaves, structure, name)
        self._example = leaves[0]

    def like(self) -> Vector:
        return jnp.zeros(1, self.dtype) * jnp.any(self._example)  # the factor brings its devices

    def _is_leaf(self, value: Any) -> bool:
        return bool(jax.tree_util.all_leaves([value]))

    def _number(self, value: complex) -> Any:
        return jnp.asarray(value)

    def join(self, leaves: Leaves) -> Vector:
        return leaves[0] if len(leaves) == 1 and leaves[0].ndim == 1 else _join(list(leaves))

    def split(self, vector: Vector, *, own_types: bool) -> list[Any]:
        leaves = [vector] if self.shapes == (vector.shape,) else _split(vector, self.shapes)
        return list(map(_converted, leaves, self.dtypes) if own_types else leaves)


def _transposed(linear: Linear, inputs: Leaves, outputs: Leaves) -> Linear:
    """Transposed once, where `linear_transpose` alone would do so at every call."""
    transpose = jax.linear_transpose(lambda *leaves: list(linear(*leaves)), *inputs)
    program: Linear = jaxpr_as_fun(jax.make_jaxpr(transpose)(list(outputs)))
    return program


class Derivative:
    """f, evaluated once at x, and the linear program that JAX derives from it."""

    def __init__(self, function: Callable[[Any], Any], x: Any) -> None:
        self.domain = Tree(x, "x")
        self._x = self.domain.leaves(x, "x")
        self.value, linear = jax.linearize(function, self.domain.structure.unflatten(self._x))
        self.image = Tree(self.value, "f(x)")
        self._y = jax.tree.leaves(self.value)

        def forward(*leaves: Any) -> Leaves:
            return list(jax.tree.leaves(linear(self.domain.structure.unflatten(leaves))))

        self._forward: Linear = forward
        self._backward = _transposed(forward, self._x, self._y)

    def vjp(self, u: Leaves) -> Leaves:
        # JAX transposes without conjugating.
        conjugate = map(_conjugated, map(_converted, u, self.image.dtypes))
        return list(map(_conjugated, self._backward(*conjugate)))

    def jvp(self, v: Leaves) -> Leaves:
        v = list(map(_converted, v, self.domain.dtypes))
        try:
            return self._forward(*v)
        except TypeError:  # a custom_vjp goes backward only, but that can be transposed again
            pass
        try:
            self._forward = _transposed(self._backward, self._y, self._x)
        except (NotImplementedError, ValueError) as error:
            raise TypeError(
                "JAX cannot form Jv for this f: one of its operations, such as a solve of "
                f"lsqsolve.autodiff, has a derivative in reverse mode only. {IN_A_FIT}"
            ) from error
        return self._forward(*v)
