"""A solve inside jax.jit, vmap, scan and grad, against dense formulas."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from autodiff import dense

import lsqsolve
from lsqsolve import ConvergenceWarning, Operator, autodiff

jax = pytest.importorskip("jax")
jnp = jax.numpy

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((9, 5)), RNG.standard_normal((4, 9))
DAMPS = np.array([0.1, 0.5, 1.0, 2.0])


@pytest.fixture(autouse=True)
def double_precision():
    """For all threads. And these programs take far longer to optimise than to run."""
    names = "jax_enable_x64", "jax_disable_most_optimizations"
    before = [jax.config.values[name] for name in names]
    for name in names:
        jax.config.update(name, True)
    yield
    for name, value in zip(names, before, strict=True):
        jax.config.update(name, value)


@pytest.fixture
def host():
    return pytest.importorskip("lsqsolve.backends.jax._host")


def operator(A):
    return Operator(A.shape, lambda v: A @ v, lambda u: A.conj().T @ u)


def exact(A, b, damp, xp=jnp):
    return dense.damped(xp, A, b, damp**2)


def stored(A, b, damp):
    return autodiff.lsqr(A, b, damp=damp)


def with_params(A, b, damp):
    return autodiff.lsmr(operator, b, params=A, damp=damp)


def enclosed(A, b, damp):
    return autodiff.lsqr(operator(A), b, damp=damp)


def sparse(A, b, damp):
    matrix = pytest.importorskip("jax.experimental.sparse").BCOO.fromdense(A, nse=A.size)
    return autodiff.lsqr(matrix, b, damp=damp)


def gradient(function):
    return jax.grad(lambda *values: jnp.sin(function(*values)).real.sum(), (0, 1, 2))


def assert_same(found, expected):
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-10 * np.abs(other).max())


def over_b(solve):
    return jax.vmap(solve, (None, 0, 0))


def grad_of_vmap(solve):
    return gradient(over_b(solve))(A + 1j * A[::-1], B, DAMPS)


def vmap_of_grad_of_scan(solve):
    def steps(A, b, damp):  # b is the same in every step, so JAX would like to hoist it
        step = jax.checkpoint(lambda M, _: (1.1 * M, jax.jit(solve)(M, b, damp)))
        return jax.lax.scan(step, A, length=2)[1]

    return over_b(gradient(steps))(A, B, DAMPS)


def vmap_over_all(solve):
    twice = jax.vmap(jax.vmap(solve, (None, 0, None)), (None, None, 0))
    return jax.vmap(twice, (0, None, None))(np.stack([A, A[::-1]]), B, DAMPS)


@pytest.mark.parametrize(
    ("nest", "solve"),
    [(grad_of_vmap, sparse), (vmap_of_grad_of_scan, enclosed), (vmap_over_all, with_params)],
)
def test_transforms_nest(nest, solve):
    assert_same(*jax.jit(lambda: (nest(solve), nest(exact)))())


def test_only_the_backward_pass_is_transformed():
    _, pull_back = jax.vjp(lambda b: stored(A, b, 0.0), B[0])
    assert_same(jax.jit(jax.vmap(pull_back))(np.eye(5))[0], np.linalg.pinv(A))


def test_a_traced_radius_with_weights_and_a_scaling():
    def length(weights, B, radius):
        x = autodiff.lstr(A, B.T, radius=radius, weights=weights, inverse_scale=np.full(5, 2.0))
        return jnp.linalg.norm(x, axis=0).sum()

    found = jax.jit(jax.grad(length, (0, 1, 2)))(np.linspace(1, 2, 9), B, np.full(4, 0.01))
    for one, expected in zip(found, (0.0, 0.0, 2.0), strict=True):
        np.testing.assert_allclose(one, expected, atol=1e-10)


def test_a_jacobian_and_trees_inside_jit():
    @jax.jit
    def step(point):
        J = Operator.linearise(lambda p: A @ jnp.append(p["a"] ** 2, p["b"]), point)
        return autodiff.lsqr(J, jnp.asarray(B[0]))

    x = exact(A * [2, 2, 2, 2, 1], B[0], 0.0, np)
    assert_same(step({"a": jnp.ones(4), "b": 0.0}), {"a": x[:4], "b": x[4]})


def counting(calls, each=lambda: None):
    def matvec(v):
        jax.debug.callback(lambda: (calls.append(1), each()))
        return A @ v

    return Operator(A.shape, matvec, lambda u: A.T @ u)


def test_vmap_over_b_shares_the_products():
    one, many = [], []
    jax.jit(lambda b: autodiff.lsqr(counting(one), b))(B[0]).block_until_ready()
    jax.jit(jax.vmap(lambda b: autodiff.lsqr(counting(many), b)))(B).block_until_ready()
    assert 5 <= len(many) <= len(one) + 1


def test_vmap_over_no_problem():
    assert jax.vmap(lambda b: autodiff.lsqr(A, b))(B[:0]).shape == (0, A.shape[1])


def test_an_unconverged_solve_warns_and_nan_stays_in_its_problem():
    solve = jax.jit(jax.vmap(lambda b: autodiff.lsqr(operator(A), b, itmax=2)))
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        x = np.asarray(solve(np.stack([B[0], np.nan * B[1]])))
    assert np.isfinite(x[0]).all()
    assert np.isnan(x[1]).all()


def test_solves_run_at_once_and_without_buffer_callbacks(monkeypatch):
    monkeypatch.setattr("lsqsolve.backends.jax._versions.buffer_callback", None)
    solve = jax.jit(lambda b: enclosed(A, b, 0.5))
    with ThreadPoolExecutor(4) as pool:
        assert_same(np.stack(list(pool.map(solve, B))).T, exact(A, B.T, 0.5, np))


def wait_until_freed(host):
    for thread in threading.enumerate():
        if thread.name == "lsqsolve":
            thread.join(20.0)
            assert not thread.is_alive()
    assert not host._waiting


def test_an_abandoned_solve_is_freed(monkeypatch, host):
    monkeypatch.setattr(host, "_PATIENCE", 0.05)
    calls = []
    failing = counting(calls, lambda: 1 / (len(calls) < 3))
    with pytest.raises(Exception, match="division by zero"):
        jax.jit(lambda b: autodiff.lsqr(failing, b))(B[0]).block_until_ready()
    wait_until_freed(host)


def test_a_solve_that_was_given_up_too_soon_begins_again(monkeypatch, host):
    monkeypatch.setattr(host, "_PATIENCE", 0.01)
    calls = []
    slow = counting(calls, lambda: time.sleep(0.3 * (len(calls) == 3)))
    assert_same(jax.jit(lambda b: autodiff.lsqr(slow, b))(B[0]), exact(A, B[0], 0.0, np))
    wait_until_freed(host)


def test_a_repeated_callback_cannot_disturb_a_solve(host):
    ticket, _, _ = host.begin(lambda ask: ask(0, None) + ask(0, None), attempt=1)
    second, _, _ = host.answer(ticket, 1)
    assert host.answer(ticket, 1)[1] == host.LOST
    assert host.answer(host.answer(second, 2)[0], None)[1:] == (host.DONE, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: lsqsolve.lsqr(A, b), "same name in lsqsolve.autodiff"),
        (lambda b: autodiff.lsqr(A, b, callback=print), "callback= keeps a state"),
        (lambda b: autodiff.lsqr(A, b, atol=b[0]), "atol, nor may it be traced"),
        (lambda b: autodiff.lsqr(Operator((9, 5), jnp.sin, jnp.sin), b), r"shape \(9,\)"),
        (jax.grad(lambda b: autodiff.lsqr(A, b, precond=b[:5]).sum()), "respect to precond"),
        (jax.hessian(lambda b: autodiff.lsqr(A, b).sum() ** 2), "first derivatives only"),
        (lambda b: autodiff.lsqr(A, b, damp=-b @ b), "damp must"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(Exception, match=message):
        jax.jit(call)(B[0]).block_until_ready()


def test_a_solve_in_the_residual_of_a_fit():
    @jax.jit
    def residual(sigma):
        return autodiff.lsrt(A, B[0], sigma=sigma[0], p=2) - exact(A, B[0], 2.0, np)

    with pytest.raises(TypeError, match=r"jacobian= .*jax\.jacrev"):
        lsqsolve.Operator.linearise(residual, jnp.ones(1)) @ jnp.ones(1)
    slope = -np.linalg.solve(A.T @ A + 4.0 * np.eye(5), exact(A, B[0], 2.0, np))
    assert_same(jax.jit(jax.jacrev(residual))(jnp.full(1, 4.0))[:, 0], slope)
