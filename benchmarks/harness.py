"""Timing contenders in turn, and the rows of the report."""

import gc
import os
import subprocess
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean, median
from time import perf_counter, sleep
from typing import Any

import numpy as np

UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6}


@dataclass(frozen=True)
class Row:
    """One result. A ratio is the peer's cost over ours, so more is better."""

    case: str
    detail: str
    against: str = ""
    ratio: float | None = None
    pictured: bool = False
    spread: Sequence[float] = ()  # the least and the greatest ratio of several runs


class UnavailableError(Exception):
    """A peer or a data file that a benchmark needs is missing."""


@dataclass(frozen=True)
class Size:
    """How much work to do. The quick size only shows that everything runs."""

    quick: bool

    def __call__(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    @property
    def rest(self) -> float:
        """Seconds after which BLAS's threads have stopped spinning."""
        return 0.0 if self.quick else 0.15


@dataclass
class Timed:
    """What a contender returns if it has measured the time that counts by itself."""

    seconds: float
    answer: Any


Contenders = Mapping[str, Callable[[], Any]]
Outcome = tuple[dict[str, float], dict[str, Any]]  # the time and the answer of each


def _take_turns(
    contenders: Contenders, rounds: int, rest: float, choose: Callable[[list[float]], float]
) -> Outcome:
    times: dict[str, list[float]] = {name: [] for name in contenders}
    answers = {}
    gc.collect()
    for _ in range(rounds):
        for name, contender in contenders.items():
            if rest:
                sleep(rest)
            start = perf_counter()
            outcome = contender()
            if not isinstance(outcome, Timed):
                outcome = Timed(perf_counter() - start, outcome)
            times[name].append(outcome.seconds)
            answers[name] = outcome.answer
    return {name: choose(seconds) for name, seconds in times.items()}, answers


def race(contenders: Contenders, rounds: int, rest: float = 0.0) -> Outcome:
    """Run all in turn, once to warm up and then `rounds` times. The times are medians.

    `rest` lets the threads of one contender, which spin for a while, stop before the next starts.
    """
    return _take_turns(contenders, 1 + rounds, rest, lambda seconds: median(seconds[1:]))


def best_of(contenders: Contenders, rounds: int, rest: float = 0.0) -> Outcome:
    """The same for runs that are too long to repeat often. The times are the shortest."""
    return _take_turns(contenders, rounds, rest, min)


def output_of(command: list[str], **environment: str) -> str:
    done = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=300
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    return done.stdout


def require_close(ours: Any, theirs: Any, tolerance: float, case: str) -> None:
    error = np.linalg.norm(np.asarray(ours) - np.asarray(theirs)) / np.linalg.norm(theirs)
    if not error <= tolerance:
        raise AssertionError(f"{case}: the answers differ by {error:.1e}")


def cpu_ticks() -> tuple[int, int]:
    """The time that a virtual machine's host has withheld so far, and all time, on Linux."""
    try:
        ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    except OSError:
        return 0, 0
    return ticks[7], sum(ticks)


def unit_of(seconds: float) -> str:
    return next((unit for unit, size in UNITS.items() if seconds >= size), "µs")


def figure(value: float) -> str:
    """About three digits, with no exponent."""
    return f"{value:.{0 if value >= 100 else 1 if value >= 10 else 2}f}"


def duration(seconds: float) -> str:
    """Write every time with this, so that the times of several runs can be found and merged."""
    return f"{figure(seconds / UNITS[unit_of(seconds)])} {unit_of(seconds)}"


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
