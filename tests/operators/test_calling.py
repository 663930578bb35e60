"""How an operator's functions are called."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    each_solver,
    galahad,
    norm,
    one_call,
    random_problem,
    scaling_name,
    tight,
)

from lsqsolve import (
    LSMR,
    LSQR,
    Operator,
    check_adjoint,
    check_solution,
    lsqr,
)


@each_solver
def test_shaped_operator(kind):
    image, seen = np.arange(12.0).reshape(3, 4), set()

    def stack(x):
        seen.add(x.shape)
        return np.stack([x, 2 * x])

    A = Operator((24, 12), stack, lambda y: y[0] + 2 * y[1], in_shape=(3, 4), out_shape=(2, 3, 4))
    result = one_call(kind, A, stack(image), weights=np.ones((2, 3, 4)))
    flat = np.vstack([np.eye(12), 2 * np.eye(12)])
    assert_close(
        result.x, Oracle(flat, stack(image).ravel()).solve(**SOLVERS[kind]).reshape(3, 4), 1e-9
    )
    assert seen == {(3, 4)}
    assert np.shares_memory(result.x, result.solver.x)


def test_shapes_are_checked():
    with pytest.raises(ValueError, match="in_shape"):
        Operator((6, 6), np.sin, np.sin, in_shape=(2, 2))
    transposing = Operator((6, 6), np.transpose, np.transpose, in_shape=(2, 3), out_shape=(2, 3))
    with pytest.raises(ValueError, match=r"must have shape \(2, 3\), not \(3, 2\)"):
        lsqr(transposing, np.ones(6))


@each_solver
@pytest.mark.parametrize("scaling", [None, np.linspace(1, 2, 50)])
def test_sweep_halves_the_reads(kind, scaling):
    (A, b), reads = galahad(), Counter()

    def counted(name, function):
        return lambda *vectors: reads.update([name]) or function(*vectors)

    def sweep(u, v):
        return (z := u + A @ v), A.T @ z

    options = {scaling_name(kind): scaling} | ({"x0": np.ones(50)} if kind is LSMR else {})
    operator = Operator(
        A.shape, counted("one", A.dot), counted("one", A.T.dot), sweep=counted("both", sweep)
    )
    result = one_call(kind, operator, b, **options)
    assert_array_equal(result.x, one_call(kind, Operator(A.shape, A.dot, A.T.dot), b, **options).x)
    assert reads["one"] <= 2
    assert result.info.iter <= reads["both"] <= result.info.iter + 2


def test_a_transposed_b_is_told_the_shape():
    A = Operator(np.copy, np.copy, in_shape=(2, 3), out_shape=(2, 3))
    with pytest.raises(ValueError, match=r"must be \(2, 3\) or .*not \(3, 2\)"):
        lsqr(A, np.ones((3, 2)))


@each_solver
def test_products_that_overwrite_their_argument(kind):
    d = np.arange(1.0, 9)
    A = Operator((8, 8), *2 * [lambda x: np.multiply(d, x, out=x)])
    assert_close(one_call(kind, A, d).x, Oracle(np.diag(d), d).solve(**SOLVERS[kind]), 1e-7)


def rfft_adjoint(y):
    return np.fft.ifft(y, 8).real * 8


RFFT = np.fft.rfft(np.eye(8), axis=0)


@each_solver
@pytest.mark.parametrize("dtype", [None, complex])
def test_real_unknowns_of_complex_data(kind, dtype):
    A, b = Operator((5, 8), np.fft.rfft, rfft_adjoint, dtype=dtype), random_problem(5, 1, "D")[1]
    expected = Oracle(np.vstack([RFFT.real, RFFT.imag]), np.r_[b.real, b.imag]).solve(
        **SOLVERS[kind]
    )
    guess = {"x0": np.ones(8)} if kind is LSMR else {}
    result = one_call(kind, A, b, **guess, **tight(kind))
    assert result.x.dtype == float
    assert_close(result.x, expected, 1e-9)
    assert check_adjoint(A) < 1e-14
    assert check_solution(A, b, result.x, result.info.multiplier).relative_grad < 1e-9


def test_real_data_of_complex_unknowns():
    A, b = Operator((8, 5), rfft_adjoint, np.fft.rfft, dtype=complex), np.arange(8.0)
    assert_allclose(rfft_adjoint(lsqr(A, b).x), b, atol=1e-9)
    assert check_adjoint(A) < 1e-14


def test_pylops_shapes():
    pylops = pytest.importorskip("pylops")
    A, image = 2 * pylops.Identity((2, 3)), np.arange(6.0).reshape(2, 3)
    assert_allclose(lsqr(A, image, weights=1 + image).x, image / 2, atol=1e-9)
    assert_allclose(lsqr(A, image.ravel()).x, image.ravel() / 2)
    assert_allclose(lsqr(A, np.dstack([image, -image])).x, np.dstack([image, -image]) / 2)


@each_solver
@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("factors", ["none", "vectors", "operators"])
@pytest.mark.parametrize("columns", [1, 3])
def test_an_operator_reads_only_unit_vectors(kind, scale, factors, columns):
    (A, _), lengths = random_problem(), []

    def recording(M):
        def times(M):
            return lambda x: lengths.extend(norm(x.reshape(len(x), -1), axis=0)) or M @ x

        return Operator(M.shape, times(M), times(M.T), matmat=times(M), rmatmat=times(M.T))

    w, p = 1e3 * np.linspace(1, 2, 30), 1e-4 * np.linspace(1, 2, 12)
    if factors == "operators":
        w, p = recording(np.diag(w)), recording(np.diag(p))
    options = {} if factors == "none" else {"weights": w, scaling_name(kind): p}
    if kind in (LSQR, LSMR):
        options |= {"x0": np.full(12, 7 / scale), "damp": scale}
    b = 100 * random_problem(30, columns, seed=1)[0]
    x = one_call(kind, recording(scale * A), b, **options).x
    check_adjoint(recording(scale * A))
    check_solution(recording(scale * A), b[:, 0], x.reshape(12, -1)[:, 0])
    assert 0.5 <= min(lengths) <= max(lengths) <= 2
    lengths.clear()
    one_call(kind, recording(scale * A), b, unit_vectors=False, **options)
    assert not 0.5 <= min(lengths) <= max(lengths) <= 2
