"""Telling a file's format by its content, never by its name."""

import csv
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, cast

from lsqsolve._text import decode, encoding_of
from lsqsolve._warn import warn
from lsqsolve.cli._files.arrays import Arrays
from lsqsolve.cli._files.harwell_boeing import is_harwell_boeing, read_harwell_boeing
from lsqsolve.cli._files.matlab import is_matlab, read_matlab
from lsqsolve.cli._files.matrix_market import BANNER, lacks_banner, read_matrix_market
from lsqsolve.cli._files.numpy_files import read_npy, read_npz
from lsqsolve.cli._files.table import TextTable
from lsqsolve.cli._files.text import read_text

_DAMAGE = EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, KeyError, NotImplementedError


@contextmanager
def naming(path: str) -> Iterator[None]:
    """Put the file's name in front of any complaint about it."""
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"{path}: it is truncated or corrupted ({error})") from None
    except (ValueError, TypeError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def read_file(path: str, vector_length: int | None = None) -> TextTable | Arrays:
    """Read a file. Text is a table, unless it is a vector of the length that is given."""
    with ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(open(path, "rb"))
        if not stream.seekable():  # a pipe
            stream = io.BytesIO(stream.read())
        if _peek(stream).startswith(b"\x1f\x8b"):
            stream = cast(IO[bytes], stack.enter_context(gzip.open(stream)))
        start = _peek(stream)
        if not start:
            raise ValueError("it is empty")
        if start.startswith(b"\x93NUMPY"):
            return Arrays({"": read_npy(stream)})
        if start.startswith(b"PK\x03\x04"):
            return read_npz(stream)
        if is_matlab(start):
            return read_matlab(stream)
        opening = decode(start)
        text = stack.enter_context(io.TextIOWrapper(stream, encoding_of(start), "replace"))
        if opening.lstrip().lower().startswith(BANNER):
            return Arrays({"": read_matrix_market(text)})
        if is_harwell_boeing(opening):
            return read_harwell_boeing(decode(text.read()))
        _refuse_other_formats(opening)
        content = read_text(text, vector_length)
    if isinstance(content, TextTable) and lacks_banner(path, content):
        warn(f"{path} is read as a dense table, since it has no %%MatrixMarket banner", UserWarning)
    return content


def _peek(stream: IO[bytes]) -> bytes:
    start = stream.read(2048)
    stream.seek(0)
    return start


def _refuse_other_formats(opening: str) -> None:
    """Refuse what would otherwise be misread as a table."""
    if opening.startswith("# Created by Octave") or "\n# type: " in opening:
        raise ValueError("it is in Octave's own text format: save it with the option -v7")
    if "matrixmarket matrix" in opening.lower():
        raise ValueError("a Matrix Market file must begin with its banner, %%MatrixMarket")
    if opening.count("\0") > 1:
        raise ValueError(
            "it is not a Matrix Market, Harwell-Boeing, .mat, .npy, .npz, CSV or text file"
        )
