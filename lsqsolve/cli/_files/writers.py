"""Writing x in the format that the file's name asks for."""

import os
from typing import Any

import numpy as np

from lsqsolve._extras import require
from lsqsolve._warn import warn
from lsqsolve.storage._archive import replacing

_SEPARATORS = {".txt": " ", ".csv": ",", ".tsv": "\t"}


def check_writer(path: str) -> None:
    """Raise now if x could not be written after the solve, and warn if the name misleads."""
    if _suffix(path) in (".mtx", ".mat"):
        _scipy_io(path)
    elif _suffix(path) not in ("", ".npy", *_SEPARATORS):
        warn(f"{path} is written in NumPy's NPY format: for text, end it in .csv", UserWarning)


def write_solution(path: str, x: Any) -> None:
    suffix, columns = _suffix(path), x.reshape(len(x), -1)
    with replacing(path) as file:
        if suffix in _SEPARATORS:
            file.write(as_text(x, _SEPARATORS[suffix]).encode())
        elif suffix == ".mtx":
            _scipy_io(path).mmwrite(file, columns, symmetry="general")
        elif suffix == ".mat":
            _scipy_io(path).savemat(file, {"x": columns})
        else:
            np.save(file, x)


def as_text(x: Any, separator: str) -> str:
    """Return a line for each unknown, with the fewest digits that read back as the same x."""
    rows = x.reshape(len(x), -1)
    return "".join(separator.join(str(value).strip("()") for value in row) + "\n" for row in rows)


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def _scipy_io(path: str) -> Any:
    return require("scipy.io", "cli", f"Writing a {_suffix(path)} file")
