"""What is particular to JAX: compiling, donating, transforms and sharding."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from problems import assert_close, each_solver, make, one_call, random_problem

from lsqsolve import LSQR, LSRT, LSTR, Action, Operator, lsqr
from lsqsolve.spaces._choose import choose_vectors

jax = pytest.importorskip("jax")
jnp = jax.numpy


@each_solver
def test_nothing_is_compiled_for_new_values(kind):
    A, b = map(jnp.asarray, random_problem(dtype="f"))
    other_A, other_b, compiled = 0.7 * A[::-1], 3 * b, []

    def note(event, *_, **__):
        compiled.extend([event] if "compile" in event else [])

    one_call(kind, A, b)
    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        one_call(kind, other_A, other_b)
        assert not compiled
        jax.jit(lambda x: x + 1)(b)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(note)


@each_solver
@pytest.mark.parametrize("options", [{}, {"local_size": 3}, {"reorthogonalise": 0}])
def test_whatever_the_caller_held_is_still_there(kind, options):
    A, b = map(jnp.asarray, random_problem(dtype="f"))
    options = options | ({"extra_vectors": 2} if kind in (LSTR, LSRT) else {})
    solver, held = make(kind, b, 12, **options), [b]

    def hold(x):
        held.append(x)
        return x

    while action := solver.step():
        held += solver.u, solver.v, solver.x
        if action is Action.FORWARD:
            solver.u = hold(solver.u + A @ solver.v)
        elif action is Action.ADJOINT:
            solver.v = hold(solver.v + solver.u @ A)
        else:
            solver.u = b
    operator = Operator(A.shape, lambda v: hold(A @ hold(v)), lambda u: hold(hold(u) @ A))
    result = one_call(kind, operator, b, callback=lambda solver: hold(solver.x), **options)
    unwatched = one_call(kind, operator, b, **options)
    assert np.array_equal(unwatched.x, result.x)
    assert not any(x.is_deleted() for x in held)
    assert_close(np.asarray(result.x), np.asarray(solver.x), 1e-2)


@pytest.mark.parametrize("transform", ["jit", "vmap", "grad"])
@pytest.mark.parametrize("through", ["A", "b", "operator", "linearise", "loop"])
def test_a_transform_around_a_solve_is_refused(transform, through):
    A, b = map(jnp.asarray, random_problem(dtype="f"))

    def loop(M):
        solver = LSQR(b, 12)
        solver.step()
        solver.v += solver.u @ M

    ways = {
        "A": lambda t: lsqr(t * A, b),
        "b": lambda t: lsqr(A, t * b),
        "operator": lambda t: lsqr(Operator(A.shape, (t * A).dot, (t * A).T.dot), b),
        "linearise": lambda t: lsqr(Operator.linearise((t * A).dot, A[0]), b),
        "loop": lambda t: loop(t * A),
    }
    with pytest.raises(TypeError, match=r"cannot run inside jax\.jit.*jit the products instead"):
        getattr(jax, transform)(lambda t: ways[through](t.sum()))(jnp.ones(2, "f"))


def test_several_devices(tmp_path):
    """They must be asked for before JAX starts, so this takes a process of its own."""
    script = Path(__file__).with_name("jax_devices.py")
    flags = "--xla_force_host_platform_device_count=4 --xla_backend_optimization_level=0"
    settings = {"XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [sys.executable, script, tmp_path],
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (0, "passed\n"), done.stderr


@pytest.mark.parametrize("n", [1000, 200_001])
def test_sums_in_single_precision_are_accurate(n):
    x, y = jnp.full(n, 0.1, "F"), jnp.full(n, 0.3, "F")
    vectors, tenth, third = choose_vectors(x, None, None), x[0].real.item(), y[0].real.item()
    sums = vectors.read((), [vectors.square(x), vectors.dot(x, y, 1.0, 1.0)])
    assert sums == pytest.approx([n * tenth * tenth, n * tenth * third], rel=5e-6)


@pytest.mark.parametrize("kind", ["penalty", "sweep", "guess", "checkpoint", "standard errors"])
def test_nothing_that_is_still_needed_is_donated(kind, tmp_path):
    matrix, rhs = random_problem(dtype="f")
    A, b, ones, held = jnp.asarray(matrix), jnp.asarray(rhs), jnp.ones(12, "f"), []

    def sweep(u, v):
        held.extend([u, v])
        return u + A @ v, (u + A @ v) @ A

    def keep(x):
        held.append(x)
        return x

    identity = Operator((12, 12), keep, keep)
    operator = Operator(A.shape, A.dot, A.T.dot, sweep=sweep if kind == "sweep" else None)
    options = {
        "penalty": {"penalty": identity, "precond": identity},
        "guess": {"x0": ones},
        "checkpoint": {"checkpoint": tmp_path / "solve", "checkpoint_every": 0},
        "standard errors": {"wantse": True},
    }.get(kind, {})
    x = lsqr(operator, b, damp=0.5, **options).x
    assert not any(vector.is_deleted() for vector in (b, ones, *held))
    assert_close(np.asarray(x), lsqr(matrix, rhs, damp=0.5).x, 1e-4)
