"""Finding where a table's data begins, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from lsqsolve._warn import warn
from lsqsolve.cli._files.cells import Kind, is_number, kind_of
from lsqsolve.cli._files.rows import MARKS, SAMPLE, SPACES, Line, Row, cells_of


def usual_kind(cells: Sequence[str]) -> Kind:
    """Return what most of a column's last cells hold. In a tie, the later cell decides."""
    kinds = Counter(kind_of(cell) for cell in reversed(cells[-SAMPLE:]) if cell)
    return kinds.most_common(1)[0][0] if kinds else Kind.EMPTY


def count_heading_rows(rows: Sequence[Row]) -> int:
    """Count the titles, names and units above the data."""
    sample = [row.cells for row in rows[1:][-SAMPLE:]]
    kinds = [_data_kind(column) for column in zip_longest(*sample, fillvalue="")]
    count, has_names = 0, False
    for row in rows[:-1]:
        is_wording = _is_wording(row.cells, kinds)
        if not is_wording and (has_names or not _counts_columns(row.cells, kinds)):
            break
        count, has_names = count + 1, has_names or len(row.cells) == len(kinds)
    return count or int(_has_numbered_heading(rows))


def _data_kind(column: Sequence[str]) -> Kind:
    """Trust the last cell first, since a short table may have more titles than data."""
    last = kind_of(column[-1])
    return last if last in (Kind.NUMBER, Kind.LOGICAL) else usual_kind(column)


def _is_wording(cells: Sequence[str], kinds: Sequence[Kind]) -> bool:
    """Whether a row is a title, names or units. A word beside numbers is a bad value instead."""
    if len(cells) != len(kinds):
        has_number = any(kind_of(cell) is Kind.NUMBER for cell in cells)
        is_labelled = bool(kinds) and kinds[0] is Kind.WORD
        return not has_number or (kind_of(cells[0]) is Kind.WORD and not is_labelled)
    return _has_word(cells, kinds) and not any(map(is_number, cells))


def _has_word(cells: Sequence[str], kinds: Sequence[Kind]) -> bool:
    """Whether a word stands above a column of values."""
    return any(
        kind_of(cell) is Kind.WORD and kind in (Kind.NUMBER, Kind.LOGICAL)
        for cell, kind in zip(cells, kinds, strict=True)
    )


def _counts_columns(cells: Sequence[str], kinds: Sequence[Kind]) -> bool:
    """Whether a row's names count up, as years do, after a word or an empty first cell."""
    numbers = [cell for cell in cells if is_number(cell)]
    if len(cells) != len(kinds) or not numbers or not numbers[0].isdecimal():
        return False
    if not cells[0] and _count_from(0, cells[1:]):
        return True  # pandas, for columns that have no names
    is_marked = not cells[0] or _has_word(cells, kinds)
    return is_marked and len(numbers) > 1 and _count_from(int(numbers[0]), numbers)


def _count_from(first: int, cells: Sequence[str]) -> bool:
    return list(cells) == [str(first + j) for j in range(len(cells))]


def _has_numbered_heading(rows: Sequence[Row]) -> bool:
    """Whether a first row of 0, 1, 2… is pandas' heading: it is if no other cell is an integer."""
    first, *others = rows
    if not others or not _count_from(0, first.cells):
        return False
    cells = [cell for row in others[:SAMPLE] for cell in row.cells]
    is_heading = not any(cell.lstrip("+-").isdecimal() for cell in cells)
    advice = "write 0.0 for 0 if it is data" if is_heading else "remove it if it is a heading"
    role = "the numbers of the columns" if is_heading else "data"
    text = ", ".join(first.cells[:3]) + ", ..." * (len(first.cells) > 3)
    warn(f"line {first.line} ({text}) is read as {role}: {advice}", UserWarning)
    return is_heading


def choose_headings(
    above: Sequence[Line], first_row: str, separator: str, width: int
) -> Sequence[str]:
    """Return the names of the columns, if one of the lines above the data has a cell for each.

    A comment counts too, since numpy.savetxt writes its heading as one.
    """
    candidates = []
    for _, text, is_comment in above:
        # A mark that is a whole cell is the name of its column.
        bare = re.sub(rf"^ *[{MARKS}]++(?![,;|]) *", "", text)
        cells = [" ".join(cell.split("\n")) for cell in cells_of(bare, separator)]
        if len(cells) == width - 1 and not is_comment and _is_labelled(first_row, separator):
            cells = ["", *cells]
        # The names of empty columns may go on beyond the data.
        is_longer = len(cells) > width and separator != SPACES and not is_comment
        if len(cells) == width or is_longer:
            rank = not is_comment, not is_longer, sum(map(bool, cells[1:]))
            candidates.append((rank, cells))
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else ()


def _is_labelled(first_row: str, separator: str) -> bool:
    """Whether the rows begin with labels that have no heading, as R and printed pandas have."""
    return first_row.startswith('"') or (separator == SPACES and first_row.split()[0] == "0")
