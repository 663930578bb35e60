"""A diagonal block of (MᵀM)⁻¹, from products with M.

Fit each chosen column of M by the columns that were not chosen. If the residuals have the
triangular factor R, the block is (RᵀR)⁻¹ (Frisch and Waugh). That takes a solve for each column,
and the others may be redundant. Choosing all n leaves nothing to solve and takes n products, so
that is done wherever the solves would take more.
"""

from collections.abc import Callable
from math import ceil, sqrt
from typing import Any

import numpy as np
from attrs import evolve, frozen

from lsqsolve.drivers._lockstep import drive_together
from lsqsolve.drivers._task import Task
from lsqsolve.drivers._transform import Transform
from lsqsolve.operators._factors import Factor
from lsqsolve.operators._maps import Diagonal
from lsqsolve.operators._system import LinearSystem, forward_block
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._solver import options_for, start
from lsqsolve.solvers._storing import AUTOMATIC_MEMORY
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._mpi import most_on_any_rank

Array = np.ndarray[Any, Any]

_TOLERANCE = 1e-12  # of the solves, with four digits to spare for rounding
_OPTIONS = {"atol": _TOLERANCE, "conlim": 0.0, "reorthogonalise": "auto", "check_products": False}
_FEWEST_ITERATIONS = 20  # in which a solve can be hoped to reach it
_SVD_ERROR = 2e-14  # LAPACK neglects entries of a bidiagonal up to 100·eps
_MARGIN = 4.0  # by which an error may exceed its estimate
_BATCH = 32  # vectors in a block product, which are enough for the speed of BLAS 3


@frozen(eq=False)
class InverseBlock:
    """The block is root·rootᵀ, but for the rows and columns that are undetermined."""

    columns: Array  # in order. They include the chosen ones
    root: Array
    undetermined: Array
    has_converged: bool = True


class Inverter:
    """Finds such blocks for M = [WA; damp·L], without all but its `free` columns."""

    def __init__(self, system: LinearSystem, free: Array, space: Any) -> None:
        self._system, self._scaling = evolve(system, scaling=None), system.scaling
        self._vectors, self._free, self._space = system.vectors, free, space
        self._rows = int(most_on_any_rank(space, system.shape[0]))
        self._room = AUTOMATIC_MEMORY // (16 if self._vectors.is_complex else 8)  # in entries

    def block(self, chosen: Array, accuracy: float) -> InverseBlock:
        """`accuracy` is the relative error of a column, where it is more than rounding."""
        free, n, accuracy = self._free, len(self._free), max(accuracy, self._vectors.product_eps())
        itmax = n * self._passes(n) // (2 * len(chosen)) if n * n <= self._room else None
        if len(chosen) < n and (itmax is None or itmax >= _FEWEST_ITERATIONS):
            fits = self._fit_by_the_rest(chosen, itmax)
            has_converged = all(fit.solver.info.converged for fit in fits)
            if has_converged or itmax is None:
                triangle = self._triangle(len(chosen), lambda i: fits[i].x())
                errors = max(_TOLERANCE, accuracy) * np.array([_sensitivity(fit) for fit in fits])
                return InverseBlock(chosen, *_inverted(triangle, errors), has_converged)
        triangle = self._triangle(n, lambda i: self._indicator(free[i]))
        error = max(accuracy, _SVD_ERROR * sqrt(n) + np.finfo(float).eps * sqrt(self._rows))
        return InverseBlock(free, *_inverted(triangle, error * np.hypot.reduce(abs(triangle))))

    def _indicator(self, entries: Any) -> Vector:
        values = np.zeros(self._system.shape[1])
        values[entries] = 1.0
        return self._vectors.from_numpy(values, "v")

    def _fit_by_the_rest(self, chosen: Array, itmax: int | None) -> list[Task[LSQR]]:
        """For each chosen entry, minimise ‖Mx‖ with that entry at 1 and the other ones at 0."""
        vectors, system = self._vectors, evolve(self._system, scaling=self._onto_the_rest(chosen))
        zero = vectors.zeros(system.weighted.shape[0])
        transform = Transform(system, zero, guess=None, layout=None, is_precond=True)
        options, fits = options_for(LSQR, {**_OPTIONS, "itmax": itmax}), []
        for entry in chosen:
            setup = transform.setup(self._space, None, shift=self._indicator(entry))
            setup.memory //= len(chosen)
            fits.append(Task(start(LSQR, options, setup), transform))
        for _ in drive_together(fits):
            pass
        return fits

    def _onto_the_rest(self, chosen: Array) -> Factor:
        """The solve's own preconditioner, or else unit columns, with the other rows set to zero."""
        system, vectors, scaling = self._system, self._vectors, self._scaling
        if scaling and scaling.map.is_singular:
            scaling = None
        if scaling is None and system.has_column_lengths:
            lengths = system.with_damping(system.column_lengths, system.damp)
            scaling = Factor.reciprocal(lengths, "precond", vectors)
        mask, n = self._indicator(np.setdiff1d(self._free, chosen)), system.shape[1]
        masked = Diagonal(mask, mask, n, vectors).after(scaling.map if scaling else None)
        return Factor(masked, "precond", n, vectors)

    def _passes(self, count: int) -> int:
        return ceil(self._rows * count / self._room)

    def _triangle(self, count: int, direction: Callable[[int], Vector]) -> Array:
        """R for M times these vectors. If their images do not fit, it goes by bands of rows."""
        system, vectors, passes = self._system, self._vectors, self._passes(count)
        batch, m = max(1, min(_BATCH, self._room // self._rows)), system.shape[0]
        triangle = np.zeros((count, count), complex if vectors.is_complex else float)
        for number in range(passes):
            band = slice(m * number // passes, m * (number + 1) // passes)
            rows = np.empty((count + band.stop - band.start, count), triangle.dtype, order="F")
            rows[:count] = triangle
            for first in range(0, count, batch):
                xs = [direction(i) for i in range(first, min(first + batch, count))]
                for i, image in enumerate(forward_block([system] * len(xs), xs), first):
                    rows[count:, i] = vectors.to_numpy(image)[band]
            triangle = _r_factor(rows)
        parts = vectors.gather(triangle)
        if system.A.real_sides[1]:  # real unknowns see the real and imaginary parts as two rows
            parts = [half for part in parts for half in (part.real, part.imag)]
        return _r_factor(np.vstack(parts)) if len(parts) > 1 else triangle


def _r_factor(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _sensitivity(fit: Task[LSQR]) -> float:
    """How far a residual moves, for a unit relative change in M (Wedin's bound)."""
    info = fit.solver.info
    return info.a_norm * info.x_norm + max(info.a_cond, 1.0) * info.r_norm


def _inverted(triangle: Array, errors: Array) -> tuple[Array, Array]:
    """A root of (RᵀR)⁻¹ and the entries that it leaves undetermined, given each column's error.

    Singular values within the errors may be zero. An entry is undetermined if they would be the
    greater part of its variance even at their largest.
    """
    scale = _MARGIN * np.where(errors == 0.0, 1.0, errors)
    if not (np.isfinite(triangle).all() and np.isfinite(scale).all()):
        return np.full(triangle.shape, np.nan), np.zeros(len(errors), bool)
    _, values, rows = np.linalg.svd(triangle / scale)
    is_null, root = values <= 1.0, rows.conj().T / np.maximum(values, 1.0)
    null, kept = root[:, is_null], root[:, ~is_null]
    return kept / scale[:, None], np.linalg.norm(null, axis=1) > np.linalg.norm(kept, axis=1)
