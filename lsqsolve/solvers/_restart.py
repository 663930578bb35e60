"""Going on from a finished LSTR or LSRT, with the Krylov space that is there.

The search runs again over the bidiagonal already known, which costs no product. It ends at the
first k that suffices for the new problem, and only if there is none is the space extended.
"""

from collections.abc import Mapping
from typing import Any

from lsqsolve.krylov._projection import ROUGH
from lsqsolve.protocol import Action, Reason
from lsqsolve.solvers._clock import Clock
from lsqsolve.solvers._two_pass import Mode, TwoPassSolver


class RestartableSolver(TwoPassSolver):
    """The base of LSTR and LSRT."""

    __slots__ = ()

    def _restart(self, changes: Mapping[str, Any], extend: bool) -> None:
        self._accept_changes("restart", changes, ("problem", "control", "output"))
        self._clock, self._iter_pass2, self._newton_steps = Clock(), 0, []
        self._reopen_with(extend)

    def _reopen(self) -> None:
        self._reopen_with(True)

    def _reopen_with(self, extend: bool) -> None:
        assert self._delivered is not None
        if self._mode is Mode.DIRECT:
            damp, bound = self._rule().direct_damp, self._rule().bound
            usable = damp == self._iterate.qr.damp and self._delivered.x_norm <= bound
            if not (usable and self._x_is_as_delivered()):
                self._mode, self._iterate.tracking = Mode.SEARCH, False
        self._extend, self._retries = extend, 0
        super()._reopen()
        if self._mode is Mode.SEARCH:  # an early end must find x feasible for the new problem
            self._held = self._delivered = self._at_zero()
            self._iterate.clear()

    def _go_on(self) -> Action | None:
        if self._mode is Mode.DIRECT:
            return super()._go_on()
        direct_damp, reason = self._projector.rule.direct_damp, self._scan()
        reason, self._iter = reason or self._obstacle(), max(self._iter, self._k)
        direct = self._search.damp == direct_damp or self._holds_answer()
        if direct_damp is not None and (direct if self._k else reason is None):
            # One pass at the known multiplier costs no more than a search and a second pass.
            return self._rewind(Mode.DIRECT)
        if reason is not None:
            return self._conclude(reason)
        if self._k > self._process.k:  # a short second pass left the process behind
            self._k = self._process.k
            if self._k:
                self._solve(ROUGH)
            else:
                self._begin_search()
        return self._proceed()

    def _scan(self) -> Reason | None:
        """Search the columns already known, as far as the present problem needs them."""
        last = min(self._basis.known, self._limit)
        self._k = 0
        self._begin_search()
        while (reason := self._verdict()) is None and self._k < last:
            k = self._k = self._k + 1
            self._search.advance(*self._basis.entries(k)[2 * k - 1 : 2 * k + 1])
            if k == last:
                self._next_solve = k
        return reason
