"""An .npz file with a JSON header, written atomically and read with suspicion."""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from lsqsolve.protocol import CheckpointError

Path = str | os.PathLike[str]
Member = tuple[tuple[int, ...], np.dtype[Any], Iterable[np.ndarray[Any, Any]]]  # shape, dtype, rows

_HARMLESS = 1 << 20  # bytes
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is whole and on the disk."""
    target = os.path.realpath(path)
    draft = f"{target}.{os.urandom(4).hex()}.tmp"
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            os.chmod(draft, os.stat(target).st_mode & 0o777)
        os.replace(draft, target)
    except BaseException as error:
        with suppress(OSError):
            os.unlink(draft)
        if isinstance(error, OSError) and error.filename == draft:
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
        raise


def write(path: Path, header: Mapping[str, Any], members: Mapping[str, Member]) -> None:
    text = np.array(json.dumps(header, allow_nan=False).encode())
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, (shape, dtype, rows) in {"header": ((), text.dtype, [text]), **members}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                facts = {"descr": dtype.str, "fortran_order": False, "shape": shape}
                npy.write_array_header_1_0(stream, facts)
                for row in rows:
                    stream.write(np.ascontiguousarray(row, dtype).view(np.uint8).data)


def read_npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Read the shape and dtype that an .npy stream claims, without allocating for it."""
    old = npy.read_magic(stream) == (1, 0)
    try:
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    except ValueError:
        raise
    except Exception as error:  # NumPy lets through whatever its parser raises
        raise ValueError(f"an array's header cannot be parsed: {error}") from None
    return shape, dtype


class Reader:
    """The members of an open archive."""

    def __init__(self, archive: zipfile.ZipFile, file_size: int) -> None:
        self._archive = archive
        # Checkpoints are not compressed, so nothing in one is larger than the file.
        if sum(entry.file_size for entry in archive.infolist()) > max(file_size, _HARMLESS):
            raise CheckpointError("it claims more than it holds: it is corrupted or compressed")

    def header(self) -> Any:
        if "header.npy" not in self._archive.namelist():
            raise CheckpointError("it is not an lsqsolve checkpoint: it has no header")
        text = self.array("header")
        return json.loads(text.item() if text.dtype.kind == "U" else text.tobytes())

    def array(self, name: str) -> np.ndarray[Any, Any]:
        if f"{name}.npy" not in self._archive.namelist():
            raise CheckpointError(f"it is corrupted: the array {name} is missing")
        entry = self._archive.getinfo(f"{name}.npy")
        with self._archive.open(entry) as stream:
            shape, dtype = read_npy_header(stream)
            if dtype.hasobject:
                raise CheckpointError(f"{name} holds pickled objects, which are never loaded")
            if math.prod(shape) * dtype.itemsize != entry.file_size - stream.tell():
                raise CheckpointError(f"it is corrupted: {name} cannot have the shape {shape}")
            stream.seek(0)
            return np.asarray(npy.read_array(stream, allow_pickle=False))


@contextmanager
def reading(path: Path) -> Iterator[Reader]:
    """Open an archive. Any damage met inside the block becomes a CheckpointError."""
    with open(path, "rb") as file:
        try:
            start = file.read(2)
            if start != b"PK"[: len(start)]:
                raise CheckpointError("it is not an lsqsolve checkpoint: it is not an .npz file")
            with zipfile.ZipFile(file) as archive:
                yield Reader(archive, os.fstat(file.fileno()).st_size)
        except CheckpointError as error:
            raise CheckpointError(f"cannot load {os.fspath(path)}: {error}") from None
        except (*_DAMAGE, OSError) as error:
            raise CheckpointError(
                f"cannot load {os.fspath(path)}: it is truncated or corrupted ({error})"
            ) from None
