"""GALAHAD's specification files."""

import os
import re
from collections.abc import Iterator
from math import isfinite
from typing import IO, Any

from lsqsolve._text import decode, fortran_real
from lsqsolve._warn import warn
from lsqsolve.compat._galahad_options import controls_of, is_silenced, translate
from lsqsolve.solvers._declaring import checked
from lsqsolve.solvers._options import LsrtOptions, LstrOptions

_TRUE = "", "on", "true", ".true.", "t", ".t.", "yes", "y"
_FALSE = "off", "false", ".false.", "f", ".f.", "no", "n"
_BEFORE_COMMENT = r"""(?:"[^"]*"|'[^']*'|[^!*])*"""


def read_specfile(path_or_file: str | os.PathLike[str] | IO[Any], solver: str) -> dict[str, Any]:
    """Read the options of LSTR or LSRT from a GALAHAD specfile.

    Parameters
    ----------
    path_or_file : str, path or open file
        An open file is read from its start, if it can seek, and is left open.
    solver : {"LSTR", "LSRT"}
        The block to read.

    Returns
    -------
    dict
        Keyword options for that solver. One that the file leaves at its default is left out.

    Raises
    ------
    ValueError
        For a bad value, or a missing block or END.

    Warns
    -----
    UserWarning
        For an unknown keyword.

    Examples
    --------
    >>> import io
    >>> from lsqsolve import read_specfile
    >>> file = io.StringIO("BEGIN LSTR\\n relative-accuracy-required 1.0D-6\\nEND")
    >>> read_specfile(file, "LSTR")
    {'stop_relative': 1e-06}
    """
    if not isinstance(solver, str) or solver.upper() not in ("LSTR", "LSRT"):
        raise ValueError(f'solver must be "LSTR" or "LSRT", not {solver!r}')
    solver, (source, text) = solver.upper(), _read(path_or_file)
    controls = {control.keyword: (name, control) for name, control in controls_of(solver).items()}
    given: dict[str, Any] = {}
    options: dict[str, Any] = {}
    for number, keyword, word in _commands(text, solver, source):
        if keyword not in controls:
            warn(f"{source}, line {number}: unknown {solver} keyword {keyword!r}", UserWarning)
            continue
        name, control = controls[keyword]
        try:
            given[name] = _value(word, type(control.default))
            value = translate(name, given[name])
            if value is None:
                options.pop(name, None)
            else:
                options |= checked(
                    LstrOptions if solver == "LSTR" else LsrtOptions, {name: value}, solver
                )
        except ValueError as error:
            raise ValueError(f"{source}, line {number}: {keyword}: {error}") from None
    if is_silenced(given):
        options.pop("print_level", None)
    return options


def _read(file: Any) -> tuple[str, str]:
    if not hasattr(file, "read"):
        with open(os.fspath(file), "rb") as stream:
            return os.fsdecode(file), decode(stream.read())
    if getattr(file, "seekable", bool)():
        file.seek(0)
    return str(getattr(file, "name", "the specfile")), decode(file.read())


def _commands(text: str, solver: str, source: str) -> Iterator[tuple[int, str, str]]:
    """Yield the line number, keyword and value of each command in the solver's first block."""
    begun, lines = 0, text.removesuffix("\n").split("\n")
    for number, line in enumerate(lines, 1):
        command = re.match(_BEFORE_COMMENT, line)
        keyword, *rest = (command[0] if command else "").strip().split(None, 1) or [""]
        keyword, word = keyword.lower(), "".join(rest)
        if not begun:
            begun = number if keyword == "begin" and word.upper().split()[:1] == [solver] else 0
        elif keyword == "end":
            return
        elif keyword == "begin":
            break
        elif keyword:
            yield number, keyword, word
    if begun:
        raise ValueError(f"{source}, line {begun}: BEGIN {solver} has no END by line {number}")
    raise ValueError(f"{source}: there is no BEGIN {solver} from line 1 to line {len(lines)}")


def _value(word: str, kind: type) -> Any:
    if kind is str:
        if "\ufffd" in word:
            raise ValueError("the file's encoding is unknown: save it as UTF-8")
        return word
    if kind is bool:
        if word.lower() not in _TRUE + _FALSE:
            raise ValueError(f"{word!r} is not a logical value, such as yes or no")
        return word.lower() in _TRUE
    if kind is int:
        if not re.fullmatch(r"[+-]?[0-9]+", word):
            raise ValueError(f"{word!r} is not an integer")
        return int(word)
    value = fortran_real(word)
    if value is None or not isfinite(value):
        raise ValueError(f"{word!r} is not a finite number")
    return value
