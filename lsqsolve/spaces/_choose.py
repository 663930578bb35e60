"""Pick the operations that suit a caller's vectors."""

import importlib
from functools import reduce
from typing import Any

import numpy as np

from lsqsolve.protocol import CheckpointError
from lsqsolve.spaces._array_api import ArrayVectors, array_api_compat, has_double, library_of
from lsqsolve.spaces._base import Vectors
from lsqsolve.spaces._custom import CustomVectors, Space
from lsqsolve.spaces._dtypes import DOUBLE, SINGLE, DType, asked_dtype, working_dtype
from lsqsolve.spaces._mpi import MPISpace, MPIVectors
from lsqsolve.spaces._numpy import as_numpy, numpy_vectors

# The only packages that a checkpoint can cause to be imported.
_NAMESPACES = {
    "torch": "torch",
    "jax": "jax.numpy",
    "cupy": "cupy",
    "array_api_strict": "array_api_strict",
}


def is_custom(space: Any) -> bool:
    return space is not None and not isinstance(space, MPISpace)


def as_array(value: Any, name: str) -> Any:
    """Leave an array of any library as it is, and make a NumPy array of anything else."""
    return value if library_of(value) else as_numpy(value, name)


def common_dtype(like: Any, dtypes: dict[str, Any]) -> DType:
    """The working type that holds all the named dtypes, on the device of `like`."""
    double = library_of(like) is None or has_double(like)
    whole = DOUBLE if double else SINGLE
    return reduce(np.promote_types, [working_dtype(dtypes[name], name, whole) for name in dtypes])


def choose_vectors(like: Any, dtype: Any, space: Any) -> Vectors:
    """Return the operations for vectors such as `like`, given the options dtype and space."""
    if is_custom(space):
        if not isinstance(space, Space):
            raise TypeError(f"space must be an MPISpace or have the methods of Space: {space!r}")
        return CustomVectors(asked_dtype("float64" if dtype is None else dtype), space)
    working = common_dtype(like, {"b": like.dtype}) if dtype is None else asked_dtype(dtype)
    local = _local_vectors(like, working)
    return local if space is None else MPIVectors(local, space)


def _local_vectors(like: Any, dtype: DType) -> Vectors:
    match library_of(like):
        case None:
            return numpy_vectors(dtype)
        case "torch":
            from lsqsolve.spaces._torch_cpu import torch_vectors

            return torch_vectors(dtype, like)
        case "jax":
            from lsqsolve.spaces._jax import JaxVectors

            return JaxVectors(dtype, like)
        case "cupy":
            from lsqsolve.spaces._cupy import CupyVectors

            return CupyVectors(dtype, like)
    return ArrayVectors(dtype, like)


def example_at(place: dict[str, Any]) -> Any:
    """Return an array of the library and device that `Vectors.place` recorded."""
    library, name = place["library"], str(place.get("device"))
    if library == "numpy":
        return np.zeros(1)
    advice = "pass like=, an array of the kind to continue with"
    if library not in _NAMESPACES:
        raise CheckpointError(f"the checkpoint holds arrays of {library!r}: {advice}")
    try:
        return _example_on(importlib.import_module(_NAMESPACES[library]), library, name)
    except (ImportError, KeyError, RuntimeError, AssertionError) as error:
        raise CheckpointError(
            f"the checkpoint holds {library} arrays on {name}, not available here: {advice}"
        ) from error


def _example_on(xp: Any, library: str, device: str) -> Any:
    if library == "torch":
        return xp.zeros(1, device=device)
    if library == "jax" and device == "any":
        return xp.zeros(1)
    info = array_api_compat().array_namespace(xp.zeros(1)).__array_namespace_info__()
    found = {str(each): each for each in info.devices()}[device]
    if library == "cupy":
        with found:
            return xp.zeros(1)
    return xp.zeros(1, device=found)
