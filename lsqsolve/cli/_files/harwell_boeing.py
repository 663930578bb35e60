"""Harwell-Boeing and Rutherford-Boeing files of assembled matrices.

SciPy's reader refuses what the collection's least-squares problems all have: the type RRA, a
right-hand side, and D exponents. So the format is read here.

After a title come a line of line counts, a line with the type and the sizes, a line of Fortran
formats and, if there are right-hand sides, a line about those. Then come the column pointers, the
row indices, the values and the right-hand sides, each starting on a new line.
"""

import re
from typing import Any

import numpy as np

from lsqsolve._extras import require
from lsqsolve._text import fortran_real
from lsqsolve.cli._files.arrays import Arrays, require_room

_HEADER = re.compile(
    r"""(?:.*\n)+?
    (?P<counts>(?:[ \t]*\d++){4,5})[ \t]*\n
    [ \t]*(?P<type>[RCPI][URSHZ][AE])(?P<sizes>(?:[ \t]+\d+){3,4})[ \t]*\n
    (?P<formats>[ \t]*\(.*)\n""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_FORMAT = re.compile(r"\((?:(?P<scale>-?\d+)P,?)?\d*(?:[IFDG]|E[SN]?)(?P<width>[1-9]\d*)[.\dE]*\)")
_MIRROR_IMAGES = {"S": np.positive, "Z": np.negative, "H": np.conjugate}


def is_harwell_boeing(opening: str) -> bool:
    return _HEADER.match(opening) is not None


class _Body:
    """The lines after the header, which are read one section at a time."""

    def __init__(self, text: str, start: int, formats: str) -> None:
        numbered = enumerate(text[start:].split("\n"), text.count("\n", 0, start) + 1)
        self._lines = ((number, line.rstrip()) for number, line in numbered if line.strip())
        self._formats = iter(re.findall(r"\([^)]*\)+", formats.upper().replace(" ", "")))

    def next_line(self) -> tuple[int, str]:
        for entry in self._lines:
            return entry
        raise ValueError("it is truncated: it holds fewer numbers than its header promises")

    def section(self, count: int) -> Any:
        text = next(self._formats, "")
        if not (layout := _FORMAT.fullmatch(text)):
            raise ValueError(
                f"its header has {text!r} where a Fortran format such as (16I5) belongs"
            )
        values: list[float] = []
        while len(values) < count:
            number, line = self.next_line()
            if (found := _fields(line, int(layout["width"]), int(layout["scale"] or 0))) is None:
                raise ValueError(f"line {number}: {line[:80]!r} is not in the format {text}")
            values += found
            if len(values) > count:
                raise ValueError(f"line {number} has more numbers than the header promises")
        return np.array(values)


def _fields(line: str, width: int, scale: int) -> list[float] | None:
    """Read fields of a fixed width, or else, since SciPy writes them narrower, between spaces."""
    fixed = [line[at : at + width].strip() for at in range(0, len(line), width)]
    # Old compilers wrote a blank for the plus sign of an exponent.
    fixed = [re.sub(r"(?<=[DE]) ", "+", word) for word in fixed]
    for words in [fixed] * (len(line) % width == 0) + [line.split()]:
        values = [_value(word, scale) for word in words]
        if None not in values:
            return [value for value in values if value is not None]
    return None


def _value(word: str, scale: int) -> float | None:
    """A format's scale factor applies only to a number without an exponent."""
    if scale and re.fullmatch(r"[+-]?[\d.]+", word):
        word = f"{word}e{-scale}"
    return fortran_real(word)


def read_harwell_boeing(text: str) -> Arrays:
    header = _HEADER.match(text)
    assert header is not None
    field, symmetry, storage = list(header["type"].upper())
    m, n, entries = map(int, header["sizes"].split()[:3])
    if storage == "E":
        raise ValueError(
            "it holds finite elements (type ..E), and only assembled matrices are read"
        )
    require_room((m, n), 64 * entries)
    body = _Body(text, header.end(), header["formats"])
    has_sides = any(map(int, header["counts"].split()[4:]))
    sides = _count_sides(*body.next_line()) if has_sides else 0

    def values(count: int) -> Any:
        return body.section(2 * count).view(complex) if field == "C" else body.section(count)

    pointers, rows = body.section(n + 1) - 1, body.section(entries) - 1
    _check_pattern(pointers, rows, m)
    data = np.ones(entries) if field == "P" else values(entries)
    sparse = require("scipy.sparse", "cli", "Reading a Harwell-Boeing file")
    A = sparse.csc_array((data, rows.astype(int), pointers.astype(int)), shape=(m, n))
    if symmetry in _MIRROR_IMAGES:
        if m != n or sparse.triu(A, 1).nnz:
            raise ValueError(f"its type {header['type']} needs a square matrix's lower triangle")
        image = sparse.tril(A, -1).T
        image.data = _MIRROR_IMAGES[symmetry](image.data)
        A = (A + image).tocsc()
    if not sides:
        return Arrays({"A": A})
    return Arrays({"A": A, "b": values(m * sides).reshape(sides, m).T})


def _count_sides(number: int, line: str) -> int:
    if not (match := re.match(r"\s*F[A-Z ]{0,2}\s+(\d+)", line, re.IGNORECASE)):
        raise ValueError(f"line {number}: only full right-hand sides (type F) are read")
    return int(match[1])


def _check_pattern(pointers: Any, rows: Any, m: int) -> None:
    rising = pointers[0] == 0 and pointers[-1] == len(rows) and (np.diff(pointers) >= 0).all()
    if not rising or (pointers % 1).any():
        raise ValueError(f"its column pointers do not rise from 1 to {len(rows) + 1}")
    if ((rows < 0) | (rows >= m)).any() or (rows % 1).any():
        raise ValueError(f"its row indices are not all between 1 and {m}")
