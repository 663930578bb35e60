"""A vector as text: one value a line or all in one row, perhaps under a heading."""

import csv
import re
from typing import Any

import numpy as np

from lsqsolve._files.text import fortran_real

_COMPLEX = re.compile(r"\(?(.*?)([+-]?[\d.]+(?:[ed][+-]?\d+)?)[ij]\)?", re.IGNORECASE)
_LOOKS_NUMERIC = re.compile(r"[+\-−(\[]?\.?\d|[+-]?(nan|inf|infinity|n/?a)$", re.IGNORECASE)
_COMMENT = re.compile(r"(^|\s)[#%!](?!N/A|DIV/|VALUE!|NUM!|REF!|NAME\?).*")


def _number(word: str) -> complex | None:
    if (value := fortran_real(word)) is not None or not (match := _COMPLEX.fullmatch(word)):
        return value
    real, imaginary = fortran_real(match[1] or "0"), fortran_real(match[2])
    if real is None or imaginary is None or (match[1] and match[2][0] not in "+-"):
        return None
    return complex(real, imaginary)


def _words(line: str, in_column: bool) -> list[str]:
    """Split at one kind of separator only, so that a decimal comma cannot pass for one."""
    line = line.strip().rstrip(",;").strip()
    if ";" in line:
        cells = line.split(";")
    elif "," in line and "\t" not in line and not in_column:
        cells = next(csv.reader([line], skipinitialspace=True))
    else:
        cells = re.split("[ \t]+", line)
    return [cell.strip().strip("\"'").strip() for cell in cells] if line else []


def _is_heading(line: str) -> bool:
    return not all(_LOOKS_NUMERIC.match(word) for word in _words(line, False) if word)


def read_vector(text: str) -> Any:
    lines = [(number, _COMMENT.sub("", line)) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line.strip(" \t\xa0,;\"'")]
    if len(lines) > 1 and _is_heading(lines[0][1]):
        del lines[0]
    values = []
    for number, line in lines:
        words = _words(line, in_column=len(lines) > 1)
        for word in words:
            if (value := _number(word)) is None:
                hint = (
                    ": a comma could be a decimal mark, a thousands mark or a separator, so write "
                    "one value a line with a decimal point"
                )
                raise ValueError(
                    f"line {number}: {word[:40]!r} is not a finite number{hint * (',' in word)}"
                )
            values.append(value)
        if len(lines) > 1 and len(words) > 1:
            raise ValueError(
                f"line {number} has {len(words)} values, so it is unclear which column is meant: "
                "write one value a line, or all in one row"
            )
    if not values:
        raise ValueError("it holds no numbers")
    return np.array(values)
