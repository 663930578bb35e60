"""Who is shown a solve as it goes: the history, the log, and the caller at a TEST.

Watching never changes the result.
"""

import sys
from collections.abc import Callable
from typing import Any, ClassVar, TextIO

from attrs import frozen

from lsqsolve.krylov._secular import Report
from lsqsolve.protocol import ConvergenceTest


@frozen
class Log:
    """Level 1 is a line an iteration and a summary. Level 2 adds the Newton steps."""

    options: Any  # of any step object, since all have the same printing options
    out: TextIO | None
    # The fields of an info that are printed: on each line, and in the summary.
    COLUMNS: ClassVar = "r_norm grad_norm x_norm multiplier a_norm a_cond"
    COUNTS: ClassVar = "iter iter_pass2 products"
    NORMS: ClassVar = "obj r_norm grad_norm x_norm multiplier"

    def _write(self, line: str) -> None:
        print(self.options.prefix + line, file=sys.stdout if self.out is None else self.out)

    def shows(self, k: int) -> bool:
        first, last = self.options.start_print or 0, self.options.stop_print
        is_within = first <= k and (last is None or k <= last)
        return bool(is_within and (k - first) % self.options.print_gap == 0)

    def heading(self, title: str) -> None:
        self._write(title)
        if self.options.stop_print != 0:
            self._write(f"{'iter':>7}" + "".join(f"{name:>15}" for name in self.COLUMNS.split()))

    def iteration(self, info: Any) -> None:
        cells = (f"{getattr(info, name):15.7e}" for name in self.COLUMNS.split())
        self._write(f"{info.iter:7d}" + "".join(cells))

    def newton_steps_of(self, k: int) -> Report | None:
        return self._newton_step if self.options.print_level > 1 and self.shows(k) else None

    def _newton_step(self, step: int, damp: float, x_norm: float) -> None:
        self._write(
            f"{'':7} Newton step {step}: multiplier {damp * damp:.12e}, x_norm {x_norm:.12e}"
        )

    def summary(self, status: str, info: Any) -> None:
        self._write(f"{status}: {info.reason.message}")
        counts = [f"{name} {getattr(info, name)}" for name in self.COUNTS.split()]
        norms = [f"{name} {getattr(info, name):.7e}" for name in self.NORMS.split()]
        self._write(", ".join(counts + norms))


class Watcher:
    def __init__(self, options: Any, log: Log | None, usual_gap: int, pausing: bool) -> None:
        usual = 0 if options.ctest is ConvergenceTest.SOLVER else usual_gap
        self._test_every = 1 if pausing else options.itn_test or usual
        self._keeps_history = options.history
        self.log = log
        self.active = bool(self._test_every or self.log or options.history)

    def show(self, k: int, describe: Callable[[], Any], history: list[Any]) -> None:
        """Show a new iteration. Describing it may cost O(k), so that is done only if need be."""
        log = self.log if self.log and self.log.shows(k) else None
        if log or self._keeps_history:
            info = describe()
            if self._keeps_history:
                history.append(info)
            if log:
                log.iteration(info)

    def tests_at(self, k: int) -> bool:
        return bool(self._test_every) and k % self._test_every == 0
