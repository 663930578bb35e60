"""A and b from files of any supported kind, which is told by content and not by name."""

import csv
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any, cast

import numpy as np

from lsqsolve._files.matrix_market import BANNER, read_matrix_market
from lsqsolve._files.numpy_files import read_npy, read_npz
from lsqsolve._files.text import decode, encoding_of
from lsqsolve._files.vector_text import read_vector

_DAMAGE = EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, KeyError, NotImplementedError


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"{path}: it is truncated or corrupted ({error})") from None
    except (ValueError, TypeError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _peek(stream: IO[bytes]) -> bytes:
    start = stream.read(1024)
    stream.seek(0)
    return start


def _read(path: str, allow_text: bool) -> Any:
    with ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(open(path, "rb"))
        if not stream.seekable():  # a pipe
            stream = io.BytesIO(stream.read())
        if _peek(stream).startswith(b"\x1f\x8b"):
            stream = cast(IO[bytes], stack.enter_context(gzip.open(stream)))
        start = _peek(stream)
        if start.startswith(b"\x93NUMPY"):
            return read_npy(stream)
        if start.startswith(b"PK\x03\x04"):
            return read_npz(stream)
        if decode(start).lstrip().lower().startswith(BANNER):
            text = io.TextIOWrapper(stream, encoding_of(start), "replace")
            return read_matrix_market(stack.enter_context(text))
        if not start:
            raise ValueError("it is empty")
        if not allow_text:
            raise ValueError("it is not a Matrix Market, .npy or sparse .npz file")
        return read_vector(decode(stream.read()))


def _require_finite(values: Any) -> None:
    if values.dtype.kind not in "biufc":
        raise ValueError(f"it holds {values.dtype}, not numbers")
    if not np.isfinite(values).all():
        raise ValueError("it holds NaN or infinity")


def read_matrix(path: str) -> Any:
    with _naming(path):
        matrix = _read(path, allow_text=False)
        if matrix.ndim != 2 or 0 in matrix.shape:
            raise ValueError(f"it holds an array of shape {matrix.shape}, not a matrix")
        _require_finite(matrix if isinstance(matrix, np.ndarray) else matrix.data)
    return matrix


def read_right_hand_side(path: str, m: int) -> Any:
    with _naming(path):
        b = _read(path, allow_text=True)
        if sum(size != 1 for size in b.shape) > 1:
            raise ValueError(f"it holds an array of shape {b.shape}, not one row or column")
        b = (b if isinstance(b, np.ndarray) else b.toarray()).reshape(-1)
        _require_finite(b)
        if len(b) != m:
            hint = ": if the first is a count or a heading, remove it" * (len(b) == m + 1)
            raise ValueError(f"it holds {len(b)} values, but A has {m} rows{hint}")
    return b
