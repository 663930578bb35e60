"""What a stepper needs of a method."""

from collections.abc import Callable
from typing import Any

from attrs import define, field

from lsqsolve.krylov._column import Column
from lsqsolve.krylov._golub_kahan import GolubKahan
from lsqsolve.krylov._iterate import Iterate
from lsqsolve.krylov._point import Point
from lsqsolve.krylov._secular import Report
from lsqsolve.methods._error_bound import ErrorBound
from lsqsolve.protocol import Reason, Status, status_after

NewtonLog = Callable[[int], Report | None]  # where the Newton steps of iteration k are printed


@define(eq=False, repr=False)
class Ending:
    """How a solve ended, and the x that it delivered."""

    reason: Reason
    point: Point


@define(eq=False, repr=False, kw_only=True)
class Method:
    """Takes columns of the Golub–Kahan process in order, and makes x of them.

    It never asks for a product itself. Whenever it has not ended, it wants column k + 1.
    """

    process: GolubKahan
    iterate: Iterate
    b_norm: float
    k: int = -1  # the last column taken
    iter: int = 0
    iter_pass2: int = 0
    limit: int = field(default=0, init=False)  # on k
    error_bound: ErrorBound = field(init=False)
    has_own_start: bool = field(default=False, init=False)  # whether a rewind needs no RESET
    in_second_pass: bool = field(default=False, init=False)  # which no halt or limit cuts short

    def adopt(self, options: Any, shape: tuple[int, int], newton_log: NewtonLog | None) -> None:
        """Take these limits and tolerances from now on."""
        raise NotImplementedError

    def take(self, column: Column) -> Reason | None:
        """Take column k + 1, and say why the iterations should end there, if they should."""
        raise NotImplementedError

    def conclude(self, reason: Reason, halt: Reason | None) -> Ending | None:
        """Deliver x, or return None to go on. It may then have rewound, to k = −1."""
        raise NotImplementedError

    def check_resumable(self, delivered: Point) -> None:
        """Raise if a finished solve cannot go on."""

    def reopen(self, delivered: Point) -> Point:
        """Leave the x that was delivered to the caller, and describe the one that replaces it."""
        self.iterate.x = self.iterate.vectors.copy(self.iterate.x)
        return delivered

    def go_on(self, halt: Reason | None) -> Ending | None:
        """Find where a reopened solve stands, with a result like that of `conclude`."""
        raise NotImplementedError

    def replay(self) -> Column:
        """Return column k + 1, which the process has passed already."""
        raise NotImplementedError

    def point(self) -> Point:
        """Describe the x that `conclude` would deliver, changing nothing."""
        raise NotImplementedError

    def multiplier(self, point: Point) -> float:
        raise NotImplementedError

    def objective(self, point: Point) -> float:
        raise NotImplementedError

    def targets(self, point: Point) -> tuple[float, float]:
        """The grad_norm, and the rbar_norm, at either of which such a point has converged."""
        raise NotImplementedError

    def held_to_xtol(self, ending: Ending) -> Ending:
        if self.error_bound.xtol is not None and status_after(ending.reason) is Status.CONVERGED:
            ending.reason = self.error_bound.shortfall(ending.point) or ending.reason
        return ending

    def has_seen_all(self) -> bool:
        """Whether there have been as many iterations as dimensions, and noise ended none."""
        dimension = min(self.process.shape)
        if self.iterate.has_refused or self.iter < dimension:
            return False
        return self.iter == dimension or self.process.alpha > 0.0

    def limit_reason(self) -> Reason:
        return Reason.ITERATION_LIMIT

    def obstacle(self, halt: Reason | None) -> Reason | None:
        """Why there must be no further iteration, if there must not."""
        return halt or (self.limit_reason() if self.k >= self.limit else None)

    def x_is_as_delivered(self, delivered: Point) -> bool:
        vectors = self.iterate.vectors
        change = abs(vectors.v_norm(self.iterate.x) - delivered.x_norm)
        return change <= vectors.agreement * delivered.x_norm
