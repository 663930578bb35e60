"""All that knows PyTorch, JAX or CuPy, a folder for each, and the look-up that finds it.

A folder is imported only when one of its arrays is met, so this module imports nothing of ours.
"""

import importlib
import sys
from collections.abc import Callable, Mapping
from functools import cache, lru_cache, wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import numpy as np

if TYPE_CHECKING:
    from lsqsolve.backends._backend import Backend, DifferentiatingBackend

_P = ParamSpec("_P")
_R = TypeVar("_R")

_FOLDERS = {"torch": "torch", "cupy": "cupy", "cupyx": "cupy", "jax": "jax", "jaxlib": "jax"}
_DIFFERENTIATING = "torch", "jax"

# The only packages that a checkpoint can cause to be imported.
RESUMABLE = *_FOLDERS.values(), "array_api_strict"


def library_of(value: Any) -> str | None:
    """The top-level package of an array that is not NumPy's, or None for anything else."""
    if isinstance(value, (np.ndarray, np.generic)):
        return None
    kind: Any = type(value)
    if (folder := _folder_of(kind)) or not hasattr(value, "__array_namespace__"):
        return folder
    return str(value.__array_namespace__().__name__.partition(".")[0])


@lru_cache
def _folder_of(kind: type) -> str | None:
    packages = (base.__module__.partition(".")[0] for base in kind.__mro__)
    return next((_FOLDERS[package] for package in packages if package in _FOLDERS), None)


@cache
def backend_named(library: str) -> "Backend":
    """That of the library's folder. One without a folder is served by the array API alone."""
    if library not in _FOLDERS.values():
        from lsqsolve.backends._backend import Backend

        return Backend(library)
    backend: Backend = importlib.import_module(f"{__name__}.{library}").BACKEND
    return backend


def backend_of(value: Any) -> "Backend | None":
    """That of an array or a matrix that is not NumPy's or SciPy's, or None for anything else."""
    library = library_of(value)
    return None if library is None else backend_named(library)


def backend_of_tree(tree: Any) -> "DifferentiatingBackend | None":
    """That of the first PyTorch or JAX array that the tree holds, if it holds one."""
    if library_of(tree) in _DIFFERENTIATING:
        backend: Any = backend_of(tree)
        return backend  # type: ignore[no-any-return]
    branches: Any = ()
    if isinstance(tree, Mapping):
        branches = tree.values()
    elif isinstance(tree, list | tuple):
        branches = tree
    elif (jax := sys.modules.get("jax")) and not jax.tree_util.all_leaves([tree]):
        branches = jax.tree.leaves(tree)  # a class that is registered with JAX
    return next(filter(None, map(backend_of_tree, branches)), None)


def outside_compilers(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a solve a break in the graph of `torch.compile`, which cannot follow it."""

    @wraps(function)
    def call(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        if not ("torch._dynamo" in sys.modules and sys.modules["torch"].compiler.is_compiling()):
            return function(*arguments, **keywords)
        disabled: Callable[_P, _R] = sys.modules["torch"].compiler.disable(function)
        return disabled(*arguments, **keywords)

    return call
