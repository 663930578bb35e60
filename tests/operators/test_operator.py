"""Making an Operator, and its algebra."""

import pickle

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import Oracle, assert_close, random_problem
from scipy.sparse import csr_array

from lsqsolve import Operator, check_adjoint, lsqr


def wrapped(M, in_shape=None, out_shape=None, **more):
    return Operator(
        M.shape,
        lambda x: (M @ x.ravel()).reshape(out_shape or -1),
        lambda y: (M.conj().T @ y.ravel()).reshape(in_shape or -1),
        dtype=M.dtype,
        in_shape=in_shape,
        out_shape=out_shape,
        **more,
    )


def test_the_shape_follows_from_the_two_shapes():
    shapes = {"in_shape": (2, 3), "out_shape": 4}
    for A in (
        Operator(np.sin, np.cos, **shapes),
        Operator(None, np.sin, np.cos, **shapes),
        Operator(np.sin, rmatvec=np.cos, **shapes),
        Operator(matvec=np.sin, rmatvec=np.cos, **shapes),
    ):
        assert (A.shape, A.matvec, A.rmatvec, A.out_shape) == ((4, 6), np.sin, np.cos, (4,))
    with pytest.raises(TypeError, match="needs shape, or else both in_shape and out_shape"):
        Operator(np.sin, np.cos, in_shape=3)
    with pytest.raises(TypeError, match="rmatvec must be a function"):
        Operator((3, 3), np.sin)


def test_products_take_the_form_of_their_argument():
    M, X = random_problem(8, 6, complex)[0], random_problem(6, 3)[0]
    A, x = wrapped(M, (2, 3), (4, 2)), X[:, 0]
    assert_allclose(A @ x, M @ x)
    assert_allclose(A @ x.tolist(), M @ x)
    assert_allclose(A @ x.reshape(2, 3), (M @ x).reshape(4, 2))
    assert_allclose(A @ X, M @ X)
    assert_allclose(A.H @ (A @ X), M.conj().T @ M @ X)
    assert_array_equal(A.unflatten(x), x.reshape(2, 3))
    with pytest.raises(ValueError, match=r"shape \(6,\), \(6, k\) or \(2, 3\), not \(3, 2\)"):
        A @ x.reshape(3, 2)


def test_columns_survive_a_reused_buffer():
    buffer = np.empty(3)
    twice = Operator((3, 3), lambda x: np.multiply(2, x, out=buffer), np.copy)
    assert_array_equal(twice @ np.eye(3), 2 * np.eye(3))


@pytest.mark.parametrize("between", [(None, None), ((4, 2), None), (None, (4, 2)), ((4, 2),) * 2])
def test_composition(between):
    (M, b), N = random_problem(12, 8), random_problem(8, 6, complex)[0]
    A = wrapped(M, between[0], (3, 4), matmat=M.dot) @ wrapped(N, (2, 3), between[1])
    assert (A.shape, A.in_shape, A.out_shape, A.dtype) == ((12, 6), (2, 3), (3, 4), complex)
    assert check_adjoint(A) < 1e-14
    assert_allclose(A @ np.eye(6), M @ N)
    assert_allclose(A.H @ np.eye(12), (M @ N).conj().T)
    assert_close(lsqr(A, b.reshape(3, 4)).x.ravel(), Oracle(M @ N, b).solve(), 1e-7)


def test_composition_with_a_sparse_matrix():
    M, N = random_problem(12, 8)[0], random_problem(8, 6, complex)[0]
    assert_allclose((wrapped(M) @ csr_array(N)).H @ np.eye(12), (M @ N).conj().T)


def test_composition_checks_the_shapes():
    with pytest.raises(ValueError, match=r"takes vectors of shape \(2, 3\), but B gives \(3, 2\)"):
        wrapped(np.eye(6), (2, 3)) @ wrapped(np.eye(6), None, (3, 2))
    with pytest.raises(ValueError, match=r"\(6,\), but B gives \(5,\)"):
        wrapped(np.eye(6)) @ wrapped(np.eye(5))


def test_copies():
    A = Operator(np.negative, np.positive, in_shape=(2, 2), out_shape=(2, 2), matmat=np.sin)
    for copy in (pickle.loads(pickle.dumps(A)), attrs.evolve(A), A.H.H):
        assert attrs.astuple(copy) == attrs.astuple(A)
    assert_array_equal(pickle.loads(pickle.dumps(A @ A.H)) @ np.ones(4), -np.ones(4))
