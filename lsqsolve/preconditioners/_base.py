"""What the one-call functions ask of a preconditioner that the library builds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from attrs import frozen

from lsqsolve.operators._factors import Factor
from lsqsolve.operators._system import LinearSystem
from lsqsolve.solvers._options import Options
from lsqsolve.solvers._solver import Setup, Solver


@frozen(kw_only=True)
class Occasion:
    """The call for which a preconditioner is wanted."""

    options: Sequence[Options]  # for each column of b
    has_guess: bool
    verify: bool
    begun: Callable[[], Solver | None]  # fetches the solver of a checkpoint or of `run`, if any


class Preconditioner(ABC):
    """A way to find the P of a solve. It may hand the solve on to another way, half done."""

    keeps_x = True  # whether a solve that is handed to this one goes on from the x reached

    def __str__(self) -> str:
        """What MPI ranks compare."""
        return type(self).__name__

    def begin(self, occasion: Occasion) -> "Preconditioner":
        """The one to ask from now on. The backward pass of `autodiff` asks without this."""
        return self

    @abstractmethod
    def scaling(self, system: LinearSystem, name: str) -> Factor | None:
        """P, or None for the identity. `system` is [WA; damp·L], and `name` the argument's."""

    def options(self, options: Options, system: LinearSystem) -> Options:
        """Those for the solver of that system, once it is scaled."""
        return options

    def setup(self, setup: Setup) -> Setup:
        """What else that solver is made of."""
        return setup

    def successor(self, solver: Solver) -> "Preconditioner | None":
        """See a finished solver before any warning, and say who is to take over, if anyone.

        One that has resumed the solver returns itself.
        """
        return None

    def product_error(self, solver: Solver) -> float:
        """The relative error that P brings into the solver's products, if it is known."""
        return 0.0

    def likely_error(self, solver: Solver) -> float:
        """The relative error in x that P has hidden from a converged solver, if it is known."""
        return 0.0


class UnitColumns(Preconditioner):
    """The P that gives the system columns of unit length."""

    def scaling(self, system: LinearSystem, name: str) -> Factor:
        xp = system.vectors.xp
        if not system.has_column_lengths or system.vectors.distributed:
            raise ValueError(
                f'{name}="columns" needs a whole, stored matrix and at most a vector of weights: '
                "pass the reciprocal column lengths as a vector"
            )
        lengths = system.with_damping(system.exact_column_lengths, system.damp)
        if not bool(xp.all(xp.isfinite(lengths))):
            where = system.where_not_finite()
            raise ValueError(f"A must be finite for its columns to be scaled. {where}".strip())
        return Factor.reciprocal(lengths, name, system.vectors)


class PowersOfTwo(Preconditioner):
    """A diagonal P rounded so that x = Py is exact, and so is on a bound whenever y is."""

    def __init__(self, given: Any) -> None:
        if not (isinstance(given, UnitColumns) or len(getattr(given, "shape", ())) == 1):
            raise ValueError('with bounds, precond must be a vector or "columns"')
        self._given = given

    def scaling(self, system: LinearSystem, name: str) -> Factor:
        given, vectors, n = self._given, system.vectors, system.shape[1]
        is_built = isinstance(given, UnitColumns)
        factor = given.scaling(system, name) if is_built else Factor(given, name, n, vectors)
        exponents = np.frexp(np.abs(vectors.to_numpy(factor.diagonal)) * 0.5**0.5)[1]
        return Factor(np.ldexp(1.0, exponents), name, n, vectors)
