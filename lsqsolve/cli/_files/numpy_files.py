"""NumPy's .npy and .npz files, and SciPy's of sparse arrays. None is ever unpickled."""

import math
import zipfile
from typing import IO, Any

import numpy as np

from lsqsolve._extras import require
from lsqsolve.cli._files.arrays import Arrays, require_room, worth_loading
from lsqsolve.operators._arrays import compressed, merged
from lsqsolve.storage._archive import read_npy_header


def _claimed_bytes(stream: IO[bytes]) -> int:
    shape, dtype = read_npy_header(stream)
    if dtype.hasobject:
        raise ValueError(
            "it holds pickled objects, which are never loaded (a sparse matrix needs a file of "
            "its own, from scipy.sparse.save_npz)"
        )
    size = math.prod(shape) * dtype.itemsize
    require_room(shape, size)
    return size


def read_npy(stream: IO[bytes]) -> Any:
    _claimed_bytes(stream)
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def read_npz(stream: IO[bytes]) -> Arrays:
    with zipfile.ZipFile(stream) as archive:
        members = {member.removesuffix(".npy"): member for member in archive.namelist()}
        if "[Content_Types].xml" in members or "mimetype" in members:
            raise ValueError("it is a spreadsheet: save its table as CSV")

        def read(name: str) -> Any:
            with archive.open(members[name]) as member:
                return read_npy(member)

        if not {"format", "shape"} <= set(members):
            names = list(members)
            return Arrays({name: read(name) for name in worth_loading(names)}, names)
        total = 0
        for name in members.values():
            with archive.open(name) as member:
                total += _claimed_bytes(member)
        require_room(tuple(map(int, read("shape"))), total)
    stream.seek(0)
    matrix = require("scipy.sparse", "cli", "Reading a sparse .npz file").load_npz(stream)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return Arrays({"": compressed(merged(matrix))})
