"""A Recycler saves products, and leaves x as it would be without one."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from problems import assert_close, norm, random_problem
from scipy.sparse.linalg import aslinearoperator

from lsqsolve import (
    LSMR,
    LSQR,
    LSTR,
    Action,
    ConvergenceWarning,
    Operator,
    ProtocolError,
    Recycler,
    load,
    lsmr,
    lsqr,
    lstr,
    run,
)

SHAPES = {"tall": (120, 60, 60), "wide": (50, 90, 50), "deficient": (120, 60, 45)}
each_shape = pytest.mark.parametrize("shape", SHAPES)


def graded(shape="tall", condition=1e3, dtype=float, seed=0):
    m, n, rank = SHAPES[shape]
    wide = complex if np.dtype(dtype).kind == "c" else float
    U, V = (np.linalg.qr(random_problem(k, rank, wide, seed + k)[0])[0] for k in (m, n))
    return U * np.geomspace(1, 1 / condition, rank) @ V.conj().T


def side(A, seed):
    return random_problem(len(A), 1, A.dtype, seed)[1]


def shortest(A, b):
    return np.linalg.pinv(A, 1e-12) @ b


def taught(A, **options):
    P = Recycler()
    return P, lsqr(A, side(A, 99), precond=P, **options).info.products


def looped(A, b, P, kind=LSQR, **options):
    solver = kind(b, A.shape[1], reorthogonalise="auto", **options)
    while solver.step():
        if solver.action is Action.FORWARD:
            solver.u += A @ (P @ solver.v)
        else:
            solver.v += P.H @ (A.conj().T @ solver.u)
    x = P @ solver.x
    P.learn(solver)
    return x, solver


@each_shape
@pytest.mark.parametrize("dtype", ["float64", "complex128", "float32"])
@pytest.mark.parametrize("method", [lsqr, lsmr])
def test_later_solves_are_cheaper_and_give_the_shortest_x(shape, dtype, method):
    is_single = dtype == "float32"
    A, P, products = graded(shape, 30 if is_single else 1e3, dtype), Recycler(), []
    for seed in range(4):
        b = side(A, seed)
        result = method(aslinearoperator(A.astype(dtype)), b.astype(dtype), precond=P)
        assert_close(result.x, shortest(A, b), 1e-3 if is_single else 1e-6)
        products.append(result.info.products)
    assert max(products[1:]) < products[0] / 3


@pytest.mark.parametrize("penalty", [None, np.diff(np.eye(60), axis=0)])
@pytest.mark.parametrize("x0", [None, np.ones(60)])
def test_with_weights_that_drift_and_damping(penalty, x0):
    A, P, products = graded("deficient"), Recycler(), []
    for seed in range(4):
        b, w = side(A, seed), 1 + 0.03 * np.random.default_rng(seed).standard_normal(120)
        result = lsqr(A, b, weights=w, damp=0.01, penalty=penalty, x0=x0, precond=P)
        L = 0.01 * (np.eye(60) if penalty is None else penalty)
        assert_close(result.x, shortest(np.r_[w[:, None] * A, L], np.r_[w * b, 0 * L[:, 0]]), 1e-5)
        products.append(result.info.products)
    assert max(products[1:]) < products[0] / 2


def test_it_learns_with_no_product_and_counts_those_of_its_checks():
    A, calls = graded(), []
    operator = Operator(A.shape, *(lambda x, M=M: calls.append(1) or M @ x for M in (A, A.T)))
    plain, P = lsqr(operator, side(A, 0), verify=False), Recycler()
    assert_array_equal(lsqr(operator, side(A, 0), verify=False, precond=P).x, plain.x)
    assert len(calls) == 2 * plain.info.products
    for weights in None, np.linspace(1, 1.1, 120):
        calls.clear()
        products = lsqr(operator, side(A, 1), precond=P, weights=weights).info.products
        assert 3 <= len(calls) - products <= 4  # the recheck's, and one to know A


def without_row(A):
    return A * (np.arange(len(A)) != 7)[:, None]


CHANGES = {
    "a row goes": without_row,
    "a column goes": lambda A: without_row(A.T).T,
    "the columns are rescaled": lambda A: A * np.linspace(1, 1.05, A.shape[1]),
    "a slight tilt": lambda A: A @ (np.eye(A.shape[1]) + 1e-6 * np.eye(A.shape[1], k=1)),
    "another matrix": lambda A: A[::-1, ::-1],
}


@each_shape
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_null_space_that_moves_does_not_change_x(shape, change, dtype):
    A = graded(shape, 30 if dtype == "float32" else 1e3)
    (P, _), A = taught(A.astype(dtype)), CHANGES[change](A)
    for b in A @ np.ones(A.shape[1]), side(A, 1):
        x = lsqr(A.astype(dtype), b.astype(dtype), precond=copy.copy(P)).x
        assert_close(x, shortest(A, b), 2e-3)


@pytest.mark.parametrize("shape", ["wide", "deficient"])
def test_rounding_in_single_precision_does_not_lead_into_the_null_space(shape):
    A, P = graded(shape, 2e3), Recycler()
    for seed in range(3):
        b = A @ side(A.T, seed)
        x = lsqr(A.astype("float32"), b.astype("float32"), precond=P).x
        assert_close(x, shortest(A, b), 2e-3)


@pytest.mark.parametrize("condition", [1e5, 3e6, 1e8, 1e10])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_x_is_accurate_though_the_preconditioner_magnifies_the_error_in_y(condition, noise):
    A, P = graded(condition=condition), Recycler()
    for seed in 0, 0, 1, 2:
        b = A @ side(A.T, seed) + noise * side(A, seed)
        assert_close(lsqr(A, b, precond=P, conlim=0).x, np.linalg.lstsq(A, b, 0)[0], 1e-4)


def test_a_tolerance_that_the_preconditioner_cannot_meet_is_met_without_it():
    A, P = graded("wide", 2e6), Recycler()
    for seed in range(2):
        b = side(A, seed)
        x = lsqr(A, b, precond=P, atol=1e-14, btol=1e-14).x
        assert norm(A @ x - b) < 1e-13 * norm(x)


def test_a_step_loop_warns_where_the_error_in_y_is_magnified():
    A, P = graded(condition=2e7), Recycler()
    lsqr(A, side(A, 0), precond=P, conlim=0)
    A, xs = np.linspace(1, 2, 120)[:, None] * A, np.linalg.svd(A)[2][:4]
    # Rounding decides whether a solve takes the one more iteration that makes its x accurate.
    with pytest.warns(RuntimeWarning, match="atol=0") as caught:
        errors = [np.linalg.norm(looped(A, A @ x, copy.copy(P))[0] - x) for x in xs]
    assert sum(error > 1e-3 for error in errors) <= len(caught)
    x = xs[0]
    # For so smooth a b, rounding under P goes with eps·condition², and lsqr does without P.
    assert_close(looped(A, A @ x, copy.copy(P), atol=0, btol=0)[0], x, 2e-3)
    assert_close(lsqr(A, A @ x, precond=P, conlim=0).x, lsqr(A, A @ x, conlim=0).x, 1e-6)


def test_a_condition_limit_is_still_met_where_it_would_be():
    A = graded(condition=1e4)
    P, _ = taught(A)
    with pytest.warns(ConvergenceWarning, match="conlim"):
        assert not lsqr(A, side(A, 0), precond=P, conlim=1e3).converged


def test_it_forgets_and_learns_the_new_matrix():
    (P, first), A = taught(graded()), graded(seed=1)
    products = [lsqr(A, side(A, seed), precond=P).info.products for seed in range(2)]
    assert products[0] <= first + 5
    assert products[1] < first / 3


def test_a_spectrum_without_gaps_is_left_alone():
    A, P = sp.diags_array(np.linspace(1, 20, 6000)), Recycler()
    lsqr(A, np.ones(6000), precond=P)
    assert repr(P) == "<Recycler of 0 vectors>"


HOPELESS = {
    "a good condition": lambda seed: sp.diags_array(np.linspace(1, 1.2, 500)),
    "unrelated matrices": lambda seed: graded(seed=seed),
    "a moving null space": lambda seed: graded("wide", 30) * (1 + side(np.ones(90), seed) / 200),
}


@pytest.mark.parametrize("case", HOPELESS)
def test_where_it_cannot_help_it_costs_little(case):
    P, spent, plain = Recycler(), 0, 0
    for seed in range(20):
        A = HOPELESS[case](seed)
        b = side(np.ones(A.shape[0]), seed)
        spent += lsqr(aslinearoperator(A), b, precond=P).info.products
        plain += lsqr(aslinearoperator(A), b).info.products
    assert spent < 1.05 * plain


@pytest.mark.parametrize("memory", [100, 2e4])
def test_it_keeps_within_its_memory(memory):
    A, P = graded(), Recycler(memory)
    for seed in range(4):
        assert_close(lsqr(A, side(A, seed), precond=P).x, shortest(A, side(A, seed)), 1e-6)
        assert 0.9 * memory < len(pickle.dumps(P)) < memory + 2500  # what frames the arrays


def test_several_columns():
    A, P = graded("deficient"), Recycler()
    B = np.c_[np.zeros(120), random_problem(120, 4)[0]]
    first, second = lsqr(A, B, precond=P), lsqr(A, B[::-1], precond=P, damp=[0, 0, 0, 0, 0.002])
    assert_close(second.x[:, :4], shortest(A, B[::-1, :4]), 1e-6)
    assert_close(
        second.x[:, 4], np.linalg.solve(A.T @ A + 4e-6 * np.eye(60), A.T @ B[::-1, 4]), 1e-5
    )
    assert second[2].info.products < first[2].info.products / 3


@pytest.mark.parametrize("kind", [LSQR, LSMR])
@pytest.mark.parametrize("dtype", [float, complex])
def test_in_a_step_loop(kind, dtype):
    A, P = graded("deficient", dtype=dtype), Recycler()
    _, first = looped(A, side(A, 0), P, kind)
    x, second = looped(A, side(A, 1), P, kind)
    assert_close(x, shortest(A, side(A, 1)), 1e-6)
    assert second.info.products < first.info.products / 5
    assert lsqr(A, side(A, 2), precond=P).info.products < first.info.products / 3
    with pytest.raises(ProtocolError, match="before you call it"):
        P @ second.x


def test_a_step_loop_warns_that_it_cannot_check_a_wide_matrix():
    A, P = graded("wide"), Recycler()
    looped(A, side(A, 0), P)
    with pytest.warns(RuntimeWarning, match="null space"):
        looped(A, side(A, 1), P)


def test_a_step_loop_forgets_too():
    (P, _), A = taught(graded()), graded(seed=1)
    looped(A, side(A, 0), P)
    assert_array_equal(P @ np.ones(60), np.ones(60))


def test_a_pickle_goes_on_as_the_original_does():
    A = graded(dtype=complex)
    P, _ = taught(A)
    copied = pickle.loads(pickle.dumps(P))
    for seed in range(2):
        one, other = (lsqr(A, side(A, seed), precond=each) for each in (P, copied))
        assert_array_equal(one.x, other.x)
        assert one.info.products == other.info.products


@pytest.mark.parametrize("is_taught", [False, True])
def test_a_checkpoint_holds_the_preconditioner(tmp_path, is_taught):
    A, path, options = graded(), tmp_path / "solve.npz", {"damp": 1e-3}
    P, b = taught(1.01 * A[::-1], itmax=1000)[0] if is_taught else Recycler(), side(A, 0)
    options["weights"] = np.linspace(1, 1.3, 120)
    whole = lsqr(A, b, precond=copy.copy(P), **options)
    stop = {"callback": lambda solver: solver.info.iter == 3 and solver.stop()}
    assert not lsqr(A, b, precond=P, checkpoint=path, **stop, **options).converged
    solver = load(path)
    solver.resume()
    assert_array_equal(run(solver, A, b, precond=P, weights=options["weights"]).x, whole.x)
    for recycler in Recycler(), P:  # the second finds the solve finished
        assert_array_equal(lsqr(A, b, precond=recycler, checkpoint=path, **options).x, whole.x)
        assert lsqr(A, -b, precond=recycler, **options).info.iter < 15


@pytest.mark.parametrize("library", ["torch", "jax.numpy", "array_api_strict"])
def test_other_libraries(library):
    pytest.importorskip("array_api_compat")
    xp, A, P = pytest.importorskip(library), graded("deficient", 30), Recycler()
    products, matrix = [], xp.asarray(A.astype("float32"))
    for seed in range(3):
        result = lsqr(matrix, xp.asarray(side(A, seed).astype("float32")), precond=P)
        assert_close(np.from_dlpack(result.x), shortest(A, side(A, seed)), 1e-3)
        products.append(result.info.products)
        P = copy.copy(P)
    assert max(products[1:]) < products[0] / 3
    assert_close(lsqr(A, side(A, 0), precond=P).x, shortest(A, side(A, 0)), 1e-6)


def test_mistakes_are_named():
    A = graded()
    (P, _), b = taught(A), side(A, 0)
    with pytest.raises(ValueError, match="learnt from 60 unknowns, but this problem has 59"):
        lsqr(A[:, 1:], b, precond=P)
    with pytest.raises(ValueError, match=r"must have shape \(60,\)"):
        P @ np.ones(59)
    with pytest.raises(TypeError, match="learnt in float64"):
        P @ np.ones(60, "float32")
    with pytest.raises(TypeError, match="cannot be inverse_scale"):
        lstr(A, b, radius=1, inverse_scale=P)
    with pytest.raises(ValueError, match="xtol and wantse"):
        lsqr(A, b, damp=1, xtol=1e-6, precond=Recycler())
    with pytest.raises(TypeError, match="LSQR or an LSMR"):
        P.learn(LSTR(b, 60, radius=1))
    with pytest.raises(ProtocolError, match="finished solver"):
        P.learn(LSQR(b, 60))
    with pytest.raises(ValueError, match='reorthogonalise="auto"'):
        P.learn(run(LSQR(b, 60), A, b).solver)
    with pytest.raises(ValueError, match="stack the damping"):
        P.learn(lsqr(A, b, damp=1).solver)
    with pytest.raises(ValueError, match="memory must be above 0"):
        Recycler(0)
    assert norm(P @ np.ones(60) - 1) > 1  # nothing was lost
