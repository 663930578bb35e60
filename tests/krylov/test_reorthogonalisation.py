"""Keeping each new v orthogonal to the first ones, or to the most recent."""

import copy
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from ill_posed import ill_posed
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    assert_described,
    count_products,
    drive,
    each_damped,
    each_solver,
    each_two_pass,
    galahad,
    gradient_norm,
    make,
    norm,
    random_problem,
    serve,
    solved,
    tight,
)

from lsqsolve import LSQR, LSTR, Action, Operator, lsqr, run
from lsqsolve.krylov._auto_reorth import AutoReorthPolicy
from lsqsolve.krylov._column import Column
from lsqsolve.spaces._numpy import numpy_vectors

each_way = pytest.mark.parametrize("way", ["reorthogonalise", "local_size"])


def hilbert():
    return scipy.linalg.hilbert(50), np.cos(np.arange(50.0))


def with_spectrum(sizes):
    return scipy.sparse.diags_array(sizes).tocsr(), np.cos(np.arange(len(sizes), dtype=float))


def as_operator(A):
    return Operator(A.shape, A.__matmul__, A.T.__matmul__)


@each_solver
@pytest.mark.parametrize("dtype", "fdFD")
def test_each_v_is_orthogonal_to_the_first(kind, dtype):
    A, b = random_problem(60, 40, dtype)
    A = A * np.logspace(0, -2, 40, dtype=A.real.dtype)
    options = {LSTR: {"radius": 100}}.get(kind, {})
    solver, seen = make(kind, b, 40, reorthogonalise=15, **options), []
    while solver.step():
        if solver.action is Action.FORWARD:
            seen.append(solver.v / norm(solver.v))
        serve(solver, A, b)
    V = np.array(seen[:25])
    assert abs(V[:15].conj() @ V.T - np.eye(15, len(V))).max() < 30 * np.finfo(dtype).eps
    assert_close(solver.x, Oracle(A, b).solve(**SOLVERS[kind] | options), 1e-3)


@each_solver
@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize("extra", [0, 45])
def test_the_gradient_is_true_past_the_first_vectors(kind, dtype, extra):
    A, b = random_problem(150, 100, dtype)
    A = A * np.logspace(0, -4, 100)
    options = {"radius": 3e3} if kind is LSTR else {"sigma": 1e-9} if SOLVERS[kind] else {}
    options |= {"extra_vectors": extra} if options else {}
    for itmax in (40, 60, 90):
        solver = solved(kind, A, b, reorthogonalise=20, itmax=itmax, **options)
        true = gradient_norm(A, b, solver.x, solver.info.multiplier)
        if options:  # the landing adds the parts of two iterates, and so may overestimate
            assert true <= 1.2 * solver.info.grad_norm
        else:
            assert true == pytest.approx(solver.info.grad_norm, rel=1e-3)


@each_way
def test_a_second_round_when_alpha_is_tiny(way):
    A, b = hilbert()
    solver = solved(LSTR, A, b, radius=1e12, stop_relative=1e-12, **{way: 50})
    true = gradient_norm(A, b, solver.x, solver.info.multiplier)
    assert abs(true - solver.info.grad_norm) < 1e-3  # eps·‖A‖²‖x‖

    solver = solved(LSQR, A, b, damp=1e-3, itmin=50, **{way: 50})
    assert solver.info.converged
    assert solver.info.a_norm == pytest.approx(norm(A), rel=1e-3)
    assert_close(solver.x, Oracle(A, b).damped(1e-6), 1e-9)


@each_way
@each_damped
@pytest.mark.parametrize("n", [1, 6])
def test_an_operator_that_is_linear_only_over_the_reals(way, kind, n):
    M, N = (random_problem(n, n, "D", seed)[0] for seed in (1, 2))
    M, N = (np.eye(1), np.eye(1) / 2) if n == 1 else (M + 6 * np.eye(n), N)
    A = Operator(
        (n, n), lambda z: M @ z + N @ z.conj(), lambda z: M.conj().T @ z + N.T @ z.conj(), dtype="D"
    )
    x = np.arange(1, n + 1) * (1 + 1j)
    b = A.matvec(x)
    assert_close(run(kind(b, n, **{way: n}, **tight(kind)), A, b).x, x, 1e-11)


@each_two_pass
def test_the_second_pass_and_restarts_use_the_same_vectors(kind):
    A, b = galahad()
    solver = make(kind, b, 50, reorthogonalise=60)
    actions = drive(solver, A, b)
    assert Action.RESET not in actions
    assert count_products(actions) == 2 * solver.info.iter + 1
    harder = {"radius": 0.5} if kind is LSTR else {"sigma": 9.0}
    solver.restart(**harder)
    assert count_products(drive(solver, A, b)) == 0
    assert_close(solver.x, Oracle(A, b).solve(**harder), 1e-6)


@each_solver
@pytest.mark.parametrize("kept", [7, "auto"])
def test_a_copy_goes_on_with_the_same_bits(kind, kept):
    A, b = with_spectrum(np.r_[100, 70, 30, 10, np.linspace(0.03, 1, 2100)])
    options = {"radius": 300} if kind is LSTR else {"sigma": 1e-7} if SOLVERS[kind] else {}
    solver, copies = make(kind, b, len(b), reorthogonalise=kept, **options), []
    for step in range(10**4):
        if not solver.step():
            break
        serve(solver, A, b)
        if step in (2, 16, 190, 210):
            copies.append(copy.copy(solver))
    assert len(copies) == 4
    for other in copies:
        drive(other, A, b)
        assert_array_equal(other.x, solver.x)
    assert_described(solver.info, A, b, solver.x, grad_rtol=0.5)


@pytest.mark.parametrize("dtype", "fd")
def test_auto_saves_most_products_where_singular_values_converge(dtype):
    A, b = (x.astype(dtype) for x in with_spectrum(1 / np.arange(1.0, 3001)))
    plain, auto = (lsqr(as_operator(A), b, damp=1e-3, reorthogonalise=k) for k in (0, "auto"))
    assert auto.info.products < plain.info.products / 3
    assert_close(auto.x, b * A.diagonal() / (A.diagonal() ** 2 + 1e-6), 1e-3)


def test_auto_gives_up_and_frees_its_vectors_where_it_cannot_pay():
    A, b = with_spectrum(np.linspace(0.02, 1, 20_000))
    tracemalloc.start()
    try:
        solver = solved(LSQR, A, b, reorthogonalise="auto", itmax=150)
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 6 * b.nbytes
    assert peak < 200 * b.nbytes
    assert_array_equal(solver.x, solved(LSQR, A, b, itmax=150).x)


def test_looking_ahead_ends_a_trial_sooner_and_never_changes_its_verdict():
    """The bidiagonals fall off at many rates, and some return to the top, as repeated values do."""
    rng, space, ends = np.random.default_rng(0), numpy_vectors(np.dtype(float)), []
    for _ in range(100):
        entries = np.exp(-np.arange(202) * 10 ** rng.uniform(-5, -2)) * rng.uniform(1, 1.01, 202)
        entries[rng.integers(100, 400) :][:1] = 2.0
        verdicts = []
        for early in (False, True):
            policy = AutoReorthPolicy(sketch=None, review_at=100, share=0.1, looks_ahead=early)
            for k, (beta, alpha) in enumerate(entries.reshape(-1, 2).tolist()):
                policy.observe(Column(vectors=space, k=k, beta=beta, alpha=alpha, v=None))
                if policy.is_due(k):
                    break
            verdicts.append(policy.worth_using(500))
        assert verdicts[0] == verdicts[1]
        ends.append((k, verdicts[0]))
    assert (100, 500) in ends
    assert sum(k <= 72 for k, _ in ends) > 30


def test_a_huge_number_costs_nothing():
    A, b, oracle = ill_posed("shaw", 60)
    solver = solved(LSQR, A, b, damp=1e-3, reorthogonalise=10**12)
    assert_allclose(solver.x, oracle.damped(1e-6), rtol=1e-4)


@pytest.mark.parametrize(
    ("value", "error"), [("full", ValueError), (True, TypeError), (-1, ValueError)]
)
def test_bad_values(value, error):
    with pytest.raises(error, match="reorthogonalise must be"):
        LSQR([1.0], 1, reorthogonalise=value)
