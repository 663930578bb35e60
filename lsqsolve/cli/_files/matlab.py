"""MATLAB's .mat files up to version 7, with plain variables or SuiteSparse's struct `Problem`."""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from lsqsolve._extras import require
from lsqsolve.cli._files.arrays import Arrays, require_room, worth_loading


def is_matlab(start: bytes) -> bool:
    is_version_5 = start[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")
    return is_version_5 or any(_is_version_4(start, order) for order in "<>")


def _is_version_4(start: bytes, order: str) -> bool:
    """Such a file has no signature. It begins with five small integers and a variable's name."""
    if len(start) < 22:
        return False
    code, _, _, is_complex, name_length = struct.unpack_from(f"{order}5I", start)
    return bool(code < 1053 and is_complex <= 1 and 1 < name_length <= 64)


def read_matlab(stream: IO[bytes]) -> Arrays:
    io = require("scipy.io", "cli", "Reading a .mat file")
    with _as_damage():
        version, _ = io.matlab.matfile_version(stream)
    if version == 2:
        raise ValueError("it is a version 7.3 (HDF5) file: save it in MATLAB with the option -v7")
    with _as_damage():
        listed = {name: (shape, kind) for name, shape, kind in io.whosmat(stream)}
    names = list(listed)
    wanted = worth_loading(names) or [name for name in names if name == "Problem"]
    for shape, kind in map(listed.__getitem__, wanted):
        require_room(shape, 0 if kind in ("sparse", "logical") else 8 * math.prod(shape))
    with _as_damage():
        loaded = io.loadmat(stream, variable_names=wanted)
        variables = {name: loaded[name] for name in wanted}
    if len(wanted) == 1 and listed[wanted[0]] == ((1, 1), "struct"):
        record = variables[wanted[0]][0, 0]
        names = list(loaded[wanted[0]].dtype.names or ())
        variables = {name: record[name] for name in worth_loading(names)}
        if wanted == ["Problem"] and variables:  # its other fields only describe the matrix
            names = list(variables)
    return Arrays({name: _as_floats(value) for name, value in variables.items()}, names)


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # SciPy's parser raises errors of many kinds on a damaged file
        raise ValueError(f"it is truncated or corrupted ({error})") from None


def _as_floats(value: Any) -> Any:
    """MATLAB saves doubles that are whole numbers in the smallest integer type that holds them."""
    if not isinstance(value, np.ndarray):
        require_room(value.shape, 0)
        value = value.tocsc()
        value.check_format(full_check=True)
    return value.astype(float) if value.dtype.kind in "biu" else value
