"""Who is shown a solve as it goes: the history, the log, and the caller at a TEST.

Watching never changes the result.
"""

from collections.abc import Callable
from typing import Any

from lsqsolve.protocol import ConvergenceTest
from lsqsolve.stepping._log import Log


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
