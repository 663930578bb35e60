"""Pick the operations that suit a caller's vectors."""

from functools import reduce
from typing import Any

import numpy as np

from lsqsolve.backends import RESUMABLE, backend_named, backend_of, library_of
from lsqsolve.protocol import CheckpointError
from lsqsolve.spaces._base import Vectors
from lsqsolve.spaces._custom import CustomVectors, Space
from lsqsolve.spaces._dtypes import DOUBLE, SINGLE, DType, asked_dtype, working_dtype
from lsqsolve.spaces._mpi import MPISpace, MPIVectors
from lsqsolve.spaces._numpy import as_numpy, numpy_vectors


def is_custom(space: Any) -> bool:
    return space is not None and not isinstance(space, MPISpace)


def as_array(value: Any, name: str) -> Any:
    """Leave an array of any library as it is, and make a NumPy array of anything else."""
    return value if library_of(value) else as_numpy(value, name)


def common_dtype(like: Any, dtypes: dict[str, Any]) -> DType:
    """The working type that holds all the named dtypes, on the device of `like`."""
    backend = backend_of(like)
    whole = DOUBLE if backend is None or backend.has_double(like) else SINGLE
    return reduce(np.promote_types, [working_dtype(dtypes[name], name, whole) for name in dtypes])


def choose_vectors(like: Any, dtype: Any, space: Any) -> Vectors:
    """Return the operations for vectors such as `like`, given the options dtype and space."""
    if is_custom(space):
        if not isinstance(space, Space):
            raise TypeError(f"space must be an MPISpace or have the methods of Space: {space!r}")
        return CustomVectors(asked_dtype("float64" if dtype is None else dtype), space)
    working = common_dtype(like, {"b": like.dtype}) if dtype is None else asked_dtype(dtype)
    backend = backend_of(like)
    local = numpy_vectors(working) if backend is None else backend.vectors(working, like)
    return local if space is None else MPIVectors(local, space)


def example_at(place: dict[str, Any]) -> Any:
    """Return an array of the library and device that `Vectors.place` recorded."""
    library, name = place["library"], str(place.get("device"))
    if library == "numpy":
        return np.zeros(1)
    advice = "pass like=, an array of the kind to continue with"
    if library not in RESUMABLE:
        raise CheckpointError(f"the checkpoint holds arrays of {library!r}: {advice}")
    try:
        return backend_named(library).example_on(name)
    except (ImportError, KeyError, RuntimeError, AssertionError) as error:
        raise CheckpointError(
            f"the checkpoint holds {library} arrays on {name}, not available here: {advice}"
        ) from error
