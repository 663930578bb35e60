"""The vector that a product reads can be kept near unit length, which changes no result."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import each_damped, each_solver, make, norm, random_problem, serve, unconstrained

from lsqsolve import LSTR, Action


def lengths_read(solver, A, b):
    lengths = []
    while solver.step():
        if solver.action in (Action.FORWARD, Action.ADJOINT):
            read = solver.v if solver.action is Action.FORWARD else solver.u
            lengths.append(norm(read.astype("D")))
        serve(solver, A, b)
    return np.array(lengths)


def check(kind, A, b, **options):
    plain, unit = (make(kind, b, A.shape[1], unit_vectors=x, **options) for x in (None, True))
    assert abs(np.log2(lengths_read(plain, A, b))).max() > 1
    assert abs(np.log2(lengths_read(unit, A, b))).max() < 1
    assert_array_equal(unit.x, plain.x)
    assert unit.info == plain.info


@each_solver
@pytest.mark.parametrize(("dtype", "size"), [("d", 1e-100), ("d", 1e6), ("F", 1e-6), ("f", 1e10)])
def test_lengths_and_bits(kind, dtype, size):
    A, b = random_problem(dtype=dtype)
    check(kind, size * A, b, **unconstrained(kind, 1 / size))


@pytest.mark.parametrize("extra_vectors", [0, 4])
def test_in_a_second_pass(extra_vectors):
    A, b = random_problem()
    check(LSTR, 1e4 * A, b, radius=1e-4, extra_vectors=extra_vectors)


@each_damped
@pytest.mark.parametrize("damp", [0, 3e4])
def test_with_a_guess(kind, damp):
    A, b = random_problem()
    check(kind, 1e4 * A, b, x0=np.full(12, 1e-4), damp=damp)


@each_damped
def test_u_kept_is_false_when_u_was_scaled(kind):
    A, b = random_problem()
    solver, left, answers = make(kind, b, 12, unit_vectors=True), None, set()
    while solver.step():
        if solver.action is Action.ADJOINT and left is not None:
            assert solver.u_kept == np.array_equal(solver.u, left)
            answers.add(solver.u_kept)
        serve(solver, A, b)
        left = solver.u.copy()
    assert False in answers
