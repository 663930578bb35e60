"""Over shapes, ranks, precisions and dampings, a gradient is right or warns. And what it costs."""

import warnings

import numpy as np
import pytest
from numpy.linalg import norm

from lsqsolve import ConvergenceWarning, Operator, autodiff

torch = pytest.importorskip("torch")


def graded(m, n, rank, condition):
    rng = np.random.default_rng(m + n)
    U, V = (np.linalg.qr(rng.standard_normal((size, rank)))[0] for size in (m, n))
    return U * np.geomspace(1.0, 1.0 / condition, rank) @ V.T


def by_the_svd(A, b, damp):
    """The gradients of Σx for A, b and damp, and the size of the terms that make up the last."""
    U, s, Vt = np.linalg.svd(A.astype(float))
    c, x_bar, k = U.T @ b, Vt.sum(axis=1), len(s)
    left, right = (np.pad(s, (0, size - k)) ** 2 + damp**2 for size in A.shape)
    gain = s / (s**2 + damp**2)
    x, q = Vt[:k].T @ (gain * c[:k]), U[:, :k] @ (gain * x_bar[:k])
    for_A = damp**2 * np.outer(U @ (c / left), Vt.T @ (x_bar / right)) - np.outer(q, x)
    terms = -2.0 * damp * gain / (s**2 + damp**2) * c[:k] * x_bar[:k]
    return (for_A, q, terms.sum()), (norm(for_A), norm(q), max(norm(terms), abs(terms.sum())))


def error_and_warning(A, damp, dtype, **options):
    values = [np.array(x, dtype) for x in (A, np.cos(np.arange(len(A)) ** 2), damp)]
    tensors = [torch.tensor(x, requires_grad=True) for x in values]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        autodiff.lsqr(*tensors[:2], damp=tensors[2], **options).sum().backward()
    expected, sizes = by_the_svd(*values[:2], float(values[2]))
    errors = (
        norm(t.grad.numpy() - g) / s for t, g, s in zip(tensors, expected, sizes, strict=True)
    )
    return max(errors), bool(caught)


@pytest.mark.parametrize(("dtype", "tolerance"), [("f", 1e-3), ("d", 1e-10)])
@pytest.mark.parametrize("shape", [(40, 100), (100, 40)])
def test_slight_damping_does_no_harm_at_full_rank(each_way, shape, dtype, tolerance):
    A = np.random.default_rng(0).standard_normal(shape)
    for damp in 10.0, 1e-2, 1e-4, 1e-6:
        error, has_warned = error_and_warning(A, damp, dtype)
        assert error < tolerance
        assert not has_warned


@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.parametrize("stacked", [None, "penalty", "precond"])
@pytest.mark.parametrize(
    "A",
    [graded(12, 30, 12, 10.0), graded(30, 20, 8, 10.0), graded(20, 20, 20, 1e8)],
    ids=["wide", "deficient", "ill-posed"],
)
def test_a_gradient_is_right_or_warns(each_way, A, stacked, dtype):
    factor = np.ones(A.shape[1]) if stacked == "penalty" else np.linspace(1, 2, A.shape[1])
    for damp in 1.0, 0.1, 1e-3, 1e-5, 1e-7:
        options = {stacked: torch.tensor(factor.astype(dtype))} if stacked else {}
        error, has_warned = error_and_warning(A, damp, dtype, **options)
        assert has_warned or error < 0.02
        assert not has_warned or damp < (0.05 if dtype == "f" else 5e-4)


def calls_of_each_pass(A, columns):
    calls = []

    def operator(M):
        def counted(matrix):
            return lambda x: calls.append(1) or matrix @ x

        forward, adjoint = counted(M), counted(M.T)
        return Operator(M.shape, forward, adjoint, matmat=forward, rmatmat=adjoint)

    M, b = torch.tensor(A, requires_grad=True), np.random.default_rng(1).random((len(A), columns))
    x = autodiff.lsqr(operator, torch.tensor(b), params=M, keepdims=True)
    forward = len(calls)
    x.sum().backward()
    dense = torch.autograd.grad((torch.linalg.pinv(M) @ torch.tensor(b)).sum(), M)[0]
    assert norm(M.grad - dense) < 1e-9 * norm(dense)
    return forward, len(calls) - forward


@pytest.mark.parametrize("shape", [(60, 30), (30, 60)])
def test_a_gradient_costs_no_more_than_the_solve_again_if_a_is_small(shape):
    forward, backward = calls_of_each_pass(graded(*shape, 30, 100.0), 1)
    assert backward < 0.7 * forward


def test_columns_advance_together_and_a_gradient_takes_one_solve():
    A = graded(200, 150, 150, 2.0)
    one, many = calls_of_each_pass(A, 1), calls_of_each_pass(A, 16)
    assert one[1] < 1.2 * one[0]
    assert sum(many) < 1.2 * sum(one)


def test_a_block_product_without_a_graph_is_not_trusted():
    M = torch.tensor(graded(6, 4, 4, 2.0), requires_grad=True)

    def operator(M):
        return Operator(M.shape, M.__matmul__, M.T.__matmul__, matmat=M.detach().__matmul__)

    found = autodiff.lsqr(operator, M.detach()[:, :2], params=M)
    expected = torch.linalg.pinv(M) @ M.detach()[:, :2]
    torch.testing.assert_close(*(torch.autograd.grad(x.sum(), M) for x in (found, expected)))


def test_products_in_single_precision_are_not_taken_for_a_null_space():
    A, b = graded(300, 100, 100, 2.0), torch.ones(300, dtype=torch.float64).cumsum(0).cos()
    M = torch.tensor(A, requires_grad=True)

    def operator(M):
        single = M.float()
        return Operator(M.shape, lambda v: single @ v.float(), lambda u: single.T @ u.float())

    loose = {"check_products": False, "damp": 1e-4, "dtype": "float64"}
    autodiff.lsqr(operator, b, params=M, **loose).sum().backward()
    (expected, _, _), (size, _, _) = by_the_svd(A, b.numpy(), 1e-4)
    assert norm(M.grad.numpy() - expected) < 1e-4 * size
