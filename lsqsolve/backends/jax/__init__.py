"""JAX."""

from typing import Any

import jax
import jax.numpy as jnp

from lsqsolve.backends._backend import DifferentiatingBackend, device_named
from lsqsolve.backends.jax import _autodiff
from lsqsolve.backends.jax._block import JaxBlock
from lsqsolve.backends.jax._matrices import jax_matrix
from lsqsolve.backends.jax._trees import Derivative, Tree
from lsqsolve.backends.jax._vectors import JaxVectors


class Jax(DifferentiatingBackend):
    vectors, block, stored = JaxVectors, JaxBlock, staticmethod(jax_matrix)
    layout, derivative, binding = Tree, Derivative, _autodiff

    def has_double(self, like: Any) -> bool:
        return bool(jax.config.jax_enable_x64)

    def stored_entries(self, matrix: Any) -> int:
        return int(getattr(matrix, "nse", matrix.shape[0] * matrix.shape[1]))

    def example_on(self, device: str) -> Any:
        return jnp.zeros(1, device=None if device == "any" else device_named(jnp, device))


BACKEND = Jax("jax")
