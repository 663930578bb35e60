"""The time that a solve has taken."""

from time import perf_counter

from attrs import define, field


@define(eq=False, repr=False)
class Clock:
    """A stopwatch. A saved one goes on from the time it showed, however long it lay on disk."""

    elapsed: float = 0.0
    running: bool = False
    since: float = field(factory=perf_counter, metadata={"saved": False})

    def start(self) -> None:
        self.running, self.since = True, perf_counter()

    def read(self) -> float:
        if self.running:
            now = perf_counter()
            self.elapsed, self.since = self.elapsed + (now - self.since), now
        return self.elapsed

    def stop(self) -> None:
        self.read()
        self.running = False
