"""What one cell of a table holds."""

import re
from collections.abc import Sequence
from enum import Enum, auto

from lsqsolve._text import fortran_real

_COMPLEX = re.compile(r"\(?(.*?)([+-]?[\d.]+(?:[ed][+-]?\d+)?)[ij]\)?", re.IGNORECASE)
_MEANT_AS_NUMBER = re.compile(
    r"[+\-−(\[]?[$€£¥<>~]?-?\.?\d|[+-]?(nan|inf|infinity|n/?a)$|#(N/A|[A-Z/0]+[!?])$", re.IGNORECASE
)
_LOGICALS = {"true": 1.0, "false": 0.0}
_DECIMAL_COMMA = re.compile(r"[+\-−]?\d*,\d+(e[+-]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_SWAP_MARKS = str.maketrans(",.", ".,")


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()  # or an attempt at one, such as NaN or 12kg, which must not pass for a name
    LOGICAL = auto()
    WORD = auto()


def unquoted(cell: str) -> str:
    return cell.strip().strip("\"'").strip()


def kind_of(cell: str) -> Kind:
    if not cell:
        return Kind.EMPTY
    if cell.lower() in _LOGICALS:
        return Kind.LOGICAL
    return Kind.NUMBER if _MEANT_AS_NUMBER.match(cell) else Kind.WORD


def number_in(cell: str) -> complex | None:
    if (value := fortran_real(cell)) is not None:
        return value
    if not (match := _COMPLEX.fullmatch(cell)):
        return _LOGICALS.get(cell.lower())
    real, imaginary = fortran_real(match[1] or "0"), fortran_real(match[2])
    if real is None or imaginary is None or (match[1] and match[2][0] not in "+-"):
        return None
    return complex(real, imaginary)


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with a decimal point or with commas."""
    is_grouped = "," in cell and _THOUSANDS.fullmatch(cell.translate(_SWAP_MARKS)) is not None
    return number_in(cell) is not None or could_be_one_number(cell) or is_grouped


def could_be_one_number(text: str) -> bool:
    """Whether each comma in the text could be a decimal mark or a thousands mark."""
    return bool(_DECIMAL_COMMA.fullmatch(text) or _THOUSANDS.fullmatch(text))


def decimal_mark(cells: Sequence[str], *, may_be_comma: bool) -> str | None:
    """Return the decimal mark of numbers with commas in them, if some cell proves which it is.

    1,773.9 and 1.773,9 prove it, and so does 1,5 where no cell has a point. 1,773 does not.
    """
    if "," not in (joined := "".join(cells)):
        return None
    for mark, texts in ((".", cells), (",", [cell.translate(_SWAP_MARKS) for cell in cells])):
        grouped = [text for text in texts if "," in text]
        is_proved = any("." in text or text.count(",") > 1 for text in grouped)
        if is_proved and all(map(_THOUSANDS.fullmatch, grouped)):
            return mark
    is_proved = any(_DECIMAL_COMMA.fullmatch(c) and not _THOUSANDS.fullmatch(c) for c in cells)
    return "," if may_be_comma and is_proved and "." not in joined else None
