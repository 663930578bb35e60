"""Who is shown a solve as it goes: the history, the log, and the caller at a TEST.

Watching never changes the result.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, TextIO

from lsqsolve.protocol import ConvergenceTest, Info
from lsqsolve.stepping._log import Log

if TYPE_CHECKING:
    from lsqsolve.solvers._options import Options


class Watcher:
    def __init__(self, options: "Options", out: TextIO | None, n: int, pausing: bool) -> None:
        usual = 0 if options.ctest is ConvergenceTest.SOLVER else min(n, 10)
        self._test_every = 1 if pausing else options.itn_test or usual
        self._keeps_history = options.history
        self.log = Log(options, out) if options.print_level else None
        self.active = bool(self._test_every or self.log or options.history)

    def show(self, k: int, describe: Callable[[], Info], history: list[Info]) -> None:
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
