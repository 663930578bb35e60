"""The covariance of chosen entries of x: that block of s²(MᵀM)⁻¹, where M = [WA; damp·L]."""

from collections.abc import Sequence
from math import inf, sqrt
from typing import Any

import numpy as np
from attrs import frozen

from lsqsolve._arguments import real_number
from lsqsolve._limits import memory_size
from lsqsolve._warn import warn
from lsqsolve.drivers._inverse_block import Inverter
from lsqsolve.operators._layout import reshaped
from lsqsolve.operators._system import LinearSystem
from lsqsolve.protocol import ConvergenceWarning
from lsqsolve.spaces._choose import is_custom
from lsqsolve.spaces._mpi import ranks_of

_MOST_NAMED = 8  # entries in a warning
_SQUARES = 8  # arrays as large as the covariance that its SVD holds at once


@frozen
class CovarianceRequest:
    """The arguments covariance and variance, checked."""

    entries: tuple[int, ...]
    variance: float | None

    @classmethod
    def read(
        cls, covariance: Any, variance: Any, n: int, space: Any = None
    ) -> "CovarianceRequest | None":
        """None if no covariance is wanted."""
        given = covariance.tolist() if hasattr(covariance, "tolist") else covariance
        if given is None or given is False:
            if variance is not None:
                raise ValueError("variance= scales the covariance: pass covariance=True as well")
            return None
        if is_custom(space) or (space is not None and ranks_of(space).splits_v):
            raise ValueError("covariance is not available with v_comm, or a Space of your own")
        entries = range(n) if given is True else given
        if not (isinstance(entries, Sequence) and entries and all(map(_is_index, entries))):
            raise TypeError(f"covariance must be True or a list of indices, not {covariance!r}")
        if outside := [j for j in entries if not -n <= j < n]:
            raise ValueError(f"covariance names entry {outside[0]}, but x has {n} entries")
        if _SQUARES * 8 * len(entries) ** 2 > memory_size():
            raise ValueError(
                f"the covariance of {len(entries):,} entries does not fit in memory: "
                "pass a list of the few that you need as covariance="
            )
        variance = None if variance is None else real_number(variance, "variance")
        return cls(tuple(int(j) % n for j in entries), variance)


def _is_index(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


class Covariance:
    """That of one system, for any of its right-hand sides. Making it takes all the products."""

    def __init__(
        self,
        request: CovarianceRequest,
        system: LinearSystem,
        *,
        space: Any = None,
        fixed: Any = (),
        accuracy: float = 0.0,
    ) -> None:
        """The `fixed` entries are no unknowns. `accuracy` is the relative error of a column."""
        self._system, self._variance = system, request.variance
        free, entries = np.setdiff1d(range(system.shape[1]), fixed), np.array(request.entries)
        self._is_free = np.isin(entries, free)
        self._root, self._is_infinite = np.zeros((0, 0)), np.zeros(0, bool)
        if len(chosen := entries[self._is_free]):
            block = Inverter(system, free, space).block(np.unique(chosen), accuracy)
            places = np.searchsorted(block.columns, chosen)
            self._root, self._is_infinite = block.root[places], block.undetermined[places]
            if not block.has_converged:
                warn(
                    "the covariance may be too small, since its solves did not converge: "
                    "pass a precond, or a better one",
                    ConvergenceWarning,
                )
        self._spare_rows = _observations(system) - len(free)
        if system.A.real_sides == (True, False):
            self._give_up("x is complex and Ax is real, so A is not linear over complex numbers")
        elif self._spare_rows <= 0 and self._variance is None:
            self._give_up(
                "there are no more observations than unknowns, so the residual does not show the "
                "noise. Pass the noise's variance as variance="
            )
        elif names := [f"x[{j}]" for j in chosen[self._is_infinite]]:
            more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
            warn(
                f"the covariance is infinite for {', '.join(names[:_MOST_NAMED])}{more}, which "
                "the data do not determine at this precision. Leave out an unknown that the "
                "others can stand in for",
                RuntimeWarning,
            )

    def _give_up(self, cause: str) -> None:
        self._variance, self._is_infinite = 0.0, np.ones_like(self._is_infinite)
        warn(f"the covariance is infinite: {cause}", RuntimeWarning)

    def at(self, residual_norm: float) -> Any:
        """The block, as an array like x, given the length of the residual with its penalty."""
        variance, vectors, size = self._variance, self._system.vectors, len(self._is_free)
        s = residual_norm / sqrt(self._spare_rows) if variance is None else sqrt(variance)
        root, is_infinite = s * self._root, self._is_infinite
        block = np.zeros((size, size), root.dtype)
        block[np.ix_(self._is_free, self._is_free)] = np.where(
            is_infinite[:, None] | is_infinite, inf, root @ root.conj().T
        )
        values = reshaped(vectors.from_numpy(block.ravel(), "v"), block.shape)
        return vectors.xp.real(values) if self._system.A.real_sides[1] else values


def _observations(system: LinearSystem) -> int:
    """The rows that are not empty. One of WA counts twice if it is complex and x is real."""
    rows, idle = system.shape[0], system.idle_rows()
    if system.A.real_sides == (False, True):
        rows += system.weighted.shape[0]
        idle += system.weights.empty_rows() if system.weights else 0
    return int(sum(system.vectors.gather(rows))) - idle
