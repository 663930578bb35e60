"""Choosing how to read a file of text: as a long plain table, as a vector or as any table."""

import csv
import re
from contextlib import suppress
from typing import IO, Any

import numpy as np
from attrs import evolve

from lsqsolve._text import decode
from lsqsolve.cli._files.arrays import Arrays
from lsqsolve.cli._files.cells import Kind, kind_of, number_in, unquoted
from lsqsolve.cli._files.rows import lines_of, without_comment
from lsqsolve.cli._files.table import TextTable, read_table
from lsqsolve.kernels._select import parse_rows

_BLOCK = 1 << 16  # characters read at once, which is far more than titles and headings take


def read_text(stream: IO[str], vector_length: int | None) -> TextTable | Arrays:
    with suppress(ValueError):
        if (table := _read_long_table(stream)) is not None:
            return table
    stream.seek(0)
    text = decode(stream.read())
    vector = None if vector_length is None else _read_vector(text, vector_length)
    return read_table(text) if vector is None else Arrays({"": vector})


def _read_long_table(stream: IO[str]) -> TextTable | None:
    """Take the layout from the opening lines. Raise unless all the data are plain numbers."""
    opening = stream.readlines(_BLOCK) + [stream.readline() for _ in range(3)]
    first = next((line.strip() for line in opening if line[:1].isdecimal()), "")
    if not opening[-1] or first == "0":  # only a vector's length tells this from pandas' heading
        return None
    table = read_table(decode("".join(opening)))
    values, block = bytearray(), "".join(opening[table.lines[0] - 1 :])
    while block:
        values += parse_rows(block, table.separator, len(table.cells))
        block = stream.read(_BLOCK) + stream.readline()
    return evolve(table, values=np.frombuffer(values).reshape(-1, len(table.cells)))


def _read_vector(text: str, length: int) -> Any | None:
    """Read one value a line, or one row. With no columns to keep apart, any separator will do."""
    lines = [without_comment(line.text) for line in lines_of(text) if not line.is_marked]
    if len(lines) > 1 and _is_heading(lines[0], lines[-1]):
        if lines[0].startswith(",") and lines[1:3] == ["0,", "1,"]:
            return None  # pandas' index, beside a column of missing values
        del lines[0]
    words = _words(lines[0]) if len(lines) == 1 else [unquoted(_trimmed(line)) for line in lines]
    values = [number_in(word) for word in words]
    return np.array(values) if len(values) == length and None not in values else None


def _is_heading(first: str, last: str) -> bool:
    data = Kind.EMPTY, Kind.NUMBER, kind_of(unquoted(last))
    return any(kind_of(word) not in data for word in _words(first))


def _trimmed(line: str) -> str:
    return line.strip().rstrip(",;").strip()


def _words(line: str) -> list[str]:
    """Split at one kind of separator only, so that a decimal comma cannot pass for one."""
    line = _trimmed(line)
    if ";" in line:
        words = line.split(";")
    elif "," in line and "\t" not in line:
        words = next(csv.reader([line], skipinitialspace=True))
    else:
        words = re.split("[ \t]+", line)
    return [unquoted(word) for word in words]
