"""Driving a solver that already exists."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import (
    assert_close,
    each_solver,
    galahad,
    make,
    one_call,
    random_problem,
    scaling_name,
    serve,
    solved,
)

from lsqsolve import (
    Operator,
    run,
)


@each_solver
@pytest.mark.parametrize("done", [False, True])
@pytest.mark.parametrize("steps", range(1, 8))
@pytest.mark.parametrize("ambiguous", [False, True])
def test_run_finds_out_whether_the_pending_product_was_done(kind, done, steps, ambiguous):
    # In the second problem every α and β is 1, so no product changes the length of its vector.
    A, b = (np.eye(9, 8) + np.eye(9, 8, -1), 9 * np.eye(9)[0]) if ambiguous else galahad(8)
    solver = make(kind, b, 8)
    for step in range(steps):
        solver.step()
        if done or step < steps - 1:
            serve(solver, A, b)
    result = run(solver, Operator(A.shape, A.dot, A.T.dot), b)
    assert_array_equal(result.x, solved(kind, A, b).x)


@each_solver
def test_run_refuses_another_problem(kind):
    (A, b), w, name = random_problem(), np.linspace(1, 2, 30), scaling_name(kind)
    same = {"A": A, "b": b, "weights": w, name: np.tri(12)}
    result = one_call(kind, **same, callback=lambda solver: solver.stop())
    result.solver.resume()
    for change, message in [
        ({"weights": None}, "pass the same weights="),
        ({"weights": w[::-1]}, "pass the same weights="),
        ({name: None}, f"pass the same {name}="),
        ({name: np.tri(12).T}, f"pass the same {name}="),
        ({"b": -b}, "b is not"),
        ({"A": A[:, 1:], name: np.tri(11)}, "12 unknowns"),
    ]:
        with pytest.raises(ValueError, match=message):
            run(result.solver, **same | change)
    with pytest.raises(ValueError, match="leave weights= out"):
        run(solved(kind, A, b), A, b, weights=w)
    with pytest.raises(ValueError, match="weighted right-hand side"):
        run(make(kind, b, 12), A, b, weights=w)
    assert_close(run(make(kind, w * b, 12), **same).x, one_call(kind, **same).x, 1e-7)
    assert_close(run(result.solver, **same).x, one_call(kind, **same).x, 1e-7)
