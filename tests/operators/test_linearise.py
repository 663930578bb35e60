"""`Operator.linearise`, against Jacobians that are written out by hand."""

from collections import namedtuple

import numpy as np
import pytest
from problems import assert_close

from lsqsolve import Operator, Status, check_adjoint, check_solution, lsmr, lsqr, lstr

RNG = np.random.default_rng(0)
X, W, C = RNG.normal(size=(8, 3)), RNG.normal(size=(3, 2)), RNG.normal(size=2)
B = RNG.normal(size=18)
# Of (tanh(XW + c), [c²]), by c and then by W.
SLOPES = (1 - np.tanh(X @ W + C) ** 2).reshape(-1, 1)
JACOBIAN = np.block(
    [
        [SLOPES * np.tile(np.eye(2), (8, 1)), SLOPES * np.kron(X, np.eye(2))],
        [np.diag(2 * C), np.zeros((2, 6))],
    ]
)


@pytest.fixture(params=["torch", "jax.numpy"])
def xp(request):
    if request.param == "torch":
        yield pytest.importorskip("torch")
    else:
        with pytest.importorskip("jax").enable_x64():
            yield pytest.importorskip("jax.numpy")


def like_x(xp, values):
    # Not in the order of the point: dicts pair by key.
    return {"w": xp.asarray(values[2:].reshape(3, 2)), "c": xp.asarray(values[:2])}


def like_b(xp, values):
    return xp.asarray(values[:16].reshape(8, 2)), [xp.asarray(values[16:])]


def flat(x):
    return np.concatenate([np.asarray(x["c"]), np.asarray(x["w"]).ravel()])


def jacobian(xp, calls=None):
    def f(p):
        if calls is not None:
            calls.append(1)
        return xp.tanh(xp.asarray(X) @ p["w"] + p["c"]), [p["c"] ** 2]

    return Operator.linearise(f, {"c": xp.asarray(C), "w": xp.asarray(W)})


def test_f_is_evaluated_once_and_x_comes_back_as_a_tree(xp):
    calls, seen = [], []
    J, b = jacobian(xp, calls), like_b(xp, B)
    x = lsqr(J, b, callback=lambda solver: seen.append(flat(J.unflatten(solver.x)))).x
    assert (J.shape, calls, x["w"].shape) == ((18, 8), [1], (3, 2))
    assert_close(flat(x), np.linalg.lstsq(JACOBIAN, B)[0], 1e-6)
    assert_close(seen[-1], flat(x), 1e-12)
    assert check_adjoint(J) < 1e-12
    assert check_solution(J, b, x).relative_grad < 1e-6
    assert_close(flat((J.H @ J) @ x), JACOBIAN.T @ JACOBIAN @ flat(x), 1e-12)


def test_weights_scaling_and_guess_may_be_trees(xp):
    J, w, p = jacobian(xp), np.linspace(1, 2, 18), np.linspace(1, 3, 8)
    b, weights, scale = like_b(xp, B), like_b(xp, w), like_x(xp, p)
    x = lsmr(J, b, weights=weights, precond=scale, x0=like_x(xp, -p), damp=0.5).x
    stacked = np.vstack([w[:, None] * JACOBIAN, 0.5 * np.eye(8)])
    assert_close(flat(x), np.linalg.lstsq(stacked, np.r_[w * B, np.zeros(8)])[0], 1e-6)
    x = lstr(J, b, radius=0.1, inverse_scale=scale).x
    assert_close(flat(x), lstr(JACOBIAN, B, radius=0.1, inverse_scale=p).x, 1e-6)


def test_a_checkpoint_resumes(xp, tmp_path):
    options = {"checkpoint": tmp_path / "solve", "checkpoint_every": 0}
    first = lsqr(
        jacobian(xp), like_b(xp, B), callback=lambda s: s.info.iter == 3 and s.stop(), **options
    )
    assert first.status is Status.STOPPED
    x = lsqr(jacobian(xp), like_b(xp, B), **options).x
    assert_close(flat(x), np.linalg.lstsq(JACOBIAN, B)[0], 1e-6)


@pytest.mark.parametrize("real_x", [False, True])
def test_complex_functions(xp, real_x):
    A, b = X + 1j * X[::-1], B[:8] + 1j * B[8:16]
    point = xp.asarray(np.ones(3) if real_x else np.ones(3) + 0j)
    x = lsqr(Operator.linearise(lambda z: xp.asarray(A) @ (z + 0j), point), xp.asarray(b)).x
    parts = (np.vstack([A.real, A.imag]), np.r_[b.real, b.imag]) if real_x else (A, b)
    assert x.dtype == point.dtype
    assert_close(np.asarray(x), np.linalg.lstsq(*parts)[0], 1e-6)


def test_leaves_of_several_types_and_leaves_that_are_not_used(xp):
    Point = namedtuple("Point", "single double unused")
    point = Point(*(xp.ones(2, dtype=kind) for kind in (xp.float32, xp.float64, xp.float16)))
    constant = xp.ones(1, dtype=xp.float64)
    J = Operator.linearise(lambda p: [2 * p.single, 4 * p.double, constant], point)
    x = lsqr(J, [point.single, point.double, constant], atol=1e-6).x
    assert [leaf.dtype for leaf in x] == [leaf.dtype for leaf in point]
    assert_close(np.concatenate(x), np.repeat([0.5, 0.25, 0], 2), 1e-5)


def test_mistakes_are_named(xp):
    J, (top, rest) = jacobian(xp), like_b(xp, B)
    with pytest.raises(ValueError, match=r"b must be a tree of arrays like \(\(8, 2\), \[\(2,"):
        lsqr(J, {"top": top})
    with pytest.raises(ValueError, match=r"has \(2, 8\) in place of \(8, 2\)"):
        lsqr(J, (top.T, rest))
    with pytest.raises(TypeError, match="no complex vector"):
        lsqr(J, like_b(xp, 1j * B))
    with pytest.raises(TypeError, match="floating point, not int"):
        Operator.linearise(xp.sin, xp.arange(3))
    with pytest.raises(TypeError, match="PyTorch tensor, a JAX array"):
        Operator.linearise(np.sin, np.ones(3))


@pytest.mark.parametrize("mode", ["enable_grad", "no_grad", "inference_mode"])
def test_a_torch_module_in_every_mode(mode):
    torch = pytest.importorskip("torch")
    model = torch.nn.Linear(3, 1, dtype=torch.float64)
    with getattr(torch, mode)():
        J = Operator.linearise(
            lambda p: torch.func.functional_call(model, p, torch.tensor(X)),
            dict(model.named_parameters()),
        )
        with torch.no_grad():
            model.weight.zero_()
        x = lsqr(J, torch.tensor(B[:8, None])).x
    assert model.weight.grad is None
    expected = np.linalg.lstsq(np.c_[X, np.ones(8)], B[:8])[0]
    assert_close(np.r_[x["weight"][0].numpy(), x["bias"].numpy()], expected, 1e-6)


@pytest.mark.filterwarnings("ignore:.*torch.jit.script.* is deprecated")
@pytest.mark.parametrize("has_jvp", [False, True])
def test_a_torch_backward_that_leaves_no_graph_is_not_dropped(has_jvp):
    torch = pytest.importorskip("torch")

    class Triple(torch.autograd.Function):
        forward = staticmethod(lambda x: 3 * x)
        setup_context = staticmethod(lambda ctx, inputs, output: None)
        backward = staticmethod(lambda ctx, u: 3 * u.detach())
        if has_jvp:
            jvp = staticmethod(lambda ctx, v: 3 * v)

    J = Operator.linearise(lambda x: x + Triple.apply(x), torch.ones(4))
    if has_jvp:
        assert (J @ torch.ones(4)).tolist() == [4] * 4
    else:
        with pytest.raises(TypeError, match="cannot form Jv"):
            J @ torch.ones(4)


def test_a_jax_function_with_only_a_backward_rule():
    jax = pytest.importorskip("jax")
    triple = jax.custom_vjp(lambda x: 3 * x)
    triple.defvjp(lambda x: (3 * x, None), lambda _, u: (3 * u,))
    J = Operator.linearise(
        jax.jit(lambda p: triple(p["a"] * np.ones(2))), {"a": jax.numpy.ones(())}
    )
    assert float(lsqr(J, jax.numpy.array([5.0, 7.0])).x["a"]) == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("half", [False, True])
def test_a_torch_network_with_attention_and_dropout(half):
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    model, inputs = torch.nn.TransformerEncoderLayer(8, 2, 16), torch.randn(5, 3, 8)
    model.self_attn.dropout = 0.0  # which lets PyTorch choose its fused attention
    with torch.autocast("cpu", enabled=half):
        J = Operator.linearise(
            lambda p: torch.func.functional_call(model, p, inputs), dict(model.named_parameters())
        )
        assert check_adjoint(J) < (3e-2 if half else 1e-5)
