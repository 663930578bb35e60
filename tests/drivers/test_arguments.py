"""What the one-call functions take, and what they refuse."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    Oracle,
    assert_close,
    random_problem,
)
from scipy.sparse.linalg import aslinearoperator

from lsqsolve import (
    lsqr,
)


def test_working_dtype():
    A, b = random_problem(dtype="f")
    assert lsqr(A, b, x0=np.ones(12)).x.dtype == np.float64
    assert lsqr(A, b, x0=np.ones(12, "F")).x.dtype == np.complex64
    assert lsqr(A, b.tolist()).x.dtype == np.float64
    assert lsqr(A.astype("d"), b, dtype="float32").x.dtype == np.float32
    assert lsqr(A, b, weights=np.full(30, 1j)).x.dtype == np.complex64
    assert_array_equal(lsqr(A, b[:, None]).x, lsqr(A, b).x)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"b": [1, 2, 3]}, ValueError, "b has 3 entries, but A has 2 rows"),
        ({"b": np.ones((2, 2, 2))}, ValueError, "b must be one-dimensional"),
        ({"b": [[1, 2]]}, ValueError, r"must be \(2,\) or \(2, k\), not \(1, 2\)"),
        ({"b": [1, np.nan]}, ValueError, "b must be finite .* at index 1 is nan"),
        ({"b": [1, np.nan], "weights": np.tri(2)}, ValueError, "b must be finite .* index 1"),
        ({"b": [1, None]}, TypeError, r"b must hold numbers, but b\[1\] is None"),
        ({"A": [[1, 0], [np.inf, 1]], "precond": "columns"}, ValueError, "row 1, column 0"),
        ({"x0": np.eye(2)}, ValueError, "x0 has 2 columns, but b has 1"),
        ({"penalty": "columns"}, ValueError, "penalty must be a vector"),
        ({"penalty": np.ones((2, 3))}, ValueError, r"penalty must have shape \(2,\) or \(k, 2\)"),
        ({"verify": "yes"}, TypeError, "verify"),
        ({"A": [1, 2]}, ValueError, "A must be two-dimensional"),
        ({"A": np.ones((2, 0))}, ValueError, "n must be at least 1"),
        ({"A": np.sin}, TypeError, "A must be a matrix or an Operator"),
        ({"A": 1j * np.eye(2), "dtype": float}, TypeError, "A is complex"),
        ({"weights": [1]}, ValueError, "weights must have shape"),
        ({"weights": [1, np.nan]}, ValueError, "weights must be finite"),
        ({"precond": "rows"}, ValueError, "precond must be"),
        ({"precond": np.ones((3, 2))}, ValueError, "precond must have shape"),
        ({"precond": np.eye(2), "wantse": True}, ValueError, "wantse"),
        ({"precond": np.eye(2), "x0": [1, np.inf]}, ValueError, "x0 must be finite"),
        ({"A": aslinearoperator(np.eye(2)), "precond": "columns"}, ValueError, "stored matrix"),
        ({"inverse_scale": [1, 1]}, TypeError, "lsqr takes precond="),
        ({"callback": 3}, TypeError, "callback"),
        ({"checkpoint_every": -1}, ValueError, "checkpoint_every"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        lsqr(**{"A": np.eye(2), "b": [1, 2]} | arguments)


def test_tables():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame({"dose": [0.5, 1, 2, 4], "treated": [True, False, True, False]})
    table["age"] = pd.array([30, 41, 52, 29], "Int64")
    b, w = pd.Series([1, 2, 3, 5], dtype="Float64"), pd.Series([True, True, True, True])
    expected = Oracle(table.to_numpy(float), b.to_numpy(float)).solve()
    assert_close(lsqr(table, b, weights=w, precond="columns").x, expected, 1e-9)
    assert_close(lsqr(table, table[["treated", "dose"]]).x, np.eye(3)[:, [1, 0]], 1e-6)
    with pytest.raises(TypeError, match=r"A\[0, 3\] is 'a'"):
        lsqr(table.assign(name=list("abcd")), b)
    table.loc[2, "age"] = pd.NA
    with pytest.raises(TypeError, match=r"A\[2, 2\] is <NA>"):
        lsqr(table, b)


@pytest.mark.parametrize("shape", [(3,), (3, 1)])
def test_sparse_vectors(shape):
    ones, twos = sp.coo_array(np.ones(shape)), sp.coo_array(np.full(shape, 2.0))
    assert_allclose(lsqr(np.eye(3), ones, weights=ones, precond=ones, x0=twos).x, np.ones(3))


@pytest.mark.parametrize("form", [np.array, np.matrix, sp.csr_array])
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_row_of_weights_is_a_vector(form):
    assert_allclose(lsqr(np.eye(2), [1, 3], weights=form([[1, 1]])).x, [1, 3])
    assert_allclose(lsqr(np.eye(2), [1, 3], precond=form([[1, 2]])).x, [1, 3])
