"""Dense and sparse matrices, in every layout and type."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from problems import (
    Oracle,
    assert_close,
    norm,
    random_problem,
    tight,
)
from scipy.sparse.linalg import aslinearoperator

from lsqsolve import (
    LSQR,
    Operator,
    check_solution,
    lsqr,
    lstr,
    run,
)
from lsqsolve.compat.scipy import lsqr as scipy_lsqr


def wide_indices(A):
    A = sp.csr_array(A)
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return A


def with_repeats(A):
    A = sp.csr_array(A)
    return sp.csr_array((np.repeat(A.data / 2, 2), np.repeat(A.indices, 2), 2 * A.indptr), A.shape)


LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "strided": lambda A: np.repeat(A, 2, axis=1)[:, ::2],
    "csr": sp.csr_array,
    "csr matrix": sp.csr_matrix,
    "csr 64": wide_indices,
    "csr repeats": with_repeats,
    "csc": sp.csc_array,
    "coo": sp.coo_array,
    "lil": sp.lil_array,
    "operator": aslinearoperator,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("types", ["dd", "ff", "DD", "FF", "dD", "Dd", "fd", "id"])
@pytest.mark.parametrize("scaled", [False, True])
def test_every_kind_of_matrix(layout, types, scaled):
    A, b = 4 * random_problem(31, 14, types[0])[0], random_problem(31, 1, types[1], seed=1)[1]
    A[np.triu_indices(13, 1)] = 0  # rows of every length
    A[20] = 0
    w, p = (np.linspace(1, 2, 31), np.linspace(-2, -1, 14)) if scaled else (np.ones(31), 1)
    options = {"weights": w, "inverse_scale": p} if scaled else {}
    x = lstr(LAYOUTS[layout](A), b, radius=0.3, extra_vectors=0, **options).x
    assert x.dtype == np.result_type(A, b)
    expected = p * Oracle(w[:, None] * A * p, w * b).solve(radius=0.3)
    assert_close(x, expected, 10 * np.finfo(x.dtype).eps ** 0.5)


@pytest.mark.parametrize("layout", ["rows", "columns"])
@pytest.mark.parametrize("m", [1, 3, 4, 5, 8, 11, 2005])  # the last is shared among threads
def test_dense_rows_in_blocks_and_left_over(layout, m):
    (A, b), w = random_problem(m, 37), np.linspace(1, 2, m)
    x = lsqr(LAYOUTS[layout](A), b, weights=w, **tight(LSQR)).x
    assert_close(x, Oracle(w[:, None] * A, w * b).solve(), 1e-10)


@cache
def large(dtype):
    return random_problem(4000, 500, dtype)[0]


@pytest.mark.parametrize("layout", ["rows", "columns", "strided", "csr", "csr 64", "csc"])
@pytest.mark.parametrize("types", ["dd", "ff", "DD", "dD"])
def test_the_matrix_is_not_copied(layout, types):
    dense = large(types[0])
    A, b = LAYOUTS[layout](dense), np.ones(4000, types[1])
    tracemalloc.start()
    try:
        lsqr(A, b, weights=b.real, precond=None if layout != "rows" else "columns", atol=0.01)
        assert tracemalloc.get_traced_memory()[1] < dense.nbytes / 3
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("options", [{}, {"precond": "columns"}, {"dtype": complex}])
@pytest.mark.parametrize(
    ("part", "place", "value"),
    [("indices", 1, 3), ("indices", 1, -1), ("indptr", 1, 3), ("indptr", 3, 99), ("indptr", 0, -1)],
)
def test_broken_sparse_structure(layout, options, part, place, value):
    A = layout(np.eye(3))
    getattr(A, part)[place] = value
    with pytest.raises(ValueError, match="A is not a valid sparse matrix"):
        lsqr(A, np.ones(3), **options)


@pytest.mark.parametrize("layout", ["rows", "csr repeats", "csc"])
def test_unit_columns(layout):
    (A, b), w = random_problem(dtype=complex), np.linspace(1, 2, 30)
    A[:, 3], sizes = 0, np.logspace(-170, 170, 12)
    lengths = norm(w[:, None] * A, axis=0) + np.eye(12)[3]
    x = lstr(LAYOUTS[layout](A * sizes), b, radius=1, weights=w, inverse_scale="columns").x
    assert_close(x * sizes * lengths, Oracle(w[:, None] * A / lengths, w * b).solve(radius=1), 1e-7)


def test_large_complex_dense_matrix_in_blocks():
    A, b = random_problem(70_000, 62, complex)
    result, solver = lsqr(A, b, atol=1e-13, reorthogonalise=0), LSQR(b, 62, atol=1e-13)
    assert (
        check_solution(Operator(A.shape, A.dot, A.conj().T.dot), b, result.x).relative_grad < 1e-10
    )
    run(solver, A, b, callback=lambda solver: solver.stop())
    solver.resume()
    assert_array_equal(run(solver, A, b).x, result.x)


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_matrix])
@pytest.mark.parametrize("types", ["fd", "dd", "dD"])
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_a_callback_may_sort_the_matrix(kind, types, index):
    rng = np.random.default_rng(0)
    B, C = (kind(rng.random(shape) * (rng.random(shape) < 0.3)) for shape in ((40, 30), (30, 9)))
    A, b = B.astype(types[0]) @ C.astype(types[0]), np.cos(np.arange(40)).astype(types[1])
    A.indices, A.indptr = A.indices.astype(index), A.indptr.astype(index)
    assert not A.has_sorted_indices
    expected = Oracle(A.toarray(), b).solve()
    assert_close(lsqr(A, b, callback=lambda _: A.sort_indices()).x, expected, 1e-6)


def repeated(form, values, dtype):
    """The 1 × 1 matrix that has all these values at its one place."""
    values, zeros = np.array(values, dtype), np.zeros(len(values), int)
    if form == "coo":
        return sp.coo_array((values, (zeros, zeros)), shape=(1, 1))
    values = values.reshape(-1, 1, 1) if form == "bsr" else values
    return getattr(sp, f"{form}_array")((values, zeros, [0, len(zeros)]), shape=(1, 1))


@pytest.mark.parametrize("form", ["coo", "csr", "csc", "bsr"])
@pytest.mark.parametrize(
    ("values", "dtype"),
    [([200, 100], "uint8"), ([1, 1], bool), ([2**62, 2**62], "int64"), ([1, 2**-30], "float32")],
)
def test_entries_that_share_a_place_are_widened_and_then_added(form, values, dtype):
    M, total, one = repeated(form, values, dtype), float(sum(values)), np.ones((1, 1))
    assert_close(lsqr(M, [total]).x, [1.0], 1e-14)
    assert_close(scipy_lsqr(M, [total])[0], [1.0], 1e-14)
    assert_close(lstr(M, [total], radius=total / 2, inverse_scale="columns").x, [0.5], 1e-14)
    if dtype != "float32":  # as a vector it keeps that type
        assert_close(lsqr(one, M).x, [total], 1e-14)
        assert_close(lsqr(one, [1.0], weights=M, damp=total).x, [0.5], 1e-14)
    assert_close(scipy_lsqr(one, M)[0], [total], 1e-14)
    assert M.nnz == 2


def test_entries_that_are_kept_apart_stay_in_their_rows():
    rng = np.random.default_rng(0)
    places, values = (rng.integers(1, 9, 200), rng.integers(0, 5, 200)), rng.integers(0, 256, 200)
    A, dense = sp.coo_matrix((values.astype("uint8"), places), shape=(10, 5)), np.zeros((10, 5))
    np.add.at(dense, places, values)
    assert_close(lsqr(A, dense @ np.arange(5.0)).x, np.arange(5.0), 1e-8)
