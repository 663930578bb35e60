"""A table of numbers as text: CSV, TSV or columns between spaces, perhaps under a heading."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import Any, NoReturn

import numpy as np
from attrs import frozen

from lsqsolve.cli._files.cells import Kind, could_be_one_number, decimal_mark, is_number, number_in
from lsqsolve.cli._files.headings import choose_headings, count_heading_rows, usual_kind
from lsqsolve.cli._files.rows import MARKS, SAMPLE, SPACES, Row, lines_of, read_rows

_PLAIN = re.compile(r"[0-9eE.+-]*")  # float() misreads nothing that is made of these
_INDEX_HEADING = re.compile(r"|Unnamed: \d+")  # pandas calls a column without a name Unnamed
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)


@frozen(eq=False)
class TextTable:
    """The cells stay text until they are asked for, since other columns may hold anything."""

    cells: Sequence[Sequence[str]]  # by columns
    lines: Sequence[int]  # the line of the file that each row is on
    headings: Sequence[str]  # empty if there are none
    separator: str
    values: Any = None  # all of a long table of plain numbers; `cells` then has only its first rows

    @property
    def names(self) -> list[str]:
        """The heading of each column, or else its number."""
        headings = self.headings or [""] * len(self.cells)
        return [heading or str(j + 1) for j, heading in enumerate(headings)]

    def data_columns(self) -> list[int]:
        """Return all but the index that pandas and R write, and the empty columns of a sheet."""
        if not self.headings:
            first = next(j for j, cells in enumerate(self.cells) if any(cells))
            return list(range(first, len(self.cells)))
        used = [j for j, cells in enumerate(self.cells) if self.headings[j] or any(cells)]
        while len(used) > 1 and self._is_index(used[0]):
            del used[0]
        return used

    def _is_index(self, j: int) -> bool:
        if self.headings[j] == "#":  # the number of the row, or a count of something
            cells = self.cells[j]
            return len(set(cells)) == len(self.lines) and cells[0] in ("0", "1", "#1")
        return _INDEX_HEADING.fullmatch(self.headings[j]) is not None

    def is_text(self, column: int) -> bool:
        """Whether a column holds labels or dates, rather than numbers with some mistakes."""
        cells = self.cells[column]
        is_date = re.match(r"\d+([-/:])\d+\1\d|\d\d?\.\d\d?\.\d", cells[-1]) is not None
        has_number = any(map(is_number, cells[:SAMPLE]))
        return (is_date or usual_kind(cells) is Kind.WORD) and not has_number

    def numbers(self, columns: Sequence[int]) -> Any:
        """Return the given columns as one array."""
        if self.values is not None:
            return self.values.take(columns, axis=1)
        mark = decimal_mark(
            [cell for j in columns for cell in self.cells[j]],
            may_be_comma=self.separator != SPACES and len(self.lines) > 1,
        )
        return np.column_stack([self._column(j, mark) for j in columns])

    def refuse_split_numbers(self) -> None:
        """Raise if what was read as two or more columns could be one, with commas in it."""
        if self.separator == "," and not self.headings:
            rows = enumerate(zip(*self.cells, strict=True))
            _refuse_split_numbers([Row(self.lines[i], list(cells)) for i, cells in rows])

    def _column(self, j: int, mark: str | None) -> Any:
        cells = self.cells[j]
        if mark is not None:
            thousands_mark = "," if mark == "." else "."
            cells = [cell.replace(thousands_mark, "").replace(mark, ".") for cell in cells]
        if _PLAIN.fullmatch("".join(cells)):
            with suppress(ValueError):
                if np.isfinite(plain := np.array([float(cell) for cell in cells])).all():
                    return plain
        values = [number_in(cell) for cell in cells]
        for i, value in enumerate(values):
            if value is None or not np.isfinite(value):
                where = f", column {self.names[j]}" * (len(self.cells) > 1)
                _refuse_cell(f"line {self.lines[i]}{where}", self.cells[j][i])
        return np.array(values)


def read_table(text: str) -> TextTable:
    lines = lines_of(text)
    rows, separator = read_rows(lines)
    if not any(is_number(cell) for row in rows for cell in row.cells):
        found = f": line {rows[-1].line} has {rows[-1].cells[-1][:40]!r}" if rows else ""
        raise ValueError(f"it holds no numbers{found}")
    start = count_heading_rows(rows)
    titles, rows = rows[:start], rows[start:]
    width = max(len(row.cells) for row in rows)
    *above, first = (line for line in lines if line.number <= rows[0].line)
    headings = choose_headings(above, first.text, separator, width)
    if not headings or separator == SPACES:
        _refuse_ragged(rows, separator)
    if titles and not headings and separator == ",":
        _refuse_short_heading(titles[-1], rows)
    if width > 1 and _TOTAL.fullmatch(rows[-1].cells[0]):
        raise ValueError(f"line {rows[-1].line} holds totals, not data: remove it")
    columns = list(zip_longest(*(row.cells for row in rows), fillvalue=""))
    columns += [("",) * len(rows)] * (len(headings) - width)
    return TextTable(columns, [row.line for row in rows], headings, separator)


def find_column(wanted: str, names: Sequence[str]) -> int:
    """Find a column by its name, by its name in any case, or by its number from 1."""
    for spell in (str.strip, _loosely):
        found = [j for j, name in enumerate(names) if spell(name) == spell(wanted)]
        if len(found) == 1:
            return found[0]
        if found:
            places = " and ".join(str(j + 1) for j in found)
            raise ValueError(f"columns {places} are all called {wanted!r}: give a number instead")
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    listed = ", ".join(names[:20]) + ", ..." * (len(names) > 20)
    hint = ": its encoding is unknown, so save it as UTF-8" * ("\ufffd" in listed)
    raise ValueError(f"it has no column {wanted!r}, only {listed}{hint}")


def _loosely(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip(MARKS).split())


def _refuse_ragged(rows: Sequence[Row], separator: str) -> None:
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for row in rows:
        if len(row.cells) != usual:
            if separator == ",":
                _refuse_split_numbers(rows)
            raise ValueError(
                f"line {row.line} has {len(row.cells)} values, but most lines have {usual}"
            )


def _refuse_short_heading(heading: Row, rows: Sequence[Row]) -> None:
    _refuse_split_numbers(rows)
    if 1 < len(heading.cells) < len(rows[0].cells):
        raise ValueError(
            f"the heading on line {heading.line} has {len(heading.cells)} names, but line "
            f"{rows[0].line} has {len(rows[0].cells)} values: do its numbers have commas in them?"
        )


def _refuse_split_numbers(rows: Sequence[Row]) -> None:
    joined = [(row.line, ",".join(row.cells)) for row in rows if len(row.cells) > 1]
    if joined and all(could_be_one_number(text) for _, text in joined):
        _refuse_cell(f"line {joined[0][0]}", joined[0][1])


def _refuse_cell(place: str, cell: str) -> NoReturn:
    problem = f"{place}: {cell[:40]!r} is not a finite number"
    if not cell:
        raise ValueError(f"{problem}: a value is missing")
    if "," in cell:
        raise ValueError(
            f"{problem}: a comma could be a decimal mark, a thousands mark or a separator, so "
            "write numbers with a decimal point and no other mark, and give several columns a "
            "heading"
        )
    raise ValueError(problem)
