"""What one cell of a table holds."""

import re
from enum import Enum, auto

from lsqsolve._text import fortran_real

_COMPLEX = re.compile(r"\(?(.*?)([+-]?[\d.]+(?:[ed][+-]?\d+)?)[ij]\)?", re.IGNORECASE)
_MEANT_AS_NUMBER = re.compile(
    r"[+\-−(\[]?[$€£¥<>~]?-?\.?\d|[+-]?(nan|inf|infinity|n/?a)$|#(N/A|[A-Z/0]+[!?])$", re.IGNORECASE
)
_LOGICALS = {"true": 1.0, "false": 0.0}
_DECIMAL_COMMA = re.compile(r"[+\-−]?\d*,\d+(e[+-]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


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
    return number_in(cell) is not None or could_be_one_number(cell)


def could_be_one_number(text: str) -> bool:
    """Whether each comma in the text could be a decimal mark or a thousands mark."""
    return bool(_DECIMAL_COMMA.fullmatch(text) or _THOUSANDS.fullmatch(text))


def proves_decimal_comma(cell: str) -> bool:
    return bool(_DECIMAL_COMMA.fullmatch(cell)) and not _THOUSANDS.fullmatch(cell)
