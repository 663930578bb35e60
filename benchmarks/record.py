"""Keeping the rows of several runs, and merging them into medians with their ranges."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from statistics import median

from benchmarks.harness import UNITS, Row, figure, unit_of

RUNS = 3

_TIME = re.compile(rf"(\d[\d.]*) ({'|'.join(UNITS)})\b")  # as `duration` writes it


class Record:
    """The last three runs of each benchmark. With a path, they outlast the process."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        saved = json.loads(path.read_text("utf-8")) if path and path.exists() else {}
        self._runs = {
            name: [[Row(**row) for row in run] for run in runs] for name, runs in saved.items()
        }

    def add(self, benchmark: str, rows: Sequence[Row]) -> None:
        self._runs[benchmark] = [*self._runs.get(benchmark, []), list(rows)][-RUNS:]
        if self._path:
            self._path.write_text(json.dumps(self._runs, default=asdict, indent=1), "utf-8")

    def runs(self, benchmark: str) -> int:
        return len(self._runs.get(benchmark, []))

    def is_complete(self, benchmark: str) -> bool:
        """Whether there are three runs, or one that only counts and so would repeat itself."""
        rows = [row for run in self._runs.get(benchmark, []) for row in run]
        only_counts = bool(rows) and not any(_TIME.search(row.detail) for row in rows)
        return only_counts or self.runs(benchmark) == RUNS

    def rows(self, benchmark: str) -> list[Row]:
        """Return the rows of the last run, each merged with the same case in the earlier runs."""
        runs = self._runs[benchmark]
        every = [row for run in runs for row in run]
        return [_merged([row for row in every if _key(row) == _key(last)]) for last in runs[-1]]


def _key(row: Row) -> tuple[str, str, int]:
    return row.case, row.against, len(_TIME.findall(row.detail))


def _merged(rows: Sequence[Row]) -> Row:
    """Counts are those of the last run. Times and their ratio are medians, with their ranges."""
    last = rows[-1]
    repeats = not _TIME.search(last.detail) and len({row.ratio for row in rows}) == 1
    if len(rows) == 1 or repeats:
        return last
    times = ([float(n) * UNITS[unit] for n, unit in _TIME.findall(row.detail)] for row in rows)
    places = zip(*times, strict=True)
    detail = _TIME.sub(lambda _: _with_range(next(places)), last.detail)
    if not (ratios := [row.ratio for row in rows if row.ratio is not None]):
        return replace(last, detail=detail)
    return replace(last, detail=detail, ratio=median(ratios), spread=[min(ratios), max(ratios)])


def _with_range(seconds: Sequence[float]) -> str:
    unit = unit_of(median(seconds))
    middle, least, most = (figure(choose(seconds) / UNITS[unit]) for choose in (median, min, max))
    return f"{middle} {unit} ({least}–{most})"
