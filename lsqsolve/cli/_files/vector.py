"""A vector as text: one value a line or all in one row, perhaps under a heading.

With no columns to keep apart, this can be more forgiving about separators than a table can.
"""

import csv
import re
from typing import Any

import numpy as np

from lsqsolve.cli._files.cells import Kind, kind_of, number_in, unquoted
from lsqsolve.cli._files.rows import without_comments


def read_vector(text: str, length: int) -> Any | None:
    """Return the vector, or None if the text is not a vector of that length."""
    lines = [line.text for line in without_comments(text.split("\n"))]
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
