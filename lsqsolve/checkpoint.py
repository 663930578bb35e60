"""Reading the checkpoints that ``solver.save`` writes. docs/checkpoints.md gives the format."""

import os
from array import array
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from lsqsolve.protocol import CheckpointError
from lsqsolve.solvers import _state
from lsqsolve.solvers._lsmr import LSMR
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._lsrt import LSRT
from lsqsolve.solvers._lstr import LSTR
from lsqsolve.solvers._solver import check_stream
from lsqsolve.spaces._base import Vectors
from lsqsolve.spaces._choose import as_array, choose_vectors, example_at, is_custom
from lsqsolve.spaces._dtypes import asked_dtype
from lsqsolve.spaces._mpi import MPISpace, raise_on_all_ranks, ranks_of, require_same

if TYPE_CHECKING:
    from lsqsolve._archive import Reader

__all__ = ["load"]

_AnySolver = LSQR | LSMR | LSTR | LSRT
_SOLVERS: dict[str, type[_AnySolver]] = {"LSQR": LSQR, "LSMR": LSMR, "LSTR": LSTR, "LSRT": LSRT}

# Together these tell one step of one solve from another.
_STEP_FIELDS = "b_norm", "b_probe", "products", "k", "iter_pass2", "phase", "action", "delivered"


def load(
    path: str | os.PathLike[str], *, space: Any = None, like: Any = None, out: TextIO | None = None
) -> _AnySolver:
    """Read a solver from a checkpoint. Nothing in the file is ever unpickled.

    Parameters
    ----------
    path : str or path
        A file written by ``solver.save`` or by ``checkpoint=``.
    space : MPISpace or Space, optional
        Needed if the solver had one.
    like : array, optional
        An array of the library and device to go on with. By default, those it was saved from.
    out : text stream, optional
        Where the log goes. Streams are not saved.

    Returns
    -------
    LSQR, LSMR, LSTR or LSRT
        The solver as it was saved. `run` finds out by itself whether its pending product was
        done; a loop of your own goes on from where it called ``save``.

    Raises
    ------
    CheckpointError
        If the file is truncated, corrupted, foreign or newer, or does not suit the space.
    OSError
        If it cannot be opened.
    """
    from lsqsolve import _archive

    with raise_on_all_ranks(space):
        check_stream(out)
        with _archive.reading(path) as archive:
            header = _checked_header(archive.header())
            vectors = _vectors_for(header, space, like)
            arrays = {name: _read(archive, name, header, vectors) for name in header["roles"]}
            kind, state = _SOLVERS[header["solver"]], header["state"]
            solver = kind._from_state(state, arrays, vectors, space, out)
    step = {f"their checkpoints' step ({name})": state[name] for name in _STEP_FIELDS}
    require_same(space, step | solver._facts_for_ranks(), CheckpointError)
    return solver


def _checked_header(header: Any) -> dict[str, Any]:
    if not isinstance(header, dict) or header.get("format") != _state.FORMAT:
        raise CheckpointError("it is not an lsqsolve checkpoint")
    _state.check_version(header.get("version"))
    kinds = {
        "solver": str,
        "dtype": str,
        "shape": list,
        "place": dict,
        "roles": dict,
        "state": dict,
    }
    faults = [name for name, kind in kinds.items() if not isinstance(header.get(name), kind)]
    if not faults:
        sound = {
            "solver": header["solver"] in _SOLVERS,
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


def _read(
    archive: "Reader", name: str, header: dict[str, Any], vectors: Vectors
) -> tuple[str, Any]:
    role, values, (m, n) = header["roles"][name], archive.array(name), header["shape"]
    dtype = np.dtype(np.float64) if role == "entries" else asked_dtype(header["dtype"])
    rows = values.shape[0] if values.ndim else None
    shapes = {"u": (m,), "v": (n,), "basis": (rows, n), "entries": (rows,)}
    if values.dtype.name != dtype.name or values.shape != shapes.get(str(role)):
        raise CheckpointError(f"it is corrupted: {name} is {values.dtype} of shape {values.shape}")
    if role == "entries":
        return role, array("d", values.tolist())
    if role == "basis":
        return role, [vectors.from_numpy(np.ascontiguousarray(row), "v") for row in values]
    return role, vectors.from_numpy(values, role)
