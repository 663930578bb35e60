"""JAX's matrices: dense, sharded or sparse. They are arguments of jitted products."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from lsqsolve.backends._stored import Stored
from lsqsolve.backends.jax._vectors import JaxVectors, is_explicit, refuse_tracer, replicated
from lsqsolve.spaces._base import Vector


def jax_matrix(matrix: Any, vectors: JaxVectors, name: str) -> Stored:
    for array in jax.tree.leaves(matrix):
        refuse_tracer(array)
        vectors.check_device(array, name)
    return (Dense if isinstance(matrix, jax.Array) else Sparse)(matrix, vectors)


@partial(jax.jit, static_argnames=("axis", "sharding"))
def _contract(matrix: Any, x: Vector, axis: int, sharding: Any) -> Vector:
    # Without the highest precision, a GPU or TPU would round the entries to fewer bits.
    where = {} if sharding is None else {"out_sharding": sharding}
    return jax.lax.dot_general(matrix, x, (((axis,), (0,)), ((), ())), "highest", **where)


@partial(jax.jit)
def _dense_squares(matrix: Any, rows: Vector) -> Vector:
    return jnp.sum(jnp.square(jnp.abs(matrix) * rows[:, None]), axis=0)


@partial(jax.jit, static_argnames="size")
def _scatter(values: Any, to: Any, source: Any, x: Vector, size: int) -> Vector:
    """Add values·x[source] at the places `to`. Indices out of range are JAX's padding."""
    terms = (values * x.at[source].get(mode="fill", fill_value=0).T).T
    return jax.ops.segment_sum(terms, to, size)


@partial(jax.jit, static_argnames="size")
def _sparse_squares(values: Any, row: Any, column: Any, rows: Vector, size: int) -> Vector:
    sizes = jnp.abs(values) * rows.at[row].get(mode="fill", fill_value=0)
    return jax.ops.segment_sum(jnp.square(sizes), column, size)


class Dense(Stored):
    """If A or b is sharded, vectors go whole to the devices of A, and come back to those of b."""

    _vectors: JaxVectors

    def __init__(self, matrix: Any, vectors: JaxVectors) -> None:
        self._vectors, self._matrix = vectors, vectors.converted(matrix)
        self._travels = len(matrix.devices() | vectors.devices) > 1
        self._whole = replicated(matrix.sharding)

    def _product(self, x: Vector, axis: int, role: str) -> Vector:
        if not self._travels:
            return _contract(self._matrix, x, axis, None)
        sharding = self._whole if is_explicit(self._whole) else None
        image = _contract(self._matrix, jax.device_put(x, self._whole), axis, sharding)
        return self._vectors.at_home(image, role)

    def times(self, v: Vector) -> Vector:
        return self._product(v, 1, "u")

    def transpose_times(self, u: Vector) -> Vector:
        return self._product(u, 0, "v")

    def column_squares(self, rows: Vector) -> Vector:
        rows = jax.device_put(rows, self._whole) if self._travels else rows
        return self._vectors.at_home(_dense_squares(self._matrix, rows), "v")


class Sparse(Stored):
    """Any of the formats of jax.experimental.sparse, as a list of entries."""

    is_dense = False
    _vectors: JaxVectors

    def __init__(self, matrix: Any, vectors: JaxVectors) -> None:
        self._vectors, (self._m, self._n) = vectors, matrix.shape
        self._matrix = _as_bcoo(matrix, vectors)
        self._values = vectors.at_home(self._matrix.data, "v")
        self._row, self._column = (vectors.at_home(i, "v") for i in self._matrix.indices.T)

    def times(self, v: Vector) -> Vector:
        image = _scatter(self._values, self._row, self._column, self._whole(v), self._m)
        return self._vectors.at_home(image, "u")

    def transpose_times(self, u: Vector) -> Vector:
        return _scatter(self._values, self._column, self._row, self._whole(u), self._n)

    def _whole(self, x: Vector) -> Vector:
        return self._vectors.at_home(x, "v")

    def column_squares(self, rows: Vector) -> Vector:
        merged = self._matrix
        if not merged.unique_indices:
            merged = merged.sum_duplicates(nse=merged.nse)
        values, row, column = map(self._whole, (merged.data, *merged.indices.T))
        return _sparse_squares(values, row, column, self._whole(rows), self._n)


def _as_bcoo(matrix: Any, vectors: JaxVectors) -> Any:
    from jax.experimental import sparse

    if isinstance(matrix, sparse.CSC):
        return _as_bcoo(matrix.T, vectors).T
    values = vectors.converted(matrix.data)
    if isinstance(matrix, sparse.COO):
        return sparse.BCOO((values, jnp.stack([matrix.row, matrix.col], 1)), shape=matrix.shape)
    if isinstance(matrix, sparse.CSR | sparse.BCSR):
        return sparse.BCSR((values, matrix.indices, matrix.indptr), shape=matrix.shape).to_bcoo()
    widened = sparse.BCOO(
        (values, matrix.indices), shape=matrix.shape, unique_indices=matrix.unique_indices
    )
    return widened.update_layout(n_batch=0, n_dense=0)
