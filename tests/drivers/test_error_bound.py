"""x_error and xtol speak of the caller's x, whatever the solver works on."""

import numpy as np
import pytest
from problems import (
    SOLVERS,
    Oracle,
    each_damped,
    each_solver,
    norm,
    one_call,
    random_problem,
    scaling_name,
    tight,
)

from lsqsolve import (
    LSMR,
    LSQR,
    lsqr,
    run,
)


def cases(kind, seed):
    """Yield the keywords of a problem, and its solution."""
    rng = np.random.default_rng(seed)
    A, b = random_problem(seed=seed)
    if seed % 2:
        A[:, 0] = A[:, 1]
    w, p, L = (10.0 ** rng.uniform(-2, 2) * rng.uniform(1, 4, size) for size in (30, 12, 12))
    given = {"A": A, "b": b, "weights": w, "least_singular_value": Oracle(A, b).s[-1]}
    WA, name = w[:, None] * A, scaling_name(kind)
    yield given, Oracle(WA, w * b).solve(**SOLVERS[kind])
    yield given | {name: p}, p * Oracle(WA * p, w * b).solve(**SOLVERS[kind])
    if kind in (LSQR, LSMR):
        damp = w[0]
        given |= {"damp": damp, "precond": p, "x0": rng.standard_normal(12)}
        yield given, Oracle(WA, w * b).solve(damp)
        stacked = Oracle(np.vstack([WA, damp * np.diag(L / L[0])]), np.r_[w * b, np.zeros(12)])
        yield given | {"penalty": L / L[0]}, stacked.solve()


@each_solver
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_at_every_iteration(kind, seed):
    for given, exact in cases(kind, seed):
        for k in (1, 3, 8, 12, 99):
            result = one_call(kind, **given, callback=lambda s, k=k: s.info.iter == k and s.stop())
            assert norm(result.x - exact) <= result.info.x_error < np.inf


@each_solver
@pytest.mark.parametrize("seed", range(4))
def test_xtol(kind, seed):
    for given, exact in cases(kind, seed):
        result = one_call(kind, **given, **dict.fromkeys(tight(kind), 0.1), xtol=1e-5)
        assert norm(result.x - exact) <= result.info.x_error <= 1e-5 * norm(result.x)


@pytest.mark.parametrize(
    ("culprit", "given"),
    [
        ("precond", {"precond": np.tri(12), "damp": 1}),
        ("penalty", {"penalty": np.arange(12), "damp": 1}),
        ("penalty", {"penalty": np.tri(12), "damp": 1}),
        ("weights", {"weights": np.arange(30)}),
        ("weights", {"weights": np.tri(30)}),
    ],
)
def test_where_no_bound_is_left(culprit, given):
    A, b = random_problem()
    assert lsqr(A, b, least_singular_value=1, **given).info.x_error == np.inf
    with pytest.raises(ValueError, match=f"unless {culprit} is a vector without zeros"):
        lsqr(A, b, least_singular_value=1, xtol=1e-3, **given)


def test_run_translates_the_bound_of_a_new_solver():
    (A, b), w = random_problem(), np.full(30, 1e-3)
    solver = LSQR(w * b, 12, least_singular_value=Oracle(A, b).s[-1])
    result = run(solver, A, b, weights=w, callback=lambda solver: solver.stop())
    assert norm(result.x - Oracle(A, b).solve()) <= result.info.x_error < np.inf


@each_damped
@pytest.mark.parametrize("columns", [1, 2])
def test_xtol_with_columns_of_very_different_lengths(kind, columns):
    A, b = random_problem()
    A *= np.logspace(0, 5, 12)
    x = Oracle(A, b).solve(0.3)
    found = one_call(kind, A, np.outer(b, np.ones(columns)), damp=0.3, precond="columns", xtol=1e-5)
    for result in found if columns > 1 else [found]:
        assert norm(result.x - x) <= result.info.x_error <= 1e-5 * norm(result.x)
