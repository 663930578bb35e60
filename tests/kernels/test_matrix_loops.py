"""The compiled products with a stored matrix, against SciPy's in double precision."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from problems import assert_close, random_problem

from lsqsolve.kernels._select import native
from lsqsolve.operators._compiled import compiled_column_squares, compiled_map
from lsqsolve.operators._maps import Diagonal, Map
from lsqsolve.spaces._numpy import numpy_vectors

pytestmark = pytest.mark.skipif(native is None, reason="the compiled kernels are not in use")


def compiled(A, dtype, *diagonals):
    vectors = numpy_vectors(np.dtype(dtype))
    factors = [None if d is None else Diagonal(d, d, len(d), vectors) for d in diagonals]
    return compiled_map(Map(A.shape, vectors), A, *factors)


def ragged(runs, columns, dtype, index_type=np.int32):
    """Runs of rows of one length, as in a stencil, with every length that has a loop of its own."""
    rng = np.random.default_rng(0)
    lengths = np.repeat(rng.integers(0, 24, runs), rng.integers(1, 12, runs))
    starts = np.r_[0, np.cumsum(lengths)].astype(index_type)
    values = random_problem(starts[-1], 0, dtype)[1]
    indices = rng.integers(0, columns, starts[-1]).astype(index_type)
    return sp.csr_array((values, indices, starts), shape=(len(lengths), columns))


def stencils(dtype, index_type):
    """Three bands, one above another, with empty rows between them and some empty columns."""
    n = 70_000
    values = random_problem(2, 0, dtype)[1]
    bands = [sp.diags_array(values, offsets=[0, k], shape=(n, n + 3000)) for k in (1, 300, 7)]
    A = sp.vstack([bands[0], sp.csr_array((n, n + 3000)), *bands[1:]], "csr", dtype)
    A.indices, A.indptr = A.indices.astype(index_type), A.indptr.astype(index_type)
    return A


MATRICES = {
    "small": partial(ragged, 200, 50),
    "paired": partial(ragged, 10_000, 17_000),
    "distant": partial(ragged, 2_000, 70_000),
    "stencils": stencils,
}


@pytest.mark.parametrize("kind", MATRICES)
@pytest.mark.parametrize(("dtype", "index_type"), ["fi", "di", "dq", "Di"])
@pytest.mark.parametrize("transposed", [False, True], ids=["csr", "csc"])
@pytest.mark.parametrize("scaled", [False, True], ids=["plain", "scaled"])
def test_products(kind, dtype, index_type, transposed, scaled):
    A = MATRICES[kind](dtype, index_type)
    check_products(A.T if transposed else A, dtype, scaled)


# One panel; the tallest panels; several with a rest; a wide matrix, which takes none.
@pytest.mark.parametrize("shape", [(7, 2), (9001, 13), (1803, 901), (3, 50)], ids=str)
@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.parametrize("scaled", [False, True], ids=["plain", "scaled"])
def test_a_matrix_stored_by_columns(shape, dtype, scaled):
    A = np.random.default_rng(0).standard_normal(shape[::-1], dtype).T
    assert compiled(A, dtype, None, None).sweeps == (shape[0] > shape[1])
    check_products(A, dtype, scaled)


def check_products(A, dtype, scaled):
    u, v = (random_problem(length, 0, dtype)[1] for length in A.shape)
    weights, scale = (np.linspace(1, 2 if scaled else 1, k).astype(dtype) for k in A.shape)
    factors = (weights, scale) if scaled else (None, None)
    products = compiled(A, dtype, *factors)
    wide, tolerance = np.result_type(dtype, float), 30 * np.finfo(dtype).eps

    expected = u + weights * (A @ (scale * v).astype(wide))
    assert_close(products.forward(u, v), expected, tolerance)
    expected = v + scale * (A.T @ (weights * u).astype(wide).conj()).conj()
    swept = products.adjoint_after_forward(v.copy(), u)
    assert_close(swept, expected, tolerance)
    assert np.array_equal(products.adjoint(v, u), swept)


@pytest.mark.parametrize(("dtype", "index_type"), ["fi", "dq", "Fq", "Di"])
@pytest.mark.parametrize("transposed", [False, True], ids=["csr", "csc"])
def test_column_squares(dtype, index_type, transposed):
    A = ragged(30, 40, dtype, index_type)
    A.sum_duplicates()
    A = A.T if transposed else A
    full, weights = A.toarray().astype(complex), random_problem(A.shape[0], 0, complex)[1]
    assert_close(compiled_column_squares(A, None), (abs(full) ** 2).sum(0), 1e-14)
    assert_close(compiled_column_squares(A, weights), abs(weights) ** 2 @ abs(full) ** 2, 1e-14)
    with pytest.raises(ValueError, match="do not fit"):
        compiled_column_squares(A, weights[1:])


@pytest.mark.parametrize(
    "A", [np.eye(2), sp.coo_array(np.eye(2)), sp.csr_array(np.eye(2, dtype=int))]
)
def test_column_squares_leaves_other_matrices_to_the_caller(A):
    assert compiled_column_squares(A, None) is None


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
@pytest.mark.parametrize("place", [0, 200_000, -1])
def test_an_index_out_of_range_is_found_in_any_chunk(index_type, place):
    A = stencils("d", index_type)
    for index in (-1, A.shape[1], np.iinfo(index_type).min, np.iinfo(index_type).max):
        A.indices[place] = index
        with pytest.raises(ValueError, match="out of range"):
            compiled(A, float, None, None)
