"""The Jacobian of a PyTorch or JAX function, as an operator on trees of arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lsqsolve.backends import backend_of_tree
from lsqsolve.backends._backend import DifferentiatingBackend
from lsqsolve.backends._trees import TreeLayout
from lsqsolve.operators._operator import Operator


def _backend_for(tree: Any, name: str) -> DifferentiatingBackend:
    if (backend := backend_of_tree(tree)) is None:
        raise TypeError(
            f"{name} must be a PyTorch tensor, a JAX array, or a dict, list or tuple of them, "
            f"not {type(tree).__name__}: only those libraries can differentiate a function"
        )
    return backend


def layout_of(tree: Any, name: str) -> TreeLayout:
    """The layout of a PyTorch or JAX array, or of a tree of them."""
    return _backend_for(tree, name).layout(tree, name)


def linearised(function: Callable[[Any], Any], x: Any) -> tuple[Any, Operator]:
    """Return f(x) and the Jacobian there, from one evaluation of f."""
    if not callable(function):
        raise TypeError(f"f must be a function, not {function!r}")
    derivative = _backend_for(x, "x").derivative(function, x)
    domain, image = derivative.domain, derivative.image
    dtype = np.promote_types(domain.dtype, image.dtype)
    domain.is_mixed = domain.is_mixed or domain.dtype != dtype

    def product(multiply: Callable[[Any], Any], source: TreeLayout, target: TreeLayout) -> Any:
        def on_trees(tree: Any) -> Any:
            leaves = source.leaves(tree, "the vector")
            if dtype.kind != "c" and any("complex" in str(leaf.dtype) for leaf in leaves):
                raise TypeError("x and f(x) are real, so the Jacobian takes no complex vector")
            return target.structure.unflatten(multiply(leaves))

        return on_trees

    return derivative.value, Operator(
        matvec=product(derivative.jvp, domain, image),
        rmatvec=product(derivative.vjp, image, domain),
        dtype=dtype,
        in_shape=domain,
        out_shape=image,
    )
