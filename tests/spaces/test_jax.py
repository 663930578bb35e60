"""What is particular to JAX: compiling, donating, transforms and sharding."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from problems import assert_close, each_solver, make, one_call, random_problem

from lsqsolve import LSQR, Action, Operator, lsqr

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
@pytest.mark.parametrize("options", [{}, {"local_size": 3}])
def test_whatever_the_caller_held_is_still_there(kind, options):
    A, b = map(jnp.asarray, random_problem(dtype="f"))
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
    settings = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [sys.executable, script, tmp_path],
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (0, "passed\n"), done.stderr
