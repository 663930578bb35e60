"""A NumPy computation whose products are formed inside a compiled JAX program.

The computation runs in a thread, which waits at each product for a callback to bring it. Nothing
here calls JAX. JAX may repeat a callback, run several at once, or abandon its program and tell
nobody. So each request has a ticket that is good for one answer, and a thread that gets no answer
ends. A callback whose ticket has lapsed reports `LOST`, and the program then begins again.
"""

from collections.abc import Callable
from itertools import count
from queue import Empty, SimpleQueue
from threading import Thread
from time import monotonic
from typing import Any

DONE, LOST = -1, -2  # any other request is the number of a product

# Only how soon an abandoned solve is freed depends on these, and never a result.
_PATIENCE = 2.0  # seconds for which a first attempt waits for an answer
_MARGIN = 8.0  # by which that grows with each attempt, and exceeds the longest wait so far

Ask = Callable[[int, Any], Any]  # from the number of a product and its argument, to the result
Request = tuple[int, int, Any]  # a ticket, what is asked for, and the argument

_tickets = count()
_waiting: dict[int, "_Worker"] = {}


class _Abandoned(BaseException):
    """No `except Exception` in the computation may catch it."""


class _Worker:
    def __init__(self, attempt: int) -> None:
        self._patience = _PATIENCE * _MARGIN**attempt
        self._requests: SimpleQueue[Request | BaseException] = SimpleQueue()
        self._answers: SimpleQueue[Any] = SimpleQueue()

    def run(self, computation: Callable[[Ask], Any]) -> None:
        try:
            result = computation(self._ask)
            self._ask(DONE, None)
            self._requests.put((0, DONE, result))
        except _Abandoned:
            pass
        except BaseException as error:
            self._requests.put(error)

    def _ask(self, what: int, argument: Any) -> Any:
        ticket, asked_at = next(_tickets) % 2**31, monotonic()
        _waiting[ticket] = self
        self._requests.put((ticket, what, argument))
        try:
            answer = self._answers.get(timeout=self._patience)
        except Empty:
            if _waiting.pop(ticket, None):
                raise _Abandoned from None
            answer = self._answers.get()  # a callback has only just taken the ticket
        self._patience = max(self._patience, _MARGIN * (monotonic() - asked_at))
        return answer

    def answer(self, value: Any) -> Request:
        self._answers.put(value)
        return self.next_request()

    def next_request(self) -> Request:
        request = self._requests.get()
        if isinstance(request, BaseException):
            raise request
        return request


def begin(computation: Callable[[Ask], Any], attempt: int) -> Request:
    """Start a computation, and return its first request."""
    worker = _Worker(attempt)
    Thread(target=worker.run, args=(computation,), name="lsqsolve", daemon=True).start()
    return worker.next_request()


def answer(ticket: int, value: Any) -> Request:
    """Return the next request. Answering `DONE` brings the result, in place of an argument."""
    worker = _waiting.pop(ticket, None)
    return (ticket, LOST, None) if worker is None else worker.answer(value)
