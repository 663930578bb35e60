"""Timing contenders in turn, and the rows of the report."""

import gc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import geometric_mean, median
from time import perf_counter, sleep
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Row:
    """One result. A ratio is the peer's cost over ours, so more is better."""

    case: str
    detail: str
    against: str = ""
    ratio: float | None = None
    pictured: bool = False


class UnavailableError(Exception):
    """A peer or a data file that a benchmark needs is missing."""


@dataclass(frozen=True)
class Size:
    """How much work to do. The quick size only shows that everything runs."""

    quick: bool

    def __call__(self, full: int, quick: int) -> int:
        return quick if self.quick else full


@dataclass
class Timed:
    """What a contender returns if it has measured the time that counts by itself."""

    seconds: float
    answer: Any


def race(
    contenders: Mapping[str, Callable[[], Any]], rounds: int, rest: float = 0.0
) -> tuple[dict[str, float], dict[str, Any]]:
    """Run all in turn, once to warm up and then `rounds` times. Return medians and answers.

    `rest` lets the threads of one contender, which spin for a while, stop before the next starts.
    """
    times: dict[str, list[float]] = {name: [] for name in contenders}
    answers = {}
    gc.collect()
    for _ in range(rounds + 1):
        for name, contender in contenders.items():
            if rest:
                sleep(rest)
            start = perf_counter()
            outcome = contender()
            if not isinstance(outcome, Timed):
                outcome = Timed(perf_counter() - start, outcome)
            times[name].append(outcome.seconds)
            answers[name] = outcome.answer
    return {name: median(seconds[1:]) for name, seconds in times.items()}, answers


def require_close(ours: Any, theirs: Any, tolerance: float, case: str) -> None:
    error = np.linalg.norm(np.asarray(ours) - np.asarray(theirs)) / np.linalg.norm(theirs)
    if not error <= tolerance:
        raise AssertionError(f"{case}: the answers differ by {error:.1e}")


def duration(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def compare(case: str, against: str, ours: float, theirs: float, *, pictured: bool = False) -> Row:
    """The row for two times, in seconds."""
    detail = f"{duration(ours)} against {duration(theirs)}"
    return Row(case, detail, against, theirs / ours, pictured)


def compare_counts(case: str, against: str, ours: int, theirs: int, unit: str = "products") -> Row:
    return Row(case, f"{ours:,} {unit} against {theirs:,}", against, theirs / ours)


def summarise(case: str, rows: Sequence[Row]) -> Row:
    """The geometric mean of the ratios of rows that have one peer."""
    ratios = [row.ratio for row in rows if row.ratio is not None]
    detail = f"geometric mean of {len(ratios)}, from {min(ratios):.2f} to {max(ratios):.2f}"
    return Row(case, detail, rows[0].against, geometric_mean(ratios), pictured=True)
