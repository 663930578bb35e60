"""A caller's A, b, weights W and scaling P, as the plain problem that a solver sees.

The solver minimises ‖WAPy − Wb‖, and x = Py. Damping with a preconditioner must stay on ‖x‖, so
damp·P is stacked under WAP. A guess with a P that cannot be inverted becomes a shift of x.
"""

from math import isfinite
from typing import Any

import numpy as np
from attrs import define

from lsqsolve.operators import _products as build
from lsqsolve.operators._blocks import in_blocks
from lsqsolve.operators._columns import unit_column_scale
from lsqsolve.operators._compiled import compiled_products
from lsqsolve.operators._layout import as_layout, reshaped
from lsqsolve.operators._maps import Map, diagonal_map
from lsqsolve.operators._matrices import as_map, is_operator, is_sparse, recognise
from lsqsolve.operators._operator import Operator, Structure
from lsqsolve.operators._products import Products
from lsqsolve.solvers._frame import Frame
from lsqsolve.spaces._array_api import library_of
from lsqsolve.spaces._base import Vector, Vectors
from lsqsolve.spaces._choose import as_array
from lsqsolve.spaces._mpi import ranks_of
from lsqsolve.spaces._probe import irregular


def flat(value: Any, name: str, shape: Structure | None) -> Any:
    """A vector that may have come as a column, or in an operator's own shape, as a flat array."""
    layout = as_layout(shape)
    if layout is not None and layout.holds(value):
        return layout.flatten(value, name)
    array = as_array(value, name)
    return reshaped(array, (-1,)) if tuple(array.shape)[1:] == (1,) else array


def recognise_factor(value: Any, name: str, shape: Structure | None) -> Any:
    """Return weights or a scaling as None, "columns", a flat array, or a matrix of any kind."""
    if value is None or (isinstance(value, str) and value == "columns" and name != "weights"):
        return value
    if isinstance(value, str):
        choices = (
            "a vector or an operator" if name == "weights" else 'a vector, an operator or "columns"'
        )
        raise ValueError(f"{name} must be {choices}, not {value!r}")
    if not (is_operator(value) or is_sparse(value)):
        value = flat(value, name, shape)
        if len(value.shape) != 2:
            return value
    return recognise(value, name)


@define(eq=False, repr=False)
class Factor:
    """W or P."""

    map: Map
    diagonal: Vector | None = None

    @classmethod
    def of_diagonal(cls, diagonal: Vector, vectors: Vectors) -> "Factor":
        return cls(diagonal_map(diagonal, vectors), diagonal)

    @classmethod
    def of(cls, value: Any, name: str, size: int, vectors: Vectors) -> "Factor":
        if len(value.shape) == 2:
            if value.shape[1] != size or (name != "weights" and value.shape[0] != size):
                raise ValueError(f"{name} must have shape {(size, size)}, not {tuple(value.shape)}")
            return cls(as_map(value, vectors, name))
        xp = vectors.xp
        if xp is None:
            raise TypeError(f"with a Space of your own, {name} must be an Operator")
        if xp is not np and not library_of(value):
            vectors.check_array(value, name, size)
            value = vectors.from_numpy(value, "v")
        diagonal = vectors.accept(value, name, size)
        if not bool(xp.all(xp.isfinite(diagonal))):
            raise ValueError(f"{name} must be finite")
        if name != "weights" and bool(xp.any(diagonal == 0.0)):
            raise ValueError(f"{name} has a zero entry, so it is singular")
        return cls.of_diagonal(diagonal, vectors)


def _sample(size: int, vectors: Vectors) -> Vector:
    return vectors.from_numpy(np.resize(irregular(min(size, 1021)), size), "v")


class Problem:
    """The pieces of one problem, checked against each other."""

    def __init__(
        self,
        matrix: Any,
        b: Any,
        weights: Any,
        scaling: Any,
        scaling_name: str,
        damp: float,
        vectors: Vectors,
        space: Any,
    ) -> None:
        """Take the arguments as recognised. `damp` is given only if it is to be stacked."""
        self.matrix, self.damp, self.vectors, self.space = matrix, damp, vectors, space
        self.scaling_name, self.is_stored = scaling_name, not isinstance(matrix, Operator)
        m, self.n = matrix.shape
        self.b = vectors.accept(b, "b")
        if vectors.size(self.b) != m:
            raise ValueError(f"b has {vectors.size(self.b)} entries, but A has {m} rows")
        if damp and (vectors.distributed or vectors.xp is None):
            raise ValueError("damp with precond is not available together with space=")
        if vectors.distributed and self.is_stored and ranks_of(space).splits_v:
            raise ValueError("with v_comm, A must be an Operator that does its own communication")

        self.weights = None if weights is None else Factor.of(weights, "weights", m, vectors)
        if self.weights is not None:
            self.b = vectors.copy(self.weights.map.matvec(self.b))
        self.m = vectors.size(self.b)
        self.scaling = None if scaling is None else self._scaling(scaling)
        self.products = self._products(self.scaling)
        if damp and self.scaling:
            self.products = build.stacked(self.products, self.m, damp, self.scaling.map, vectors)

    def _scaling(self, value: Any) -> Factor:
        name, vectors = self.scaling_name, self.vectors
        if not isinstance(value, str):
            return Factor.of(value, name, self.n, vectors)
        weights = self.weights and self.weights.diagonal
        if not self.is_stored or (self.weights and weights is None) or vectors.distributed:
            raise ValueError(
                f'{name}="columns" needs a whole, stored matrix and at most a vector of weights: '
                "pass the reciprocal column lengths as a vector"
            )
        return Factor.of_diagonal(
            unit_column_scale(self.matrix, weights, self.damp, vectors), vectors
        )

    def _weighted_map(self) -> Map:
        """WA."""
        plain = as_map(self.matrix, self.vectors, "A")
        return plain if self.weights is None else self.weights.map.after(plain)

    def without_scaling(self) -> Products:
        return self._products(None)

    def _products(self, scaling: Factor | None) -> Products:
        matrix, vectors, factors = self.matrix, self.vectors, (self.weights, scaling)
        scale, products = None if scaling is None else scaling.map, None
        if self.is_stored and all(f is None or f.diagonal is not None for f in factors):
            products = compiled_products(matrix, vectors, *(f and f.diagonal for f in factors))
        if products is None:
            matrix = in_blocks(matrix, vectors)
            if isinstance(matrix, Operator) and matrix.sweep and self.weights is None:
                products = build.from_sweep(matrix, scale, vectors)
            else:
                products = build.from_map(self._weighted_map().after(scale), vectors)
        if vectors.distributed and self.is_stored:
            products = build.summed_over_ranks(products, self.n, self.space, vectors)
        return products

    def right_hand_side(self, shift: Vector | None) -> Vector:
        vectors, rhs = self.vectors, self.b
        if shift is not None:
            rhs = vectors.combine(vectors.copy(rhs), self._weighted_map().matvec(shift), 1.0, -1.0)
        if self.damp:
            lower = vectors.zeros(self.n) if shift is None else -self.damp * shift
            rhs = vectors.xp.concat([rhs, lower])
        return rhs

    def to_x(self, y: Vector, shift: Vector | None) -> Vector:
        if self.scaling is None:
            return y
        x = self.vectors.copy(self.scaling.map.matvec(y))
        return x if shift is None else self.vectors.combine(x, shift, 1.0, 1.0)

    def fingerprint(self, name: str) -> tuple[float, float] | None:
        """That of "weights", "scaling" or "matrix", or None if there is none to take."""
        vectors = self.vectors
        if name == "matrix":
            if not self.is_stored:
                return None
            image = as_map(self.matrix, vectors, "A").matvec(_sample(self.n, vectors))
        elif (factor := getattr(self, name)) is None:
            return None
        elif vectors.xp is None:
            return 0.0, 0.0
        elif (image := factor.diagonal) is None:
            image = factor.map.matvec(
                _sample(self.n if name == "scaling" else self.matrix.shape[0], vectors)
            )
        length, direction = vectors.fingerprint(image)
        return (length, direction) if isfinite(length) else None

    def frame(self, shift: Vector | None = None) -> Frame:
        if self.weights is None and self.scaling is None:
            return Frame()
        b = self.vectors.fingerprint(self.b) if self.damp or shift is not None else None
        return Frame(
            self.fingerprint("weights"), self.fingerprint("scaling"), None, b, self.damp, shift
        )
