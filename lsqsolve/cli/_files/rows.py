"""Splitting text into rows of cells, at the one separator that the file uses."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from lsqsolve.cli._files.cells import number_in, unquoted

SPACES = " "
SAMPLE = 50  # rows that are enough to tell a separator, or what a column holds

_QUOTED = r'"[^"]*"'
_COMMENT = re.compile(rf"({_QUOTED})|(?:^|\s)[#%!](?!N/A|DIV/|VALUE!|NUM!|REF!|NAME\?).*")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[ ]*$')  # Excel's way to name it
_PADDING = " \t\xa0"


class Line(NamedTuple):
    number: int
    text: str  # without its comment


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end


def without_comments(lines: Iterable[str]) -> list[Line]:
    """Return the lines that hold something, with their numbers."""
    bare = (
        _COMMENT.sub(r"\1", line) if "#" in line or "%" in line or "!" in line else line
        for line in lines
    )
    return [Line(*entry) for entry in enumerate(bare, 1) if entry[1].strip(_PADDING + ",;\"'")]


def separator_of(lines: Sequence[Line]) -> str:
    """Choose one separator for the whole file, so that a decimal comma cannot pass for one."""
    if declared := _DECLARED_SEPARATOR.match(lines[0].text):
        return declared[1]
    # The first line is no guide, since a heading may hold any mark.
    sample = [re.sub(_QUOTED, '""', line.text) for line in lines[1:][-SAMPLE:] or lines]
    for mark in ";\t,|":
        marked = [text for text in sample if mark in text.strip().rstrip(",; \t")]
        if 2 * len(marked) > len(sample) and not (mark == "\t" and _tabs_only_pad(lines, marked)):
            return mark
    for mark in ";,":  # with a second column that is mostly empty
        if mark in lines[0].text.rstrip(",; \t") and all(mark in text for text in sample):
            return mark
    return SPACES


def _tabs_only_pad(lines: Sequence[Line], marked: Sequence[str]) -> bool:
    """Tabs may align columns, or follow commas. Otherwise they alone separate, as in a TSV file."""
    if all(",\t" in text for text in marked):
        return True
    if lines[0].text.startswith("\t0") and not lines[-1].text.startswith("\t"):
        return False  # pandas' heading for an index and for columns that have no names
    texts = [line.text for line in lines[:SAMPLE] if "\t" in line.text]
    return all(number_in(word) is not None for text in texts for word in text.split())


def split(lines: Sequence[Line], separator: str) -> Iterator[Row]:
    texts = (line.text for line in lines)
    if separator == SPACES:
        texts = (text.replace("\t", " ").strip().rstrip(",;") for text in texts)
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=True)
    start = 0  # a quoted cell may go on for several lines
    for record in reader:
        spanned = lines[start : reader.line_num]
        if len(spanned) > 1 and sum(line.text.count('"') for line in spanned) % 2:
            raise ValueError(f"line {spanned[0].number} opens a quotation that is never closed")
        cells = [unquoted(cell) for cell in record]
        while cells and not cells[-1].strip(",;"):
            cells.pop()
        if cells and not _DECLARED_SEPARATOR.match(lines[start].text):
            yield Row(lines[start].number, [*cells[:-1], cells[-1].rstrip(",; ")])
        start = reader.line_num
