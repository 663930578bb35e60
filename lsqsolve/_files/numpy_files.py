"""NumPy's .npy files, and SciPy's .npz files of sparse arrays. Neither is ever unpickled."""

import math
import zipfile
from typing import IO, Any

import numpy as np

from lsqsolve._archive import read_npy_header
from lsqsolve._extras import require
from lsqsolve._files.memory import require_room


def _claimed_bytes(stream: IO[bytes]) -> int:
    shape, dtype = read_npy_header(stream)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded")
    size = math.prod(shape) * dtype.itemsize
    require_room(shape, size)
    return size


def read_npy(stream: IO[bytes]) -> Any:
    _claimed_bytes(stream)
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def read_npz(stream: IO[bytes]) -> Any:
    with zipfile.ZipFile(stream) as archive:
        names, total = archive.namelist(), 0
        for name in names:
            with archive.open(name) as member:
                total += _claimed_bytes(member)
        if len(names) == 1:
            with archive.open(names[0]) as member:
                return read_npy(member)
        if not {"format.npy", "shape.npy"} <= set(names):
            raise ValueError(
                f"it holds {len(names)} arrays ({', '.join(names[:5])}), and it is unclear which "
                "is meant: save one with numpy.save, or a sparse one with scipy.sparse.save_npz"
            )
        with archive.open("shape.npy") as member:
            require_room(tuple(map(int, read_npy(member))), total)
    stream.seek(0)
    matrix = require("scipy.sparse", "cli", "Reading a sparse .npz file").load_npz(stream)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix if matrix.format == "csc" else matrix.tocsr()
