"""A solver's state as plain data, in a checkpoint file or on its way through a pickle."""

import os
from array import array
from typing import Any

import numpy as np
from attrs import define, evolve

from lsqsolve.protocol import CheckpointError
from lsqsolve.spaces._base import Vectors
from lsqsolve.spaces._choose import as_array, choose_vectors, example_at, is_custom
from lsqsolve.spaces._mpi import MPISpace, ranks_of
from lsqsolve.storage import _archive, _format1
from lsqsolve.storage._codec import Arrays, copy_arrays

FORMAT = "lsqsolve-checkpoint"
VERSION = 2

_DOUBLES = "entries", "host"  # the roles that do not follow the working type


@define(eq=False, repr=False, kw_only=True)
class State:
    """A tree in the present format, with the arrays that it names."""

    solver: str
    tree: dict[str, Any]
    arrays: Arrays
    vectors: Vectors

    def copied(self) -> "State":
        return evolve(self, arrays=copy_arrays(self.arrays, self.vectors))


def upgraded(version: Any, tree: Any, solver: str, dtype: str) -> dict[str, Any]:
    """Bring a tree of any released format to the present one."""
    _check_version(version)
    current: dict[str, Any] = _format1.upgrade(tree, solver, dtype) if version == 1 else tree
    return current


def _check_version(version: Any) -> None:
    if type(version) is not int or version < 1:
        raise CheckpointError(f"the checkpoint has no valid format version: {version!r}")
    if version > VERSION:
        raise CheckpointError(
            f"the checkpoint has format version {version}, newer than the {VERSION} "
            "that this lsqsolve reads: upgrade lsqsolve"
        )


def write(path: str | os.PathLike[str], state: State, shape: tuple[int, int]) -> None:
    """Write a checkpoint. `shape` has the lengths of u and v on this rank."""
    vectors = state.vectors
    header = {
        "format": FORMAT,
        "version": VERSION,
        "solver": state.solver,
        "dtype": vectors.dtype.name,
        "shape": list(shape),
        "place": vectors.place(),
        "roles": {name: role for name, (role, _) in state.arrays.items()},
        "state": state.tree,
    }

    def member(role: str, value: Any) -> _archive.Member:
        if role == "basis":
            return (len(value), shape[1]), vectors.dtype, map(vectors.to_numpy, value)
        if role in _DOUBLES:
            return np.shape(value), np.dtype(np.float64), [np.ravel(value)]
        return (vectors.size(value),), vectors.dtype, map(vectors.to_numpy, [value])

    _archive.write(path, header, {name: member(*entry) for name, entry in state.arrays.items()})


def read(archive: _archive.Reader, space: Any, like: Any) -> State:
    header = _checked_header(archive.header())
    vectors = _vectors_for(header, space, like)
    return State(
        solver=header["solver"],
        arrays={name: _read_member(archive, name, header, vectors) for name in header["roles"]},
        tree=upgraded(header["version"], header["state"], header["solver"], header["dtype"]),
        vectors=vectors,
    )


def rank_in(path: str | os.PathLike[str]) -> int:
    """The MPI rank that wrote a checkpoint."""
    with _archive.reading(path) as archive:
        return int(archive.header()["place"]["mpi"]["rank"])


def _checked_header(header: Any) -> dict[str, Any]:
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise CheckpointError("it is not an lsqsolve checkpoint")
    _check_version(header.get("version"))
    kinds: dict[str, type] = {"solver": str, "dtype": str, "shape": list}
    kinds |= dict.fromkeys(("place", "roles", "state"), dict)
    faults = [name for name, kind in kinds.items() if not isinstance(header.get(name), kind)]
    if not faults:
        sound = {
            "dtype": header["dtype"] in ("float32", "float64", "complex64", "complex128"),
            "shape": [type(size) for size in header["shape"]] == [int, int],
            "place": isinstance(header["place"].get("library"), str),
        }
        faults = [name for name in sound if not sound[name]]
    if faults:
        raise CheckpointError(f"it is corrupted: its header has no valid {faults[0]}")
    return header


def _vectors_for(header: dict[str, Any], space: Any, like: Any) -> Vectors:
    place = header["place"]
    layout = ranks_of(space).layout() if isinstance(space, MPISpace) else None
    if place.get("mpi") != layout:
        raise CheckpointError(
            f"it was saved with the MPI layout {place.get('mpi')}, not {layout}: "
            "load each rank's own file, with the same space="
        )
    if place["library"] == "custom" and space is None and like is None:
        raise CheckpointError("it holds vectors of a Space of the caller's: pass that as space=")
    if not is_custom(space):
        like = example_at(place) if like is None else as_array(like, "like")
    return choose_vectors(like, header["dtype"], space)


def _read_member(
    archive: _archive.Reader, name: str, header: dict[str, Any], vectors: Vectors
) -> tuple[str, Any]:
    role, values, (m, n) = header["roles"][name], archive.array(name), header["shape"]
    dtype = np.dtype(np.float64) if role in _DOUBLES else vectors.dtype
    rows = values.shape[0] if values.ndim else None
    shapes = {"u": (m,), "v": (n,), "basis": (rows, n), "entries": (rows,), "host": values.shape}
    if values.dtype.name != dtype.name or values.shape != shapes.get(str(role)):
        raise CheckpointError(f"it is corrupted: {name} is {values.dtype} of shape {values.shape}")
    if role in _DOUBLES:
        return role, values if role == "host" else array("d", values.tolist())
    if role == "basis":
        return role, [vectors.from_numpy(np.ascontiguousarray(row), "v") for row in values]
    return role, vectors.from_numpy(values, role)
