"""The Jacobian of a PyTorch or JAX function, as an operator on trees of arrays."""

import importlib
import sys
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from lsqsolve.operators._operator import Operator
from lsqsolve.operators._trees import TreeLayout
from lsqsolve.spaces._array_api import library_of


def tree_library(tree: Any) -> str | None:
    """The library, "torch" or "jax", of the first of their arrays that the tree holds."""
    if (library := library_of(tree)) in ("torch", "jax"):
        return library
    branches: Any = ()
    if isinstance(tree, Mapping):
        branches = tree.values()
    elif isinstance(tree, list | tuple):
        branches = tree
    elif (jax := sys.modules.get("jax")) and not jax.tree_util.all_leaves([tree]):
        branches = jax.tree.leaves(tree)  # a class that is registered with JAX
    return next(filter(None, map(tree_library, branches)), None)


def _module_for(tree: Any, name: str) -> ModuleType:
    if (library := tree_library(tree)) is None:
        raise TypeError(
            f"{name} must be a PyTorch tensor, a JAX array, or a dict, list or tuple of them, "
            f"not {type(tree).__name__}: only those libraries can differentiate a function"
        )
    return importlib.import_module(f"lsqsolve.operators._{library}_trees")


def layout_of(tree: Any, name: str) -> TreeLayout:
    """The layout of a PyTorch or JAX array, or of a tree of them."""
    layout: TreeLayout = _module_for(tree, name).Tree(tree, name)
    return layout


def linearised(function: Callable[[Any], Any], x: Any) -> tuple[Any, Operator]:
    """Return f(x) and the Jacobian there, from one evaluation of f."""
    if not callable(function):
        raise TypeError(f"f must be a function, not {function!r}")
    derivative = _module_for(x, "x").Derivative(function, x)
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
