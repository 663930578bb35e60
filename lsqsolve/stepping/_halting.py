"""The two ends that come from outside the mathematics: `stop()` and the time limit.

MPI ranks must halt at the same step. Each rank's wish rides on the reduction for β, and so costs
no reduction of its own.
"""

from time import perf_counter

from attrs import define, field

from lsqsolve.protocol import Reason
from lsqsolve.spaces._base import Vectors

_SIGNALS = None, Reason.STOPPED, Reason.TIME_LIMIT


@define(eq=False, repr=False, kw_only=True)
class Clock:
    """A stopwatch. A saved one goes on from the time it showed, however long it lay on disk."""

    elapsed: float = 0.0
    running: bool = False
    _since: float = field(factory=perf_counter, init=False)

    def start(self) -> None:
        self.running, self._since = True, perf_counter()

    def read(self) -> float:
        if self.running:
            now = perf_counter()
            self.elapsed, self._since = self.elapsed + (now - self._since), now
        return self.elapsed

    def stop(self) -> None:
        self.read()
        self.running = False


@define(eq=False, repr=False, kw_only=True)
class Halting:
    vectors: Vectors
    clock: Clock = field(factory=Clock)
    stop_asked: bool = False  # on this rank
    agreed: Reason | None = None  # by all ranks
    must_poll: bool = field(default=False, init=False)  # False while no halt can come
    _time_limit: float | None = field(default=None, init=False)

    def set_time_limit(self, seconds: float | None) -> None:
        self._time_limit = seconds
        self.must_poll = bool(self.vectors.distributed or seconds is not None or self.agreed)

    def ask_stop(self) -> None:
        self.stop_asked = self.must_poll = True
        if not self.vectors.distributed:
            self.agreed = Reason.STOPPED

    def clear(self) -> None:
        self.stop_asked, self.agreed = False, None
        self.set_time_limit(self._time_limit)

    def poll(self) -> Reason | None:
        """The halt that holds now, between two iterations."""
        if self.must_poll and not self.vectors.distributed:
            self.agreed = self.agreed or self._wish()
        return self.agreed

    def send(self) -> None:
        """Leave this rank's wish for the next reduction to carry."""
        self.vectors.exchange_signal(_SIGNALS.index(self._wish()))

    def receive(self) -> None:
        self.agreed = self.agreed or _SIGNALS[self.vectors.exchange_signal(0)]

    def _wish(self) -> Reason | None:
        if self.stop_asked:
            return Reason.STOPPED
        late = self._time_limit is not None and self.clock.read() >= self._time_limit
        return Reason.TIME_LIMIT if late else None
