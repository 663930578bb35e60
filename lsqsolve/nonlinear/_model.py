"""A caller's functions, as weighted residuals and Jacobians on flat vectors."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lsqsolve._limits import memory_size
from lsqsolve.backends import backend_of_tree
from lsqsolve.nonlinear._differences import Differences
from lsqsolve.nonlinear._setup import box_around, vectors_for
from lsqsolve.nonlinear._stepper import eps_of, require_real
from lsqsolve.operators._arrays import accept_finite, as_numbers, is_sparse
from lsqsolve.operators._calling import call_out
from lsqsolve.operators._factors import Factor
from lsqsolve.operators._layout import Layout, Shaped, reshaped
from lsqsolve.operators._linearise import layout_of, linearised
from lsqsolve.operators._matrices import as_map
from lsqsolve.operators._recognising import is_operator, recognise, recognise_factor
from lsqsolve.operators._system import LinearSystem
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._mpi import calling_on_all_ranks, most_on_any_rank, ranks_of, require_same

Function = Callable[[Any], Any]


def _layout_and_vector(value: Any, name: str) -> tuple[Layout, Vector]:
    is_one_array = hasattr(value, "shape")
    if backend_of_tree(value) is not None and not is_one_array:
        tree = layout_of(value, name)
        return tree, tree.flatten(value, name)
    if isinstance(value, dict):
        raise TypeError(f"{name} may be a dict only of PyTorch or JAX arrays: give NumPy one array")
    array = as_numbers(value, name)
    return Shaped(tuple(array.shape)), reshaped(array, (-1,))


class Model:
    """Making one evaluates the residual at x0, which shows its structure."""

    def __init__(
        self,
        residual: Function,
        x0: Any,
        *,
        jacobian: Function | None,
        bounds: Any,
        dtype: Any,
        space: Any,
    ) -> None:
        if not callable(residual):
            raise TypeError(f"residual must be a function of x, not {residual!r:.60}")
        if jacobian is not None and (not callable(jacobian) or is_operator(jacobian)):
            raise TypeError(
                "jacobian must be a function of x that returns a matrix or an operator, "
                f"not {jacobian!r:.60}"
            )
        self._residual, self._jacobian = residual, jacobian
        self._space = space
        self._weights: Factor | None = None
        self._rows_in_use: Factor | None = None  # so that rows of weight 0 are no observations
        self.x_layout, x = _layout_and_vector(x0, "x0")
        self.vectors = vectors_for(x, dtype, space)
        self.x0 = accept_finite(x, "x0", None, self.vectors)
        self.box = box_around(self.x0, bounds, self.vectors, self.x_layout)
        self.uses_differences = jacobian is None and backend_of_tree(x) is None
        if (
            jacobian is None
            and space is not None
            and (ranks_of(space).splits_v or not self.uses_differences)
        ):
            raise ValueError("here a fit over MPI ranks needs jacobian=")
        if self.uses_differences and self.vectors.xp is not np:
            raise TypeError(
                "jacobian= is needed for arrays other than NumPy's, PyTorch's and JAX's"
            )

    def begin(self, weights: Any) -> Vector:
        """Return the weighted residual at x0."""
        with calling_on_all_ranks(self._space):
            self._r_layout, r = _layout_and_vector(self._call(self.x0), "the residual")
            self._shape = r.shape[0], self.x0.shape[0]
            self._is_flat = self._r_layout == Shaped(tuple(r.shape))
            if 0 in self._shape and not self.vectors.distributed:
                raise ValueError("the residual is empty" if self._shape[1] else "x0 is empty")
            if self.uses_differences:
                self._check_room()
            given = recognise_factor(weights, "weights", self._r_layout)
            if given is not None:
                self._weights = Factor(given, "weights", self._shape[0], self.vectors)
                if self.uses_differences and self._weights.diagonal is not None:
                    in_use = self._weights.diagonal != 0.0
                    self._rows_in_use = Factor(in_use, "weights", len(r), self.vectors)
            accepted = self._accepted(r)
        W = self._weights  # a vector needs no message, and so may be left out on some ranks
        kind = W and W.diagonal is None and ("an operator" if W.is_operator else "a matrix")
        require_same(self._space, {"the kind of weights": kind or "a vector"})
        self.eps = most_on_any_rank(self._space, max(eps_of(r), self.vectors.eps))
        return self._weighted(accepted)

    def _check_room(self) -> None:
        m, n = self._shape
        if (size := m * n * self.vectors.dtype.itemsize) > memory_size() // 2:
            raise ValueError(
                f"a finite-difference Jacobian of {m} x {n} needs {size / 2**30:.3g} GiB, too much "
                "for this machine's memory: pass jacobian=, a function that returns a sparse "
                "matrix or an Operator, or write the residual in PyTorch or JAX"
            )

    def _argument(self, x: Vector) -> Any:
        return self.x_layout.unflatten(self.vectors.copy(x))

    def _call(self, x: Vector) -> Any:
        value = call_out(self._residual, self._argument(x))
        if value is None:
            raise TypeError("the residual is None: the function must return it")
        return value

    def _accepted(self, r: Vector) -> Vector:
        require_real(r, self.vectors)
        return self.vectors.accept(r, "the residual", self._shape[0])

    def _weighted(self, r: Vector) -> Vector:
        """With an operator for the weights, all ranks take part in this."""
        if self._weights is None:
            return self.vectors.copy(r)
        with np.errstate(all="ignore"):
            return self.vectors.copy(self._weights.map.matvec(r))

    def residual(self, x: Vector) -> Vector:
        with calling_on_all_ranks(self._space):
            value = self._call(x)
            if type(value) is not np.ndarray or value.dtype is not x.dtype or not self._is_flat:
                is_array = isinstance(self._r_layout, Shaped)
                value = as_numbers(value, "the residual") if is_array else value
                value = self._r_layout.flatten(value, "the residual")
            r = self._accepted(value)
        return self._weighted(r)

    def shaped_residual(self, r: Vector) -> Any:
        """In the form that the function gives, unless the weights have changed its length."""
        return self._r_layout.unflatten(r) if self.vectors.size(r) == self._shape[0] else r

    def differences(self, x: Vector, r: Vector, residual: Function) -> Any:
        return Differences(residual, x, r, self.vectors, eps=self.eps, box=self.box).matrix()

    def jacobian(self, x: Vector, r: Vector, counted_residual: Function) -> LinearSystem:
        """The Jacobian at x, where the weighted residual is r."""
        vectors = self.vectors
        if self.uses_differences:
            matrix = self.differences(x, r, counted_residual)
            return LinearSystem(as_map(matrix, vectors, "A"), self._rows_in_use)
        with calling_on_all_ranks(self._space):
            if self._jacobian is None:
                _, matrix = call_out(partial(linearised, self._residual), self._argument(x))
            else:
                matrix = self._recognised(call_out(self._jacobian, self._argument(x)))
            J = LinearSystem(as_map(matrix, vectors, "A"), self._weights, asks_unit_vectors=True)
        require_same(self._space, {"the kind of Jacobian": J.is_stored})
        return J

    def _recognised(self, value: Any) -> Any:
        name = "the result of jacobian"
        if value is None:
            raise TypeError(f"{name} is None: the function must return a matrix or an operator")
        if not (is_operator(value) or is_sparse(value)):
            value = as_numbers(value, name)
            rows, columns = self._r_layout, self.x_layout
            if isinstance(rows, Shaped) and isinstance(columns, Shaped):  # J may have their axes
                is_shaped = tuple(value.shape) == rows.shape + columns.shape != self._shape
                value = reshaped(value, self._shape) if is_shaped else value
        matrix = recognise(value, name)
        if tuple(matrix.shape) != self._shape:
            raise ValueError(
                f"{name} must have shape {self._shape}, a row for each residual and a column for "
                f"each variable, not {tuple(matrix.shape)}"
            )
        return matrix
