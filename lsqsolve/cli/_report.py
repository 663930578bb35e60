"""What the command says about a solve: its report, and its warnings in the command's terms."""

import json
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import isfinite
from typing import Any

import attrs
import numpy as np

from lsqsolve import ConvergenceWarning, Result
from lsqsolve.cli._dataset import Dataset
from lsqsolve.cli._files.writers import OutputTable
from lsqsolve.cli._options import FLAGS

_MOST_NAMED = 50  # more named unknowns than this would push the status off the screen

_SPELLINGS = {flag.name: flag.spelling for flag in FLAGS}
_KEYWORD = re.compile(rf'\b({"|".join(_SPELLINGS)})=(?:"(\w+)"|(\d+))?')
_COLUMN_OF_A = re.compile(r"(?<=\bcolumn )\d+(?= is)")
_ENTRY_OF_X = re.compile(r"\bx\[(\d+)\]")
_COLUMNS_OF_B = re.compile(r"(?<=For )(columns? )([\d, ]+)(?= of b)")


def solution_of(results: Sequence[Result[Any]], x: Any, dataset: Dataset) -> OutputTable:
    """What --output writes: x, and beside each of its columns any standard errors."""
    if results[0].covariance is None:
        return OutputTable(x)
    columns = [column for result in results for column in (result.x, _standard_errors(result))]
    prefixes = [f"{name}_" for name in dataset.outcomes] or [""]
    headings = [prefix + word for prefix in prefixes for word in ("x", "standard_error")]
    return OutputTable(np.column_stack(columns), _unknowns(dataset), headings)


def _standard_errors(result: Result[Any]) -> Any:
    return np.sqrt(result.covariance.diagonal().real)


def _unknowns(dataset: Dataset) -> Sequence[str]:
    return dataset.unknowns or [f"x{j + 1}" for j in range(dataset.A.shape[1])]


def text_report(results: Sequence[Result[Any]], dataset: Dataset) -> str:
    titles = [f"column {name}: " for name in dataset.outcomes] or [""]
    return "\n".join(
        title + "\n".join(_lines(result, dataset))
        for title, result in zip(titles, results, strict=True)
    )


def _lines(result: Result[Any], dataset: Dataset) -> Iterator[str]:
    unknowns, has_errors = _unknowns(dataset), result.covariance is not None
    yield f"{result.status.name}: {result.info.reason.message}"
    for name, value in _fields(result, dataset).items():
        if name not in ("converged", "reason"):
            yield f"  {name:<11} {value:.10g}"
    if has_errors or 0 < len(dataset.unknowns) <= _MOST_NAMED:
        yield "x, and its standard error:" if has_errors else "x:"
        width = max(11, *map(len, unknowns))
        cells = [f"{value:.10g}" for value in result.x.tolist()]
        if has_errors:
            pairs = zip(cells, _standard_errors(result), strict=True)
            cells = [f"{cell:<17} {error:.10g}" for cell, error in pairs]
        for name, cell in zip(unknowns, cells, strict=True):
            yield f"  {name:<{width}} {cell}"


def _fields(result: Result[Any], dataset: Dataset) -> dict[str, Any]:
    rows, columns = map(int, dataset.A.shape)
    return {**attrs.asdict(result.info), "rows": rows, "columns": columns}


def json_report(results: Sequence[Result[Any]], dataset: Dataset, *, with_x: bool) -> str:
    """Return one object, or a list with an object for each column of b."""
    records = [_record(result, dataset, with_x) for result in results]
    if not dataset.outcomes:
        return json.dumps(records[0])
    named = zip(dataset.outcomes, records, strict=True)
    return json.dumps([{"column": name, **record} for name, record in named])


def _record(result: Result[Any], dataset: Dataset, with_x: bool) -> dict[str, object]:
    info = result.info
    record = {
        "status": int(result.status),
        **{name: _for_json(value) for name, value in _fields(result, dataset).items()},
        "reason": info.reason.name,
        "message": info.reason.message,
    }
    if with_x or result.covariance is not None:
        record["x"] = [_for_json(value) for value in result.x.tolist()]
    if result.covariance is not None:
        record["standard_errors"] = list(map(_for_json, _standard_errors(result).tolist()))
        record["names"] = list(_unknowns(dataset))
    return record


def _for_json(value: object) -> object:
    """JSON has no NaN, no infinity and no complex numbers."""
    if isinstance(value, complex):
        return [_for_json(value.real), _for_json(value.imag)]
    return None if isinstance(value, float) and not isfinite(value) else value


@contextmanager
def advising(dataset: Dataset) -> Iterator[None]:
    """Inside the block, a solver's warning names flags, and columns as the files have them."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def show_reworded(message: Warning | str, category: type[Warning], *_: object) -> None:
            is_ours = category in (ConvergenceWarning, RuntimeWarning)
            show(_reworded(str(message), dataset) if is_ours else message, category, "", 0)

        warnings.showwarning = show_reworded  # type: ignore[assignment]
        warnings.simplefilter("always", ConvergenceWarning)
        yield


def _reworded(text: str, dataset: Dataset) -> str:
    text = _KEYWORD.sub(lambda at: f"{_SPELLINGS[at[1]]} {at[2] or at[3] or ''}".strip(), text)
    text = _COLUMN_OF_A.sub(lambda at: _names(at[0], dataset.unknowns), text)
    text = _ENTRY_OF_X.sub(lambda at: _unknowns(dataset)[int(at[1])], text)
    return _COLUMNS_OF_B.sub(lambda at: at[1] + _names(at[2], dataset.outcomes), text)


def _names(indices: str, names: Sequence[str]) -> str:
    """Turn column indices into the columns' names, or else into numbers that count from 1."""
    return ", ".join(names[j] if names else str(j + 1) for j in map(int, indices.split(",")))
