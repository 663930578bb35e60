"""local_size and extra_vectors."""

import pytest
from numpy.testing import assert_array_equal
from problems import (
    count_products,
    drive,
    each_solver,
    each_two_pass,
    galahad,
    make,
    solved,
)

from lsqsolve import Action

A, b = galahad()


@each_solver
def test_local_reorthogonalisation(kind):
    counts = [solved(kind, A, b, local_size=size).info.iter for size in (0, 45, 10**9)]
    assert counts[0] > counts[1] >= counts[2] == 50


@each_two_pass
@pytest.mark.parametrize("local_size", [0, 7])
@pytest.mark.parametrize("stored", [1, 20, 58, 59, 10**9, None])
def test_stored_vectors_save_products_and_change_nothing(kind, stored, local_size):
    plain = solved(kind, A, b, local_size=local_size)
    solver, k = make(kind, b, 50, extra_vectors=stored, local_size=local_size), plain.info.iter
    actions = drive(solver, A, b)
    assert Action.RESET not in actions
    assert count_products(actions) == 2 * k + 1 + 2 * max(0, k - (stored or k))
    assert_array_equal(solver.x, plain.x)
