"""Harwell-Boeing and Rutherford-Boeing files of assembled matrices.

SciPy's reader refuses what the collection's least-squares problems all have: the type RRA, a
right-hand side, and D exponents. So the format is read here.

After a title come a line of line counts, a line with the type and the sizes, a line of Fortran
formats and, if there are right-hand sides, a line about those. Then come the column pointers, the
row indices, the values and the right-hand sides, each starting on a new line.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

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
_FORMAT = re.compile(r"\((?:[^()]|\([^()]*\))*\)")
_GROUP = re.compile(r"(\d{0,3})\(([^()]*)\)")
_DESCRIPTOR = re.compile(
    r",*(?:(?P<scale>-?\d+)P|(?P<skip>\d+)X"
    r"|(?P<count>\d{0,3})(?P<letter>[IFDG]|E[SN]?)(?P<width>[1-9]\d*)"
    r"(?:\.(?P<decimals>\d+))?(?:E\d)?),*"
)
_MIRROR_IMAGES = {"S": np.positive, "Z": np.negative, "H": np.conjugate}


def is_harwell_boeing(opening: str) -> bool:
    return _HEADER.match(opening) is not None


class _Field(NamedTuple):
    start: int
    end: int
    scale: int  # a number without an exponent is divided by 10 to this power
    decimals: int  # of a number without a point

    def value(self, word: str) -> float | None:
        if re.fullmatch(r"[+-]?[\d.]+", word):
            word = f"{word}e{-self.scale - self.decimals * ('.' not in word)}"
        # Old compilers wrote a blank for the plus sign of an exponent.
        return fortran_real(re.sub(r"(?<=[DE]) ", "+", word))


def _fields_of(form: str) -> list[_Field]:
    """Return the fields of one line in a Fortran format."""
    flat = _GROUP.sub(lambda group: f"{group[2]}," * int(group[1] or 1), form[1:-1])
    fields, at, scale = [], 0, 0
    for item in _DESCRIPTOR.finditer(flat):
        at, scale = at + int(item["skip"] or 0), int(item["scale"] or scale)
        decimals = int(item["decimals"] or 0) * (item["letter"] == "F")
        for _ in range(int(item["count"] or 1) if item["letter"] else 0):
            start, at = at, at + int(item["width"])
            fields.append(_Field(start, at, scale * (item["letter"] != "I"), decimals))
    if not fields or _DESCRIPTOR.sub("", flat):
        raise ValueError(f"its header has {form!r} where a Fortran format such as (16I5) belongs")
    return fields


def _numbers_in(line: str, fields: Sequence[_Field]) -> list[Any] | None:
    """Read the fields and ignore the rest of the line, as Fortran does.

    Some programs, SciPy among them, do not keep to the widths, so their numbers are found by the
    spaces between them.
    """
    words = line.split()
    fixed = [line[f.start : f.end].strip() for f in fields if f.start < len(line)]
    is_aligned = any(field.end == len(line) for field in fields)
    has_rest = len(line) > fields[-1].end
    readings = [fixed] * is_aligned + [words] * (len(words) == len(fields) or not has_rest)
    for reading in readings + [fixed] * has_rest:
        values = [field.value(word) for field, word in zip(fields, reading, strict=False)]
        if len(values) == len(reading) and None not in values:
            return values
    return None


class _Body:
    """The lines after the header, which are read one section at a time."""

    def __init__(self, text: str, start: int) -> None:
        numbered = enumerate(text[start:].split("\n"), text.count("\n", 0, start) + 1)
        self._lines = ((number, line.rstrip()) for number, line in numbered if line.strip())

    def next_line(self) -> tuple[int, str]:
        for entry in self._lines:
            return entry
        raise ValueError("it is truncated: it holds fewer numbers than its header promises")

    def section(self, count: int, form: str) -> Any:
        fields = _fields_of(form)
        values: list[float] = []
        while len(values) < count:
            number, line = self.next_line()
            if (found := _numbers_in(line, fields[: count - len(values)])) is None:
                raise ValueError(f"line {number}: {line[:80]!r} is not in the format {form}")
            values += found
        return np.array(values)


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
    sparse = require("scipy.sparse", "cli", "Reading a Harwell-Boeing file")
    body = _Body(text, header.end())
    formats = _FORMAT.findall(header["formats"].upper().replace(" ", ""))
    pointer_format, index_format, value_format = [*formats, "", "", ""][:3]
    has_sides = any(map(int, header["counts"].split()[4:]))
    sides, side_entries = _size_of_sides(*body.next_line()) if has_sides else (0, None)

    def values(count: int, form: str) -> Any:
        numbers = body.section(count * (2 if field == "C" else 1), form)
        return numbers.view(complex) if field == "C" else numbers

    def columns(count: int, entries: int, form: str | None) -> Any:
        pointers = body.section(count + 1, pointer_format) - 1
        rows = body.section(entries, index_format) - 1
        _check_pattern(pointers, rows, m)
        data = np.ones(entries) if form is None else values(entries, form)
        return sparse.csc_array((data, rows.astype(int), pointers.astype(int)), shape=(m, count))

    A = columns(n, entries, None if field == "P" else value_format)
    if symmetry in _MIRROR_IMAGES:
        if m != n or sparse.triu(A, 1).nnz:
            raise ValueError(f"its type {header['type']} needs a square matrix's lower triangle")
        image = sparse.tril(A, -1).T
        image.data = _MIRROR_IMAGES[symmetry](image.data)
        A = (A + image).tocsc()
    if not sides:
        return Arrays({"A": A})
    require_room((m, sides), 8 * m * sides)
    if side_entries is not None:
        return Arrays({"A": A, "b": columns(sides, side_entries, formats[-1])})
    return Arrays({"A": A, "b": values(m * sides, formats[-1]).reshape(sides, m).T})


def _size_of_sides(number: int, line: str) -> tuple[int, int | None]:
    """Return the number of right-hand sides, and of their entries if they are sparse."""
    if not (match := re.match(r"\s*(?:F\D+(\d+)|M\D+(\d+)\s+(\d+))", line, re.IGNORECASE)):
        raise ValueError(f"line {number}: right-hand sides must be full (F) or sparse (M)")
    return (int(match[1]), None) if match[1] else (int(match[2]), int(match[3]))


def _check_pattern(pointers: Any, rows: Any, m: int) -> None:
    rising = pointers[0] == 0 and pointers[-1] == len(rows) and (np.diff(pointers) >= 0).all()
    if not rising or (pointers % 1).any():
        raise ValueError(f"its column pointers do not rise from 1 to {len(rows) + 1}")
    if ((rows < 0) | (rows >= m)).any() or (rows % 1).any():
        raise ValueError(f"its row indices are not all between 1 and {m}")
