"""How many products a point deserves: for its subproblem, and to survey the Jacobian."""

from math import sqrt

from attrs import define

from lsqsolve.nonlinear._region import Outcome

FEW_VARIABLES = 10  # so few that a table of J costs no more than a sketch and one rough solve
FEWEST_PROBES, ENOUGH_PROBES = 4, 16  # to tell whether the columns are uneven, and to scale them

_MOST_TABULATED = 256
_TABLE_BYTES = 128 << 20
_PRODUCTS_PER_PROBE = 8
_LOOSEST, _TIGHTEST, _DECISIVE = 0.03, 1e-4, 1e-5


@define(eq=False, repr=False, kw_only=True)
class Effort:
    """Decides from counts and sizes alone, so that runs repeat."""

    n: int  # over all ranks
    table_bytes: int | None  # None where J cannot be tabulated
    last_cost: int = 0  # the products of the last subproblem, had J not been tabulated
    tolerance: float = _LOOSEST

    @property
    def is_small(self) -> bool:
        """Whether the problem would be solved exactly, at n products a point, if it proved hard."""
        return self.n <= _MOST_TABULATED

    def should_tabulate(self) -> bool:
        if self.table_bytes is None or self.table_bytes > _TABLE_BYTES:
            return False
        return self.n <= FEW_VARIABLES or self.n <= min(self.last_cost, _MOST_TABULATED)

    def spare_probes(self) -> int:
        """The size of a sketch that would be cheap beside the subproblem, or 0 if none is."""
        if self.n <= FEW_VARIABLES:
            return ENOUGH_PROBES
        spare = self.last_cost // _PRODUCTS_PER_PROBE
        return min(spare, 2 * ENOUGH_PROBES) if spare >= ENOUGH_PROBES // 2 else 0

    def is_exact(self, is_stored: bool) -> bool:
        """Whether to solve to the level of rounding, because that costs next to nothing."""
        return self.n <= (_MOST_TABULATED if is_stored else FEW_VARIABLES)

    def stop_relative(self, *, is_stored: bool, decisive: bool) -> float:
        if self.is_exact(is_stored):
            return 0.0
        return _DECISIVE if decisive else self.tolerance

    def learn(self, outcome: Outcome) -> None:
        """Solve the next model as accurately as this one foretold ‖r‖ (Eisenstat and Walker)."""
        miss = abs(sqrt(max(1.0 - outcome.actual, 0.0)) - sqrt(1.0 - outcome.promised))
        self.tolerance = min(max(miss, _TIGHTEST), _LOOSEST)
