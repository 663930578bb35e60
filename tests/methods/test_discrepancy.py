"""LSDP: the shortest x that fits to within the noise."""

import copy
import pickle

import numpy as np
import pytest
from ill_posed import KERNELS, ill_posed, problem_with
from numpy.testing import assert_array_equal
from problems import (
    Oracle,
    assert_close,
    assert_described,
    count_products,
    drive,
    galahad,
    norm,
    random_problem,
    serve,
)

from lsqsolve import LSDP, Action, Reason, Status, load, lsdp, lsqr

A, b = galahad()
LEAST = norm(A @ Oracle(A, b).damped() - b)


def solved(A, b, noise, **options):
    solver = LSDP(b, A.shape[1], noise=noise, **options)
    drive(solver, A, b, np.random.default_rng(0))
    return solver


@pytest.mark.parametrize("shape", [(30, 12), (12, 30), (20, 20)])
@pytest.mark.parametrize(("dtype", "tolerance"), [("d", 1e-6), ("D", 1e-6), ("f", 1e-3)])
@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
@pytest.mark.parametrize("extra_vectors", [0, 5, None])
def test_against_the_svd(shape, dtype, tolerance, share, extra_vectors):
    A, b = random_problem(*shape, dtype)
    least = norm(A @ Oracle(A, b).damped() - b)
    noise = least + share * (norm(b) - least)
    solver, (x, multiplier) = (
        solved(A, b, noise, extra_vectors=extra_vectors),
        Oracle(A, b).within_noise(noise),
    )
    assert solver.status is Status.CONVERGED
    assert_close(solver.x, x, tolerance)
    assert norm(A @ solver.x - b) == pytest.approx(noise, rel=tolerance)
    assert solver.info.multiplier == pytest.approx(multiplier, rel=10 * tolerance)
    assert solver.info.obj == solver.info.x_norm


@pytest.mark.parametrize("size", [1e-4, 1e-8, 1e-11])
def test_a_residual_far_below_b(size):
    A, b = random_problem(12, 30)
    solver = solved(A, b, size * norm(b))
    assert solver.info.converged
    assert solver.info.r_norm == pytest.approx(size * norm(b), rel=1e-6)
    assert norm(A @ solver.x - b) == pytest.approx(size * norm(b), rel=1e-3)


@pytest.mark.parametrize("factor", [1, 2])
def test_noise_as_large_as_b_gives_zero(factor):
    solver = solved(A, b, factor * 10.0)
    assert (solver.info.reason, solver.info.x_error) == (Reason.ZERO_SOLUTION, 0)
    assert not solver.x.any()
    assert_described(solver.info, A, b, solver.x)


@pytest.mark.parametrize("options", [{}, {"stop_relative": 0.1}])
@pytest.mark.parametrize("noise", [0, 0.999 * LEAST])
def test_infeasible(noise, options):
    solver = solved(A, b, noise, **options)
    assert (solver.status, solver.status.value) == (Status.INFEASIBLE, -5)
    assert solver.info.r_norm == pytest.approx(LEAST)
    assert_close(solver.x, Oracle(A, b).damped(), 1e-4)


def test_b_outside_the_range_is_infeasible():
    assert solved(np.eye(2, 1), np.array([0.0, 1]), 0.5).status is Status.INFEASIBLE


def test_no_noise_in_a_compatible_system():
    A, b = random_problem(12, 30)
    solver = solved(A, b, 0)
    assert solver.info.converged
    assert_close(solver.x, Oracle(A, b).damped(), 1e-13)


@pytest.mark.parametrize("extra_vectors", [0, None])
def test_restarts(extra_vectors):
    solver = solved(A, b, 7.0, extra_vectors=extra_vectors)
    for noise, status in [(9, 0), (6.6, 0), (1, -5), (8, 0), (20, 0), (6.55, 0)]:
        solver.restart(noise)
        products = count_products(drive(solver, A, b))
        assert solver.status == status
        assert_described(solver.info, A, b, solver.x)
        if LEAST < noise < 10:
            assert_close(solver.x, Oracle(A, b).within_noise(noise)[0], 1e-5)
        if extra_vectors is None and noise >= 8:
            assert products == 0


def test_copies_and_checkpoints_at_every_step(tmp_path):
    A, b = galahad(6)
    solver, others = LSDP(b, 6, noise=2.5), []
    while solver.step():
        serve(solver, A, b)
        solver.save(tmp_path / "solve.npz")
        others += [load(tmp_path / "solve.npz"), pickle.loads(pickle.dumps(solver))]
    for other in others:
        drive(other, A, b)
        assert_array_equal(other.x, solver.x)


def test_a_stop_delivers_what_info_described():
    solver = LSDP(b, 50, noise=7.0, itn_test=4)
    while solver.step():
        if solver.action is Action.TEST:
            stopped = copy.copy(solver)
            stopped.stop()
            drive(stopped, A, b)
            assert stopped.info.x_norm == pytest.approx(solver.info.x_norm, rel=1e-3)
            assert_described(stopped.info, A, b, stopped.x, rtol=1e-6, grad_rtol=0.05)
        serve(solver, A, b)


@pytest.mark.parametrize("name", KERNELS)
def test_it_costs_little_more_than_knowing_the_damping(name):
    for multiplier in (1e-3, 1e-7):
        A, b, oracle = ill_posed(name, 60)
        result = lsdp(A, b, **problem_with(multiplier, LSDP, A, b, oracle)[0])
        assert result.info.products <= 1.5 * lsqr(A, b, damp=multiplier**0.5).info.products
