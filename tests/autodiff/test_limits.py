"""What cannot be differentiated is refused, and a doubtful gradient warns."""

import gc
import warnings
import weakref

import numpy as np
import pytest

from lsqsolve import ConvergenceWarning, Operator, autodiff, lsqr, nls

torch = pytest.importorskip("torch")


def tracked(*shape):
    values = np.random.default_rng(0).uniform(1, 2, shape)
    return torch.asarray(values).requires_grad_()


def diagonal(d):
    return Operator((len(d), len(d)), lambda v: d * v, lambda u: d * u)


def test_an_unconverged_backward_solve_warns():
    A, b = torch.diag(torch.arange(1.0, 9.0)), torch.eye(8)[0].requires_grad_()
    x = autodiff.lsqr(A, b, itmax=2)  # b is a singular vector, so one iteration is enough
    with pytest.warns(ConvergenceWarning, match="backward pass did not converge"):
        x.sum().backward()


def test_the_gradient_of_a_stopped_solve_warns():
    x = autodiff.lsqr(tracked(6, 4), tracked(6), callback=lambda solver: solver.stop())
    with pytest.warns(ConvergenceWarning, match="the solve did not converge"):
        x.sum().backward()


def test_nothing_of_the_iterations_is_kept():
    seen = []
    x = autodiff.lstr(
        tracked(30, 20), tracked(30), radius=0.1, callback=lambda s: seen.append(weakref.ref(s.u))
    )
    gc.collect()
    assert x.requires_grad
    assert seen
    assert all(vector() is None for vector in seen)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d, b: autodiff.lsqr(diagonal(d), b), "pass them as params"),
        (lambda d, b: autodiff.lsqr(lambda p: diagonal(p * d), b, params=b), "would be lost"),
        (lambda d, b: autodiff.lsqr(lambda p: torch.diag(p * d), b, params=b), "would be lost"),
        (lambda d, b: autodiff.lsqr(torch.diag(b), b, weights=diagonal(d)), "of weights"),
        (lambda d, b: autodiff.lsqr(lambda p: diagonal(p.detach()), b, params=d), "not depend"),
        (lambda d, b: autodiff.lsqr(torch.diag(b), b, precond=d), "respect to precond"),
        (lambda d, b: autodiff.lstr(d[None], b[:1], radius=1, inverse_scale="columns"), "constant"),
        (lambda d, b: autodiff.lstr(torch.diag(d), b, radius=1, steihaug_toint=True), "short"),
        (lambda d, b: autodiff.lsrt(torch.diag(d), b, sigma=1, fraction_opt=0.9), "short"),
        (lambda d, b: autodiff.lsqr(diagonal, b), "as params="),
        (lambda d, b: autodiff.lsqr(diagonal(b), b, params=d), "must be a function"),
        (lambda d, b: autodiff.lsqr(d[None], b[:1], precond="columns").sum().backward(), "unique"),
        (lambda d, b: torch.func.grad(lambda b: autodiff.lsqr(b.diag(), b).sum())(b), "torch.func"),
        (lambda d, b: autodiff.lsqr(torch.diag(d), b, bounds=(0, 1)), "with bounds="),
        (
            lambda d, b: torch.autograd.functional.jacobian(
                lambda b: autodiff.lsqr(d.diag(), b), b, vectorize=True
            ),
            "vectorize=True",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(tracked(3), tracked(3).detach())


@pytest.mark.filterwarnings("ignore:Sparse:UserWarning")
def test_a_layout_without_gradients_is_refused():
    with pytest.raises(TypeError, match="use COO or CSR"):
        autodiff.lsqr(tracked(3, 2).to_sparse_csc(), tracked(3))


def test_second_derivatives_are_refused():
    b = tracked(3)
    with pytest.raises(RuntimeError, match="first derivatives only"):
        torch.autograd.grad(autodiff.lsqr(tracked(3, 2), b).sum(), b, create_graph=True)


def test_a_matrix_changed_before_the_backward_pass_is_noticed():
    A = tracked(3, 2).detach()
    x = autodiff.lsqr(A, tracked(3))
    A *= 2.0
    with pytest.raises(RuntimeError, match="inplace"):
        x.sum().backward()


def test_without_gradients_it_only_solves():
    d = tracked(3)
    with torch.no_grad():
        x = autodiff.lsqr(diagonal(d), d)
    assert not x.requires_grad
    np.testing.assert_allclose(x, 1.0)


def test_an_infinite_upstream_gradient_gives_one_that_is_not_finite():
    values = tracked(6, 4), tracked(6, 2), tracked(2)
    x = autodiff.lsqr(*values[:2], damp=values[2])
    (x * torch.tensor([1.0, np.inf])).sum().backward()
    A, b, damp = (value.grad.isfinite() for value in values)
    assert not A.any()
    assert b[0].tolist() == damp.tolist() == [True, False]


@pytest.mark.parametrize("to_array", [torch.asarray, np.asarray])
def test_a_batch_of_one(to_array):
    A, b = to_array(np.eye(3, 2)), to_array(np.ones((3, 1)))
    assert autodiff.lsqr(A, b, keepdims=True).shape == (2, 1)
    assert autodiff.lsqr(A, b, keepdims=False).shape == autodiff.lsqr(A, b[:, 0]).shape == (2,)
    with pytest.warns(UserWarning, match="keepdims=True"):
        assert autodiff.lstr(A, b, radius=1.0).shape == (2,)


def test_a_list_of_dampings_keeps_its_digits():
    b = tracked(1, 2)
    x = autodiff.lsqr(torch.ones(1, 1, dtype=b.dtype), b, damp=[0.1, tracked(1)[0] * 0])
    np.testing.assert_allclose((b / x).detach(), [[1.01, 1.0]], rtol=1e-14)


def test_the_columns_of_x_come_as_a_contiguous_matrix():
    for b in tracked(6, 3), tracked(6, 3).detach():
        assert autodiff.lsqr(tracked(6, 2).detach(), b).is_contiguous()


def test_autocast_leaves_the_gradient_alone():
    A, b = tracked(6, 2).detach().float().requires_grad_(), tracked(6).float()
    with torch.autocast("cpu"):
        found = torch.autograd.grad(autodiff.lsqr(A, b).sum(), A)
    torch.testing.assert_close(found, torch.autograd.grad(autodiff.lsqr(A, b).sum(), A))


def test_a_callback_sees_tensors_and_each_column():
    seen = []
    autodiff.lsqr(tracked(6, 1), tracked(6, 2), callback=lambda solver: seen.append(solver.x))
    assert [type(x) for x in seen] == [torch.Tensor] * 2


@pytest.mark.filterwarnings("ignore:.*torch.jit.script:DeprecationWarning")
def test_a_solve_in_the_residual_of_a_fit():
    A, b = tracked(6, 4).detach(), tracked(6).detach()

    def residual(damp):
        return autodiff.lsqr(A, b, damp=damp[0]) - lsqr(A, b, damp=2.0).x

    with pytest.raises(TypeError, match=r"jacobian= .*torch\.autograd\.functional\.jacobian"):
        nls(residual, b[:1])
    fit = nls(residual, b[:1], jacobian=lambda x: torch.autograd.functional.jacobian(residual, x))
    np.testing.assert_allclose(fit.x, 2.0, rtol=1e-5)


def test_a_solve_is_a_break_in_a_compiled_graph():
    def loss(A, b):
        return (autodiff.lsqr(2 * A, b, damp=0.1) * lsqr(A, b).x).sum()

    A, b, graphs = tracked(6, 4), tracked(6).detach(), []
    compiled = torch.compile(loss, backend=lambda graph, _: graphs.append(graph) or graph.forward)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The .grad attribute")  # PyTorch's, at any break
        found = torch.autograd.grad(compiled(A, b), A)
    torch.testing.assert_close(found, torch.autograd.grad(loss(A, b), A))
    assert len(graphs) == 2
