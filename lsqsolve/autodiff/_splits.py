"""The matrix T of a solved problem, and the products and solves of a backward pass with it.

Each method takes a list, with an item for each column of b, and serves it by block products.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from math import hypot, inf, prod
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve

from lsqsolve.drivers._finishing import warn_caller
from lsqsolve.drivers._launch import solve
from lsqsolve.operators._maps import AtUnitLength, BlockProduct, Map, as_columns
from lsqsolve.operators._operator import Operator
from lsqsolve.operators._system import LinearSystem
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._storing import AUTOMATIC_MEMORY
from lsqsolve.spaces._base import Vector

_SVD_BYTES = 32  # for an entry of T, which is held four times in double precision

Damped = tuple[Vector, float]  # a right-hand side, and the root of λ


class Split(NamedTuple):
    """A right-hand side c = (MMᴴ + λ)·dual + null, where Mᴴ·null = 0, and solution = Mᴴ·dual."""

    solution: Vector
    dual: Vector
    null: Vector | None  # None if it cannot be told from zero
    a_norm: float


class SolvedSystem(ABC):
    def __init__(self, system: LinearSystem, options: Mapping[str, Any]) -> None:
        self.system, self.vectors, self._options = system, system.vectors, options
        given = options["atol"] or 0.0, options["btol"] or 0.0
        self._tolerance = max(tight(self.vectors.eps), *given)
        self.unscaled = AtUnitLength(evolve(system, scaling=None).map, "uv")  # [WA; dL]

    def solve(self, problems: list[Damped]) -> list[Split]:
        """Those for M = T."""
        return self._splits(problems, is_adjoint=False)

    def solve_adjoint(self, problems: list[Damped]) -> list[Split]:
        """Those for M = Tᴴ."""
        return self._splits(problems, is_adjoint=True)

    @abstractmethod
    def _splits(self, problems: list[Damped], *, is_adjoint: bool) -> list[Split]: ...

    def _split(self, c: Vector, x: Vector, dual: Vector, null: Vector, a_norm: float) -> Split:
        return Split(x, dual, null if self.norm(null) > self.noise(c, x, a_norm) else None, a_norm)

    def norm(self, x: Vector | None) -> float:
        return 0.0 if x is None else self.vectors.u_norm(self.vectors.accept(x, "a vector"))

    def right_hand_side(self, b: Vector) -> Vector:
        """[Wb; 0]."""
        c, lower = self.system.weigh(b), self.system.lower
        return self.vectors.stacked(c, self.vectors.zeros(lower.shape[0])) if lower else c

    def noise(self, c: Vector, solution: Vector, a_norm: float) -> float:
        """Twice the residual that a solve may leave of a compatible system."""
        return float(2.0 * self._tolerance * (self.norm(c) + a_norm * self.norm(solution)))


class FactorisedSystem(SolvedSystem):
    """T is learnt whole, by no more than `width` products at a time. Its SVD then answers all."""

    def __init__(self, system: LinearSystem, options: Mapping[str, Any], *, width: int) -> None:
        super().__init__(system, options)
        (m, n), vectors, lines = system.shape, self.vectors, []
        product, identity = system.map.matmat if n <= m else system.map.rmatmat, np.eye(min(m, n))
        width = len(identity) if system.is_stored else width
        for first in range(0, len(identity), width):
            units = [vectors.from_numpy(unit, "v") for unit in identity[first : first + width]]
            lines += [self._wide(line) for line in product(units)]
        table = np.transpose(lines) if n <= m else np.conj(lines)
        if not np.isfinite(table).all():
            raise ValueError("the products of A must be finite for x to be differentiated")
        U, s, Vh = np.linalg.svd(table, full_matrices=False)
        self._a_norm = float(np.hypot.reduce(s))
        rank = np.count_nonzero(s > self._tolerance * self._a_norm)  # as for the solver
        self._U, self._s, self._V = U[:, :rank], s[:rank], Vh[:rank].conj().T

    def _wide(self, x: Vector) -> Any:
        return self.vectors.to_numpy(x).astype(np.promote_types(self.vectors.dtype, float))

    def _splits(self, problems: list[Damped], *, is_adjoint: bool) -> list[Split]:
        (U, V), s, splits = (self._V, self._U) if is_adjoint else (self._U, self._V), self._s, []
        for c, d in problems:
            seen = U.conj().T @ self._wide(c)
            weights = seen / (s * s + d * d)
            parts = V @ (s * weights), U @ weights, self._wide(c) - U @ seen
            x, dual, null = (self.vectors.from_numpy(part, "v") for part in parts)
            splits.append(self._split(c, x, dual, null, self._a_norm))
        return splits


def is_worth_factorising(system: LinearSystem, products: float) -> bool:
    """Whether T can be learnt by no more products than one solve has taken."""
    m, n = system.shape
    if (system.product_cost() or inf) < prod(system.A.shape):
        return False  # it is sparse, and its products cost far less than the SVD
    if system.vectors.is_complex and not system.is_stored:
        return False  # it may be linear only over the real numbers
    return 0 < min(m, n) <= products and _SVD_BYTES * m * n <= AUTOMATIC_MEMORY


class IteratedSystem(SolvedSystem):
    """Each split is one solve by LSQR."""

    def __init__(self, system: LinearSystem, options: Mapping[str, Any], *, a_norm: float) -> None:
        super().__init__(system, options)
        self._faint = self.vectors.eps**2 * (a_norm or 1.0)

    def _splits(self, problems: list[Damped], *, is_adjoint: bool) -> list[Split]:
        (m, n), norm = self.system.shape[:: -1 if is_adjoint else 1], self.norm
        units = [self.vectors.normaliser(norm(c)) for c, _ in problems]  # or ε·dual might underflow
        scaled = [(a * c, d) for a, (c, d) in zip(units, problems, strict=True)]
        results = self._lsqr(
            self._with_dual(*_products(self.system.map, is_adjoint), (m, n)), scaled
        )
        xs = [result.x[:n] / a for a, result in zip(units, results, strict=True)]
        times, adjoint = _products(AtUnitLength(self.system.map, "uv"), is_adjoint)
        splits = []
        for (c, d), a, result, x, image in zip(
            problems, units, results, xs, times(xs), strict=True
        ):
            dual = result.x[n:] / self._faint / a
            splits.append(self._split(c, x, dual, c - image - d * d * dual, result.info.a_norm))
        # Inexact products leave more. But M shrinks a true null vector more than it does the dual.
        unsure = [j for j, split in enumerate(splits) if split.null is not None and m <= n]
        for j, back in zip(unsure, adjoint([splits[j].null for j in unsure]), strict=True):
            x, dual, null, _ = splits[j]
            if norm(x) and norm(back) / norm(null) > hypot(norm(x) / norm(dual), problems[j][1]):
                splits[j] = splits[j]._replace(null=None)
        return splits

    def _with_dual(
        self, times: BlockProduct, adjoint: BlockProduct, shape: tuple[int, int]
    ) -> Operator:
        """[M, εI], with an ε too faint to be felt. Its shortest solution is [Mᴴ; εI]·dual."""
        (m, n), vectors = shape, self.vectors

        def matmat(V: Any) -> Any:
            return as_columns(times([vectors.accept(v, "v") for v in V[:n].T]), vectors)

        def rmatmat(U: Any) -> Any:
            images = as_columns(adjoint([vectors.accept(u, "u") for u in U.T]), vectors)
            return vectors.xp.concat([images.T, self._faint * U.T], axis=1).T

        return Operator(
            (m, n + m),
            lambda v: times([v[:n]])[0],
            lambda u: vectors.stacked(adjoint([u])[0], self._faint * u),
            matmat=matmat,
            rmatmat=rmatmat,
        )

    def _lsqr(self, operator: Operator, problems: list[Damped]) -> Any:
        cs, damps = map(list, zip(*problems, strict=True))
        options = {**self._options, "damp": damps if len(cs) > 1 else damps[0]}
        found: Any = solve(LSQR, operator, as_columns(cs, self.vectors), options, lambda _: None)
        results = list(found) if len(cs) > 1 else [found]
        if failed := [result.info for result in results if not result.converged]:
            warn_caller(
                "a solve of the backward pass did not converge, so the gradient may be wrong: "
                f"{failed[0].reason.message} Allow more iterations, or add damping"
            )
        return results


def tight(eps: float) -> float:
    """A tolerance a little above rounding."""
    return float(eps ** (7 / 8))


def _products(M: Map, is_adjoint: bool) -> tuple[BlockProduct, BlockProduct]:
    return (M.rmatmat, M.matmat) if is_adjoint else (M.matmat, M.rmatmat)
