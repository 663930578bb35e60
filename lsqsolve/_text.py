"""Text as editors and spreadsheets save it, and numbers as Fortran writes them."""

import codecs
import re

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_REAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+))?", re.ASCII | re.IGNORECASE)
# Fortran drops the letter from an exponent of three digits, and reads any exponent without it.
_BARE_EXPONENT = re.compile(r"([+-]?(?:\d+\.\d*|\.\d+))([+-]\d+)", re.ASCII)


def encoding_of(start: bytes) -> str:
    """Go by the byte-order mark, or by the zero bytes that UTF-16 puts beside plain letters."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start[:2].count(0) == 1:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


def decode(data: bytes | str) -> str:
    """Return text with plain newlines.

    Bytes of a legacy code page become U+FFFD, not a guess: harmless in a comment or a heading,
    and an error in a number.
    """
    text = data if isinstance(data, str) else data.decode(encoding_of(data), "replace")
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def fortran_real(word: str) -> float | None:
    """The value of a word such as 1.5, 1e-8 or 1.0D-8, or None if it is not a number."""
    word = word.replace("−", "-")
    match = _REAL.fullmatch(word) or _BARE_EXPONENT.fullmatch(word)
    return None if match is None else float(f"{match[1]}e{match[2] or 0}")
