"""Matrix Market files.

SciPy reads them, but it stops at the first character that it does not expect in a number, so that
1.5D+03 and 1,5 come out wrong without a word. So it only gets text that has been checked here.
"""

import io
import re
from collections.abc import Iterable
from typing import Any

from lsqsolve._extras import require
from lsqsolve.cli._files.arrays import require_room
from lsqsolve.cli._files.rows import SPACES
from lsqsolve.cli._files.table import TextTable

BANNER = "%%matrixmarket"

_WHOLE = r"[+-]?+\d++"
_REAL = r"[+-]?+(?:\d++\.?+\d*+|\.\d++)(?:[eEdD][+-]?+\d++)?+"
_VALUES = {"pattern": [], "integer": [_WHOLE], "real": [_REAL], "complex": [_REAL, _REAL]}
_SYMMETRIES = "general", "symmetric", "skew-symmetric", "hermitian"


def lacks_banner(path: str, table: TextTable) -> bool:
    """Whether a table is named like such a file, or has its line of sizes and then its indices."""
    rows = len(table.lines if table.values is None else table.values)
    has_sizes = len(table.cells) == 3 and table.cells[2][0] == str(rows - 1)
    has_indices = has_sizes and all(map(str.isdecimal, [*table.cells[0], *table.cells[1]]))
    is_named_so = path.lower().removesuffix(".gz").endswith(".mtx")
    return is_named_so or (has_indices and table.separator == SPACES)


def _header(lines: Iterable[str]) -> tuple[list[str], list[int], int]:
    """Return the banner's layout, field and symmetry, the sizes, and the lines read."""
    kind: list[str] = []
    for number, line in enumerate(lines, 1):
        words = line.lower().split()
        if words and not kind:
            kind = ["real" if word == "double" else word for word in words[2:]]
            known = len(kind) == 3 and kind[1] in _VALUES and kind[2] in _SYMMETRIES
            if not (known and words[1] == "matrix" and kind[0] in ("coordinate", "array")):
                raise ValueError(f"line {number}: {line.strip()[:80]!r} is not a known banner")
        elif words and not words[0].startswith("%"):
            if len(words) != 2 + (kind[0] == "coordinate") or not "".join(words).isdecimal():
                raise ValueError(f"line {number}: {line.strip()[:40]!r} does not give the sizes")
            return kind, [int(word) for word in words], number
    raise ValueError("it ends before the line that gives its sizes")


def _checked_body(body: str, tokens: list[str], entries: int, lines_before: int) -> str:
    body = re.sub(r"(?m)^[ \t]*%.*$", "", body) if "%" in body else body
    body = body.rstrip("\x1a") + "\n"
    entry = r"[ \t]++".join(tokens)
    good = re.compile(rf"(?:[ \t]*+(?:{entry})?+[ \t]*+\n)*+", re.ASCII).match(body)
    end = good.end() if good else 0
    if end < len(body):
        number = lines_before + body.count("\n", 0, end) + 1
        line = body[end : body.index("\n", end)]
        raise ValueError(
            f"line {number}: {line.strip()[:60]!r} is not {len(tokens)} finite number(s) of the "
            "kind that the banner declares, with decimal points and separated by spaces"
        )
    body = re.sub(r"\n\s+", "\n", body.lstrip())
    if (found := body.count("\n")) != entries:
        raise ValueError(f"its header promises {entries} entries, but it holds {found}")
    return body.replace("D", "e").replace("d", "e").replace("+", "")


def read_matrix_market(text: io.TextIOBase) -> Any:
    (layout, field, symmetry), sizes, lines = _header(iter(text.readline, ""))
    m, n, sparse = *sizes[:2], layout == "coordinate"
    if symmetry != "general" and m != n:
        raise ValueError(f"it is declared {symmetry}, but is {m} x {n}")
    if m * n == 0 or (field == "pattern" and not sparse):
        raise ValueError("it holds no numbers")
    triangle = n * (n - 1) // 2 + n * (symmetry != "skew-symmetric")
    entries = sizes[2] if sparse else m * n if symmetry == "general" else triangle
    require_room((m, n), 32 * entries)

    tokens = [r"\d++"] * (2 * sparse) + _VALUES[field]
    body = _checked_body(text.read(), tokens, entries, lines)
    field = "real" if field == "integer" else field  # SciPy's integers can overflow
    header = f"%%MatrixMarket matrix {layout} {field} {symmetry}\n{' '.join(map(str, sizes))}\n"
    mmread = require("scipy.io", "cli", "Reading a Matrix Market file").mmread
    try:
        matrix = mmread(io.BytesIO((header + body).encode()))
    except (ValueError, OverflowError) as error:
        raise ValueError(
            re.sub(r"^Line (\d+)", lambda at: f"entry {int(at[1]) - 2}", str(error))
        ) from None
    if not sparse:
        return matrix
    compressed = matrix.tocsr()
    if symmetry != "general" and compressed.nnz < matrix.nnz:
        raise ValueError(
            f"it is declared {symmetry} but lists an entry twice, or together with its mirror "
            "image: list one triangle, or declare it general"
        )
    return compressed
