"""What the command says about a finished solve, for people and for programs."""

import json
from collections.abc import Iterator, Sequence
from math import isfinite
from typing import Any

import attrs

from lsqsolve import Result
from lsqsolve.cli._problem import Problem

_MOST_NAMED = 50  # more named unknowns than this would push the status off the screen


def text_report(results: Sequence[Result[Any]], problem: Problem) -> str:
    titles = [f"column {name}: " for name in problem.outcomes] or [""]
    return "\n".join(
        title + "\n".join(_lines(result, problem.unknowns))
        for title, result in zip(titles, results, strict=True)
    )


def _lines(result: Result[Any], unknowns: Sequence[str]) -> Iterator[str]:
    yield f"{result.status.name}: {result.info.reason.message}"
    for name, value in attrs.asdict(result.info).items():
        if name not in ("converged", "reason"):
            yield f"  {name:<11} {value:.10g}"
    if 0 < len(unknowns) <= _MOST_NAMED:
        yield "x:"
        width = max(11, *map(len, unknowns))
        for name, value in zip(unknowns, result.x.tolist(), strict=True):
            yield f"  {name:<{width}} {value:.10g}"


def json_report(results: Sequence[Result[Any]], problem: Problem, *, with_x: bool) -> str:
    """Return one object, or a list with an object for each column of b."""
    records = [_record(result, with_x) for result in results]
    if not problem.outcomes:
        return json.dumps(records[0])
    named = zip(problem.outcomes, records, strict=True)
    return json.dumps([{"column": name, **record} for name, record in named])


def _record(result: Result[Any], with_x: bool) -> dict[str, object]:
    info = result.info
    record = {
        "status": int(result.status),
        **{name: _for_json(value) for name, value in attrs.asdict(info).items()},
        "reason": info.reason.name,
        "message": info.reason.message,
    }
    if with_x:
        record["x"] = [_for_json(value) for value in result.x.tolist()]
    return record


def _for_json(value: object) -> object:
    """JSON has no NaN, no infinity and no complex numbers."""
    if isinstance(value, complex):
        return [_for_json(value.real), _for_json(value.imag)]
    return None if isinstance(value, float) and not isfinite(value) else value
