"""Writing x in the format that the file's name asks for."""

import csv
import io
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import frozen

from lsqsolve._extras import require
from lsqsolve._warn import warn
from lsqsolve.storage._archive import replacing

_SEPARATORS = {".txt": " ", ".csv": ",", ".tsv": "\t"}
_NOT_TEXT = re.compile(r"\s*[-+=@]|[\s(.$]*\d")  # to a spreadsheet: a formula, a number or a date


@frozen(eq=False)
class OutputTable:
    """x, or else a table of x and its standard errors, whose rows and columns have names."""

    values: Any
    names: Sequence[str] = ()
    headings: Sequence[str] = ()

    def as_text(self, separator: str) -> str:
        """A line for each unknown, with the fewest digits that read back as the same numbers."""

        def cell(value: Any) -> str:
            return str(value.real if self.names and not value.imag else value).strip("()")

        rows = [list(map(cell, row)) for row in self.values.reshape(len(self.values), -1)]
        if self.names:
            rows = [[_as_label(name), *row] for name, row in zip(self.names, rows, strict=True)]
            rows.insert(0, ["name", *map(_as_label, self.headings)])
        text = io.StringIO()
        csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
        return text.getvalue()


def _as_label(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running or converting a name."""
    return "'" * bool(_NOT_TEXT.match(name)) + " ".join(name.split())


def check_writer(path: str) -> None:
    """Raise now if x could not be written after the solve, and warn if the name misleads."""
    if _suffix(path) in (".mtx", ".mat"):
        _scipy_io(path)
    elif _suffix(path) not in ("", ".npy", *_SEPARATORS):
        warn(f"{path} is written in NumPy's NPY format: for text, end it in .csv", UserWarning)


def write_solution(path: str, solution: OutputTable) -> None:
    x = solution.values
    suffix, columns = _suffix(path), x.reshape(len(x), -1)
    with replacing(path) as file:
        if suffix in _SEPARATORS:
            file.write(solution.as_text(_SEPARATORS[suffix]).encode())
        elif suffix == ".mtx":
            _scipy_io(path).mmwrite(file, columns, symmetry="general")
        elif suffix == ".mat":
            _scipy_io(path).savemat(file, {"x": columns})
        else:
            np.save(file, x)


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def _scipy_io(path: str) -> Any:
    return require("scipy.io", "cli", f"Writing a {_suffix(path)} file")
