"""Gradients against those of dense solves, in both libraries."""

import numpy as np
import pytest
from autodiff import dense

import lsqsolve
from lsqsolve import Operator, autodiff


class Torch:
    def __init__(self):
        self.xp, self.compiled = pytest.importorskip("torch"), lambda function: function

    def gradients(self, function, values):
        values = [self.xp.asarray(np.asarray(value)).requires_grad_() for value in values]
        found = self.xp.autograd.grad(function(*values), values, materialize_grads=True)
        return [gradient.numpy(force=True) for gradient in found]


class Jax:
    def __init__(self):
        self.jax = pytest.importorskip("jax")
        self.xp, self.compiled = self.jax.numpy, self.jax.jit

    def gradients(self, function, values):
        return self.jax.grad(lambda values: function(*values))(list(map(self.xp.asarray, values)))


@pytest.fixture(params=[Torch, Jax], ids=["torch", "jax"])
def library(request):
    library = request.param()
    if request.param is Torch:
        yield library
    else:
        with library.jax.enable_x64():
            yield library


@pytest.fixture
def torch(each_way):
    return Torch()


def assert_same_gradients(library, ours, theirs, values, tolerance=1e-8):
    def loss(solve):
        def function(*values):
            x = solve(*values).reshape(-1)
            weights = np.cos(np.arange(len(x))) * (1 + 2j if "complex" in str(x.dtype) else 1)
            return (library.xp.asarray(weights) * x).real.sum()

        return function

    found = library.gradients(loss(ours), values)
    expected = library.gradients(library.compiled(loss(theirs)), values)
    scale = max(np.abs(gradient).max() for gradient in expected)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=tolerance * scale)


def check_shortest(library, solve, kind, is_complex):
    assert_same_gradients(
        library,
        lambda F, G, b: solve(F @ G, b),
        lambda F, G, b: dense.shortest(library.xp, F, G, b),
        dense.factors(kind, is_complex),
    )


def check_damped(library, kind, is_complex):
    assert_same_gradients(
        library,
        lambda F, G, b, damp: autodiff.lsmr(F @ G, b, damp=damp),
        lambda F, G, b, damp: dense.damped(library.xp, F @ G, b, damp**2),
        [*dense.factors(kind, is_complex), 0.7],
    )


def check_boundary(library, kind, is_complex):
    F, G, b = dense.factors(kind, is_complex)
    start = np.float64(lsqsolve.lstr(F @ G, b, radius=0.1).info.multiplier)
    assert_same_gradients(
        library,
        lambda F, G, b, radius: autodiff.lstr(F @ G, b, radius=radius),
        lambda F, G, b, radius: dense.with_length(library.xp, F @ G, b, lambda _: radius, start),
        [F, G, b, 0.1],
    )


def check_regularised(library, kind, is_complex):
    F, G, b = dense.factors(kind, is_complex)
    start = np.float64(lsqsolve.lsrt(F @ G, b, sigma=2.0, p=3.5).info.multiplier)

    def oracle(F, G, b, sigma, p):
        return dense.with_length(
            library.xp, F @ G, b, lambda m: (m / sigma) ** (1 / (p - 2)), start
        )

    assert_same_gradients(
        library,
        lambda F, G, b, sigma, p: autodiff.lsrt(F @ G, b, sigma=sigma, p=p),
        oracle,
        [F, G, b, 2.0, 3.5],
    )


def check_all(library, kind, is_complex):
    check_shortest(library, autodiff.lsqr, kind, is_complex)
    check_shortest(library, lambda A, b: autodiff.lstr(A, b, radius=1e3), kind, is_complex)
    check_damped(library, kind, is_complex)
    check_boundary(library, kind, is_complex)
    check_regularised(library, kind, is_complex)


@pytest.mark.parametrize("is_complex", [False, True], ids=["real", "complex"])
@pytest.mark.parametrize("kind", dense.SHAPES)
def test_every_solver_in_torch(torch, kind, is_complex):
    check_all(torch, kind, is_complex)


def test_every_solver_in_jax():
    library = Jax()  # one shape only, since JAX compiles each operation for each shape
    with library.jax.enable_x64():
        check_all(library, "deficient", True)


@pytest.mark.parametrize(
    "solve",
    [
        lambda A, b, t: autodiff.lsqr(A, b, damp=t),
        lambda A, b, t: autodiff.lstr(A, b, radius=t),
        lambda A, b, t: autodiff.lsrt(A, b, sigma=t, p=2),
        lambda A, b, t: autodiff.lsdp(A, b, noise=t),
        lambda A, b, t: autodiff.lsdp(A, b, noise=5 * t),
        lambda A, b, t: autodiff.lsdp(A, b, noise=50 * t),
    ],
    ids=["lsqr", "lstr", "lsrt", "lsdp", "lsdp, more noise", "lsdp, all noise"],
)
def test_gradcheck(torch, solve):
    F, G, b = dense.factors("wide", False)
    values = [torch.xp.asarray(np.asarray(x)).requires_grad_() for x in (F @ G, b, 0.2)]
    assert torch.xp.autograd.gradcheck(solve, values, fast_mode=True)


def test_params_and_trees(library):
    xp = library.xp

    def operator(params):
        F, G = params["F"], params["G"]
        return Operator(
            lambda v: F @ (G @ v.reshape(5)),
            lambda u: (G.conj().T @ (F.conj().T @ u)).reshape(5, 1),
            in_shape=(5, 1),
            out_shape=(6,),
        )

    assert_same_gradients(
        library,
        lambda F, G, b: autodiff.lsqr(operator, b, params={"F": F, "G": G}),
        lambda F, G, b: dense.shortest(xp, F, G, b),
        dense.factors("deficient", True),
    )


def test_b_and_x_as_trees(torch):
    xp, (F, G, b) = torch.xp, dense.factors("tall", False)
    A = xp.asarray(F @ G)
    J = Operator.linearise(
        lambda x: (A @ xp.cat([x["a"], x["b"]])).split([3, 4]), {"a": A[0, :1], "b": A[0, 1:]}
    )

    def ours(b):
        x = autodiff.lsqr(J, b.split([3, 4]))
        return xp.cat([x["a"], x["b"]])

    assert_same_gradients(torch, ours, lambda b: dense.damped(xp, A, b, 0.0), [b])


@pytest.mark.parametrize(
    ("precond", "shape"),
    [(None, (7,)), ("columns", (7,)), ("matrix", (7,)), (None, (5, 7)), ("vector", (5, 7))],
)
def test_weights_and_penalty(torch, precond, shape):
    xp, (F, G, b), rng = torch.xp, dense.factors("tall", True), np.random.default_rng(0)
    P = xp.asarray(rng.uniform(1, 2, (4, 4)) + 3 * np.eye(4))
    precond = {"vector": P[0], "matrix": P}.get(precond, precond)
    W, L = rng.uniform(1, 2, shape), rng.uniform(1, 2, (2, 4) if shape[1:] else 4)

    def oracle(A, b, W, L, damp, x0):
        W, L = ((M if M.ndim == 2 else xp.diag(M)).to(A.dtype) for M in (W, L))
        return dense.damped(xp, xp.cat([W @ A, damp * L]), xp.cat([W @ b, 0 * L[:, 0]]), 0.0)

    assert_same_gradients(
        torch,
        lambda A, b, W, L, damp, x0: autodiff.lsqr(
            A, b, weights=W, penalty=L, damp=damp, x0=x0, precond=precond
        ),
        oracle,
        [F @ G, b, W, L, 0.6, np.ones(4, complex)],
    )


@pytest.mark.parametrize("as_matrix", [False, True])
def test_guess_and_precond_choose_among_solutions(torch, as_matrix):
    xp = torch.xp
    P = xp.asarray(np.linspace(1.0, 3.0, 5))
    precond = xp.diag(P) if as_matrix else P
    assert_same_gradients(
        torch,
        lambda F, G, b, x0: autodiff.lsqr(F @ G, b, x0=x0, precond=precond),
        lambda F, G, b, x0: x0 + P * dense.shortest(xp, F, G * P, b - F @ G @ x0),
        [*dense.factors("deficient", False), np.linspace(-1.0, 1.0, 5)],
    )


def test_a_guess_that_the_solver_drops(torch):
    assert_same_gradients(
        torch,
        lambda F, G, b, x0: autodiff.lsqr(F @ G, b, x0=x0),
        lambda F, G, b, x0: dense.shortest(torch.xp, F, G, b),
        [*dense.factors("deficient", False), np.linspace(-1e9, 1e9, 5)],
    )


def test_inverse_scale(torch):
    xp, (F, G, b) = torch.xp, dense.factors("tall", False)
    P = xp.asarray(np.linspace(1.0, 3.0, 4))
    start = np.float64(lsqsolve.lstr(F @ G * P.numpy(), b, radius=0.05).info.multiplier)
    assert_same_gradients(
        torch,
        lambda A, b, radius: autodiff.lstr(A, b, radius=radius, inverse_scale=P),
        lambda A, b, radius: P * dense.with_length(xp, A * P, b, lambda _: radius, start),
        [F @ G, b, 0.05],
    )


@pytest.mark.parametrize("damp", [1e-4, 1e-7, 1e-20])
def test_slight_damping_of_a_wide_matrix(torch, damp):
    xp, (F, G, b) = torch.xp, dense.factors("wide", False)
    assert_same_gradients(
        torch,
        lambda A, b: autodiff.lsqr(A, b, damp=damp),
        lambda A, b: A.T @ xp.linalg.solve(A @ A.T + damp**2 * xp.eye(4, dtype=A.dtype), b),
        [F @ G, b],
        tolerance=1e-5,
    )


def test_many_right_hand_sides(torch):
    xp, (F, G, b) = torch.xp, dense.factors("tall", False)
    assert_same_gradients(
        torch,
        lambda A, B, damp: autodiff.lsqr(A, B, damp=damp),
        lambda A, B, damp: xp.stack(
            [dense.damped(xp, A, B[:, j], damp[j] ** 2) for j in (0, 1)], 1
        ),
        [F @ G, np.stack([b, b[::-1]], axis=1), np.array([0.5, 2.0])],
    )


@pytest.mark.filterwarnings("ignore:Sparse:UserWarning")
@pytest.mark.parametrize("layout", ["to_sparse_coo", "to_sparse_csr"])
def test_sparse_matrix_in_torch(torch, layout):
    F, G, b = dense.factors("tall", False)
    mask = torch.xp.asarray(np.abs(F @ G) > 0.5)
    assert_same_gradients(
        torch,
        lambda A, b: autodiff.lsqr(getattr(A * mask, layout)(), b, damp=0.5),
        lambda A, b: dense.damped(torch.xp, A * mask, b, 0.25),
        [F @ G, b],
    )


def test_sparse_matrix_in_jax():
    library, (F, G, b) = Jax(), dense.factors("deficient", True)
    sparse = pytest.importorskip("jax.experimental.sparse")
    with library.jax.enable_x64():
        assert_same_gradients(
            library,
            lambda A, b: autodiff.lsqr(sparse.BCOO.fromdense(A, nse=30), b, damp=0.5),
            lambda A, b: dense.damped(library.xp, A, b, 0.25),
            [F @ G, b],
        )


def test_check_grads_passes_numpy_arrays_and_python_floats():
    library, (F, G, b) = Jax(), dense.factors("deficient", True)
    check_grads = pytest.importorskip("jax.test_util").check_grads
    with library.jax.enable_x64():
        A = library.xp.asarray(F @ G)
        check_grads(lambda b, t: autodiff.lsmr(A, b, damp=t), (b, 0.5), 1, modes=["rev"])
        check_grads(lambda A, b: autodiff.lsrt(A, b, sigma=1.0), (F @ G, b), 1, modes=["rev"])


def test_single_precision(torch):
    F, G, b = dense.factors("deficient", False)
    assert_same_gradients(
        torch,
        lambda F, G, b: autodiff.lsqr((F @ G).float(), b.float()),
        lambda F, G, b: dense.shortest(torch.xp, F, G, b),
        [F, G, b],
        tolerance=1e-4,
    )
