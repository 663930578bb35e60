"""BLLS as a step object, and all else that blls takes."""

import copy
import pickle

import numpy as np
import pytest
from bounded.test_answers import as_operator, direct, optimize, random_case
from numpy.testing import assert_allclose, assert_array_equal
from promises.pinned import FIXTURES

from lsqsolve import BLLS, Action, CheckpointError, Operator, Status, blls, load, lsqr, run

A, b, LOWER, UPPER = random_case("tall", 1)
(M, N), BOUNDS = A.shape, (LOWER, UPPER)


def serve(solver):
    if solver.action is Action.FORWARD:
        solver.u += A @ solver.v
    elif solver.action is Action.ADJOINT:
        solver.v += A.T @ solver.u


def finished(solver):
    while solver.step():
        serve(solver)
    return solver


def new(**options):
    return BLLS(b, N, bounds=BOUNDS, x0=UPPER + 1, damp=0.1, reorthogonalise=8, **options)


def test_a_copy_or_a_stop_between_any_two_steps_changes_no_bit(tmp_path):
    solver, expected = new(itn_test=3), finished(new())
    while solver.step():
        solver.save(tmp_path / "before.npz")
        stopped = copy.copy(solver)
        serve(solver)
        if solver.info.products % 5:  # which meets both kinds of product
            continue
        stopped.stop()
        assert stopped.step() is Action.DONE
        assert np.all((stopped.x >= LOWER) & (stopped.x <= UPPER))
        stopped.resume()
        for other in stopped, pickle.loads(pickle.dumps(solver)):
            assert finished(other).info == expected.info
        assert_array_equal(run(load(tmp_path / "before.npz"), as_operator(A), b).x, expected.x)
    assert solver.info == expected.info


def test_limits_can_be_raised_and_the_objective_never_rises():
    solver = finished(new(itmax=3, history=True))
    assert (solver.status, solver.info.iter) == (Status.ITERATION_LIMIT, 3)
    solver.resume(itmax=None)
    objectives = [info.obj for info in finished(solver).history]
    assert_array_equal(solver.x, finished(new()).x)
    assert len(objectives) == solver.info.iter
    assert np.all(np.diff(objectives) <= 1e-14 * objectives[0])


@pytest.mark.parametrize("precond", [None, "columns", -np.geomspace(0.3, 7, N)])
@pytest.mark.parametrize("penalty", [None, np.diff(np.eye(N), axis=0)])
def test_weights_damping_penalty_and_precond(penalty, precond):
    w, L = 1 + np.arange(M) % 3, np.eye(N) if penalty is None else penalty
    stacked = np.vstack([w[:, None] * A, 2 * L]), np.r_[w * b, np.zeros(len(L))]
    expected = direct(*stacked, LOWER, UPPER)
    factors = {"weights": w, "penalty": penalty, "precond": precond}
    result = blls(A, b, bounds=BOUNDS, damp=2, x0=UPPER, **factors)
    assert_allclose(result.x, expected, atol=1e-6)
    assert_array_equal(result.active, np.isclose(expected, UPPER) * 1 - np.isclose(expected, LOWER))
    assert_array_equal(result.active, (result.x == UPPER) * 1 - (result.x == LOWER))
    assert result.info.grad_norm < 1e-4
    result.solver.resume(atol=1e-12)
    assert_allclose(run(result.solver, A, b, **factors).x, expected, atol=1e-9)


def test_several_columns():
    B, damps = np.c_[b, -b, 2 * b, b[::-1], 0 * b], [0, 0, 1, 0, 0]
    results = blls(A, B, bounds=optimize.Bounds(LOWER, UPPER), damp=damps)
    for j, damp in enumerate(damps):
        alone = blls(A, B[:, j], bounds=BOUNDS, damp=damp)
        assert_allclose(results.x[:, j], alone.x, atol=1e-6)
        assert_array_equal(results.active[:, j], alone.active)


def test_bounds_in_the_shape_of_an_image():
    image, upper = np.arange(6.0).reshape(2, 3) - 1, np.array([[9, 9, 9], [1, 9, 9]])
    same = Operator((6, 6), np.copy, np.copy, in_shape=(2, 3), out_shape=(2, 3))
    result = blls(same, image, bounds=(0.5, upper))
    assert_allclose(result.x, image.clip(0.5, upper))
    assert result.active.tolist() == [[-1, -1, 0], [1, 0, 0]]


def test_a_checkpoint_is_resumed_but_not_with_other_bounds(tmp_path):
    path, operator = tmp_path / "solve.npz", as_operator(A)
    blls(
        operator, b, bounds=BOUNDS, checkpoint=path, callback=lambda s: s.info.iter < 3 or s.stop()
    )
    with pytest.raises(CheckpointError, match="other bounds"):
        blls(operator, b, bounds=(LOWER, UPPER + 1), checkpoint=path)
    seen = []
    result = blls(operator, b, bounds=BOUNDS, checkpoint=path, callback=seen.append)
    assert len(seen) == result.info.iter - 3
    assert_array_equal(result.x, blls(operator, b, bounds=BOUNDS).x)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"b": 1j * b}, TypeError, "bounds need a real x"),
        ({"bounds": (1, 0)}, ValueError, "lies between"),
        ({"bounds": (0, np.nan)}, ValueError, "is NaN"),
        ({"bounds": None}, TypeError, "one pair"),
        ({"x0": np.full(N, np.nan)}, ValueError, "x0"),
        ({"precond": np.eye(N)}, ValueError, "with bounds, precond must be a vector"),
        ({"covariance": True}, TypeError, "no option 'covariance'"),
    ],
)
def test_bad_arguments(changes, error, message):
    arguments = {"b": b, "bounds": BOUNDS} | changes
    with pytest.raises(error, match=message):
        blls(A, **arguments)
    if "precond" not in changes:
        with pytest.raises(error, match=message):
            BLLS(n=N, **arguments)


def test_other_solvers_point_here():
    with pytest.raises(TypeError, match="use blls"):
        lsqr(A, b, bounds=BOUNDS)


def test_a_pinned_checkpoint_goes_on():
    """It was saved at an ADJOINT, after its sketch had filled once. It is never made again."""
    d = np.arange(1.0, 21)
    solver = load(FIXTURES / "blls.npz")
    assert (solver.info.iter, solver.action) == (9, Action.ADJOINT)
    expected = (d * np.cos(d) / (d * d + 0.25)).clip(-0.1, 0.05)
    assert_allclose(run(solver, np.diag(d), np.cos(d)).x, expected, atol=1e-6)
