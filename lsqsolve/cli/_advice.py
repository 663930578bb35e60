"""The solvers' warnings, put in the terms that a user of the command knows."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from lsqsolve import ConvergenceWarning
from lsqsolve.cli._options import FLAGS
from lsqsolve.cli._problem import Problem

_SPELLINGS = {flag.name: flag.spelling for flag in FLAGS}
_KEYWORD = re.compile(rf'\b({"|".join(_SPELLINGS)})=(?:"(\w+)"|(\d+))?')
_COLUMN_OF_A = re.compile(r"(?<=\bcolumn )\d+(?= is)")
_COLUMNS_OF_B = re.compile(r"(?<=For )(columns? )([\d, ]+)(?= of b)")


@contextmanager
def advising(problem: Problem) -> Iterator[None]:
    """Inside the block, a ConvergenceWarning names flags, and columns as the files have them."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def show_reworded(message: Warning | str, category: type[Warning], *_: object) -> None:
            text = _reworded(str(message), problem) if category is ConvergenceWarning else message
            show(text, category, "", 0)

        warnings.showwarning = show_reworded  # type: ignore[assignment]
        warnings.simplefilter("always", ConvergenceWarning)
        yield


def _reworded(text: str, problem: Problem) -> str:
    text = _KEYWORD.sub(lambda at: f"{_SPELLINGS[at[1]]} {at[2] or at[3] or ''}".strip(), text)
    text = _COLUMN_OF_A.sub(lambda at: _names(at[0], problem.unknowns), text)
    return _COLUMNS_OF_B.sub(lambda at: at[1] + _names(at[2], problem.outcomes), text)


def _names(indices: str, names: Sequence[str]) -> str:
    """Python counts columns from 0, but the command goes by their names or counts from 1."""
    return ", ".join(names[j] if names else str(j + 1) for j in map(int, indices.split(",")))
