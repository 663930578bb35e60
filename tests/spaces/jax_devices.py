"""What test_jax.py runs on four host devices: ``python jax_devices.py FOLDER``."""

import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from problems import Oracle, assert_close, random_problem

from lsqsolve import Operator, check_adjoint, check_solution, load, lsmr, lsqr, lstr, run

A, B = random_problem(1100, 10, dtype="f")  # n does not divide by 4
ORACLE = Oracle(A, B)


def check(x, **options):
    assert_close(np.asarray(x), ORACLE.solve(**options), 1e-2)


def check_sharded(axis_type, folder):
    mesh = jax.make_mesh((2, 2), ("i", "j"), axis_types=(axis_type,) * 2)

    def put(values, *axes):
        return jax.device_put(values, NamedSharding(mesh, P(*axes)))

    rows, b = put(A, ("i", "j")), put(B, ("i", "j"))
    on_first = jax.device_put(B, jax.devices()[0])
    for matrix, rhs in [
        (jnp.asarray(A), b),
        (rows, jnp.asarray(B)),
        (put(A, "i", "j"), b),
        (put(A, None, "j"), on_first),
    ]:
        check(lsqr(matrix, rhs).x)
    if axis_type is AxisType.Auto:
        return  # it allows whatever explicit axes do
    guess = jnp.ones(10)
    x = lsmr(rows, b, damp=2.0, precond="columns", weights=put(np.ones_like(B), "i"), x0=guess).x
    check(x, damp=2.0)
    assert x.devices() == b.devices()
    assert check_solution(rows, b, lsqr(rows, b).x).relative_grad < 1e-2
    assert check_adjoint(rows) < 1e-5

    columns = put(np.c_[B, 2 * B], ("i", "j"))
    check(lsqr(rows, columns, damp=2.0, penalty=jnp.ones(10)).x[:, 0], damp=2.0)
    check(lsqr(rows, b, reorthogonalise=5).x)

    operator = Operator(A.shape, lambda v: rows @ v, lambda u: jnp.sum(rows * u[:, None], axis=0))
    check(lstr(operator, b, radius=0.01).x, radius=0.01)
    check(lsqr(operator, jnp.asarray(B)).x)
    J = Operator.linearise(lambda p: {"y": rows @ p["x"]}, {"x": put(np.zeros(10, "f"))})
    check(lsqr(J, {"y": b}).x["x"])
    lsqr(operator, b, callback=lambda solver: solver.stop()).solver.save(folder / "solver")
    for options in ({}, {"like": b}):
        solver = load(folder / "solver", **options)
        solver.resume()
        check(run(solver, operator, b).x)


def check_one_device_of_several():
    second = jax.devices()[1]
    matrix, b = jax.device_put(A, second), jax.device_put(B, second)
    for given in (matrix, jnp.asarray(A)):
        x = lsqr(given, b).x
        check(x)
        assert x.devices() == {second}
    with pytest.raises(ValueError, match=r"A is on the device \w+:?1, but b is on \w+:?0: move"):
        lsqr(matrix, jnp.asarray(B))


if __name__ == "__main__":
    warnings.simplefilter("error")
    check_one_device_of_several()
    for axis_type in (AxisType.Auto, AxisType.Explicit):
        check_sharded(axis_type, Path(sys.argv[1]))
    print("passed")
