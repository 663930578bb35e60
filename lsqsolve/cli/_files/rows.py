"""Splitting text into rows of cells, at the one separator that the file uses."""

import csv
import re
from collections.abc import Sequence
from math import inf
from statistics import multimode
from typing import NamedTuple

from lsqsolve._warn import warn
from lsqsolve.cli._files.cells import Kind, is_number, kind_of, number_in, unquoted

SPACES = " "
SAMPLE = 50  # rows that are enough to tell a separator, or what a column holds
MARKS = "#%!"  # each may begin a comment

_MARK = rf"[{MARKS}](?!N/A|DIV/|VALUE!|NUM!|REF!|NAME\?)"  # the exceptions are Excel's errors
_QUOTED = r'(?<![^\s,;|])"(?:[^"]|"")*+"(?![^\s,;|])'
_LINE = re.compile(rf'^(?:(?P<comment>[ \t]*{_MARK}.*)|(?:[^"\n]++|{_QUOTED}|")++)', re.MULTILINE)
_QUOTED_OR_MARK = re.compile(rf"{_QUOTED}|(?P<mark>\s{_MARK})")
_NUMBER_AS_CELL = re.compile(r"[,;|\t] *[-+]?[\d.]+(e[-+]?\d+)? *([,;|\t]|$)", re.IGNORECASE)
_NUMBERED_LABEL = re.compile(r"\s*#\d+[\s,;|]+\S")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[ ]*$')  # Excel's way to name it


class Line(NamedTuple):
    number: int
    text: str  # with any line breaks that are in quotes
    is_marked: bool  # whether it begins as a comment does


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end


def lines_of(text: str) -> list[Line]:
    """Return the lines that hold something."""
    lines, number, start = [], 1, 0
    for match in _LINE.finditer(text):
        number, start = number + text.count("\n", start, match.start()), match.start()
        if match[0].strip(" \t\xa0,;\"'"):
            lines.append(Line(number, match[0], bool(match["comment"])))
    return lines


def without_comment(text: str, separator: str = SPACES, width: float = inf) -> str:
    """Cut off a comment. It follows the row's last number, or else all its `width` cells."""
    for match in _QUOTED_OR_MARK.finditer(text):
        before, after = text[: match.start()], text[match.start() :]
        if separator == SPACES:
            is_comment = not (
                _NUMBERED_LABEL.match(after) and all(map(is_number, after.split()[1:]))
            )
        else:
            is_last = before.rstrip()[-1:].isdecimal() and not _NUMBER_AS_CELL.search(after)
            is_comment = is_last or _width(before, separator) >= width
        if match["mark"] and is_comment:
            return before
    return text


def _width(text: str, separator: str) -> int:
    """Count the cells of a row, the empty ones too."""
    bare = re.sub(_QUOTED, '""', text)
    return len(bare.split()) if separator == SPACES else bare.count(separator) + 1


def read_rows(lines: Sequence[Line]) -> tuple[list[Row], str]:
    """Return the rows that are not comments, and their separator."""
    plain = [line for line in lines if not line.is_marked]
    has_data = any(map(is_number, re.split(r'[\s,;|"]', plain[-1].text if plain else "")))
    guides = plain if has_data else [x for x in lines if _NUMBERED_LABEL.match(x.text)] or plain
    if not guides:
        return [], SPACES
    separator = _separator_of(guides)
    sample = [without_comment(line.text, separator) for line in guides[-SAMPLE:]]
    width = min(multimode(_width(text, separator) for text in sample))
    last = without_comment(guides[-1].text, separator, width)
    has_labels = any(kind_of(cell) is Kind.WORD for cell in cells_of(last, separator)[:1])
    rows = []
    for line in lines:
        text = without_comment(line.text.lstrip(" "), separator, width)
        cells = cells_of(text, separator, None if line.is_marked else line.number)
        if not cells or _DECLARED_SEPARATOR.match(line.text):
            continue
        if not line.is_marked:
            rows.append(Row(line.number, cells))
        elif cells[0].strip(MARKS) and any(map(is_number, cells[1:])):
            if _NUMBERED_LABEL.match(text) and has_labels:
                rows.append(Row(line.number, cells))  # #3 among other labels
            elif _width(text, separator) == _width(last, separator):
                advice = f"if it is data, put {cells[0]!r} in double quotes, and if not, remove it"
                warn(f"line {line.number} is left out as a comment: {advice}", UserWarning)
    return rows, separator


def _separator_of(lines: Sequence[Line]) -> str:
    """Choose one separator for the whole file, so that a decimal comma cannot pass for one."""
    if declared := _DECLARED_SEPARATOR.match(lines[0].text):
        return declared[1]
    # The first line is no guide, since a heading may hold any mark.
    texts = [line.text for line in lines[1:][-SAMPLE:] or lines]
    cuts = [(text, len(without_comment(text))) for text in texts]
    texts = [text if _NUMBER_AS_CELL.search(text, cut) else text[:cut] for text, cut in cuts]
    sample = [re.sub(_QUOTED, '""', text) for text in texts]
    # Labels may hold a mark too. The separator is the one that leaves the most text in numbers.
    in_numbers = {}
    for mark in ";\t,|":
        marked = [text for text in sample if mark in text.strip().rstrip(",; \t")]
        if 2 * len(marked) > len(sample) and not (mark == "\t" and _tabs_only_pad(lines, marked)):
            cells = (cell for text in texts for cell in cells_of(text, mark))
            in_numbers[mark] = sum(map(len, filter(is_number, cells)))
    if any(in_numbers.values()):
        return max(in_numbers, key=in_numbers.__getitem__)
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
    texts = [without_comment(line.text) for line in lines[:SAMPLE] if "\t" in line.text]
    return all(number_in(word) is not None for text in texts for word in text.split())


def cells_of(text: str, separator: str, line: int | None = None) -> list[str]:
    """Split a row. If the number of its line is given, refuse a quotation that stays open."""
    if separator == SPACES:
        text = text.replace("\t", " ").strip().rstrip(",;")
    reader = csv.reader([text, ""], delimiter=separator, skipinitialspace=True)
    cells = [unquoted(cell) for cell in next(reader)]
    if line is not None and reader.line_num > 1:
        raise ValueError(f"line {line} opens a quotation that is never closed")
    while cells and not cells[-1].strip(",;"):
        cells.pop()
    return [*cells[:-1], cells[-1].rstrip(",; ")] if cells else []
