"""precond="auto" and "cholesky", judged by x against the SVD."""

import subprocess
import sys
import tracemalloc
from itertools import permutations

import numpy as np
import pytest
import scipy.sparse as sp
from problems import assert_close
from scipy.sparse.linalg import aslinearoperator
from spaces.backends import Jax, Strict, Torch, opened

from lsqsolve import LSQR, ConvergenceWarning, Status, autodiff, load, lsmr, lsqr, lstr, run

each_word = pytest.mark.parametrize("word", ["auto", "cholesky"])


def gaussian(*shape, dtype="d", seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return real + 1j * imaginary if dtype in "FD" else real


def graded(m, n, condition, rank=None, dtype="d"):
    rank = rank or min(m, n)
    U, V = (np.linalg.qr(gaussian(k, rank, dtype=dtype, seed=k))[0] for k in (m, n))
    return U * np.geomspace(1, 1 / condition, rank) @ V.conj().T


def shortest(A, b, damp=0.0, cutoff=1e-14):
    U, s, Vh = np.linalg.svd(A.toarray() if sp.issparse(A) else A, full_matrices=False)
    kept = s > cutoff * s[0]
    return Vh[kept].conj().T @ (s / (s * s + damp * damp) * (b.T @ U.conj()))[..., kept].T


def dummies(m=1500, groups=(150, 20)):
    rng = np.random.default_rng(0)
    parts = [sp.eye_array(k, format="csr")[rng.integers(0, k, m)] for k in groups]
    return sp.csr_array(sp.hstack([np.ones((m, 1)), *parts]))


def second_differences(n):
    return sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n), format="csr")


@each_word
@pytest.mark.parametrize("shape", [(120, 40, None), (120, 40, 30), (40, 120, None), (40, 120, 30)])
@pytest.mark.parametrize(
    ("dtype", "condition", "accuracy"),
    [("d", 1e6, 1e-7), ("d", 1e11, 1e-3), ("D", 1e9, 1e-5), ("f", 3e3, 3e-3), ("F", 1e2, 1e-3)],
)
@pytest.mark.parametrize("case", ["misfit", "fit", "damped"])
def test_dense(word, shape, dtype, condition, accuracy, case):
    (m, n, rank), damp = shape, (case == "damped") * 3 / condition
    A = graded(m, n, condition, rank, dtype)
    b = A @ gaussian(n) if case == "fit" else gaussian(m, dtype=dtype)
    if case == "damped":  # with a large residual, the null space makes such a problem ill-posed
        b = A @ shortest(A, b)
    result = lsqr(A.astype(dtype), b.astype(dtype), damp=damp, precond=word)
    assert (result.converged, result.x.dtype) == (True, dtype)
    # Damped, it may converge before any factorisation, and then has the default's accuracy.
    assert_close(result.x, shortest(A, b, damp), 3e-3 if damp and word == "auto" else accuracy)


STEP_AND_EYE = sp.eye_array(16, 15) - sp.eye_array(16, 15, k=-1), sp.eye_array(16)
SPARSE = {
    "dummies": dummies,
    "dummies and an income": lambda: sp.hstack([dummies(), 1e7 * gaussian(1500, 1, seed=1)]),
    "an empty column": lambda: sp.hstack([dummies()[:, 2:-1], sp.csr_array((1500, 1))]),
    "wide dummies": lambda: dummies().T,
    "the divergence on a grid": lambda: sp.hstack(
        [sp.kron(*p) for p in permutations(STEP_AND_EYE)]
    ),
    "complex": lambda: dummies().multiply(np.exp(1j * np.arange(171))),
    "wide differences": lambda: second_differences(200),
    "tall differences": lambda: second_differences(200).T,
}


@each_word
@pytest.mark.parametrize("name", SPARSE)
@pytest.mark.parametrize(("solve", "damp"), [(lsqr, 0.0), (lsmr, 1e-3)])
def test_sparse(word, name, solve, damp):
    A = SPARSE[name]()
    b = gaussian(A.shape[0], dtype="D" if "differences" in name else "d", seed=2)
    result = solve(A, b, damp=damp, precond=word)
    assert_close(result.x, shortest(A, b, damp), 1e-5)
    assert word == "auto" or result.info.iter < 12


@pytest.mark.parametrize("dtype", "fd")
def test_a_start_at_the_solution_does_not_drift_into_the_null_space(dtype):
    A, b = dummies(), gaussian(1500)
    x, accuracy = shortest(A, b), 1e-3 if dtype == "f" else 1e-7
    A, b, r = A.astype(dtype), b.astype(dtype), (b - A @ x).astype(dtype)
    assert_close(lsqr(A, b, x0=x.astype(dtype), precond="cholesky").x, x, accuracy)
    assert_close(lsqr(A, b, atol=0, btol=0, precond="cholesky").x, x, accuracy)
    assert np.linalg.norm(lsqr(A, r, precond="cholesky").x) < accuracy


@each_word
@pytest.mark.parametrize("form", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("shape", [(60, 20), (20, 60)])
@pytest.mark.parametrize("damp", [0.0, 1e-2])
def test_a_guess_keeps_its_null_part_unless_there_is_damping(word, form, shape, damp):
    A, b, x0 = graded(*shape, 1e3, 15), gaussian(shape[0]), gaussian(shape[1], seed=1)
    x = shortest(A, b, damp) + (0 if damp else x0 - shortest(A, A @ x0))
    assert_close(lsqr(form(A), b, x0=x0, damp=damp, precond=word).x, x, 1e-5)


@each_word
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("W", [np.geomspace(1, 1e3, 90), np.tri(90)])
def test_weights_and_a_penalty(word, form, W):
    A, b, L = graded(90, 30, 1e5), gaussian(90), second_differences(30)
    weigh = np.diag(W) if W.ndim == 1 else W
    x = shortest(np.vstack([weigh @ A, 1e-3 * L.toarray()]), np.r_[weigh @ b, np.zeros(28)])
    assert_close(lsqr(form(A), b, weights=W, penalty=L, damp=1e-3, precond=word).x, x, 1e-6)


@each_word
def test_the_columns_of_b_share_a_factor_for_each_damp(word, monkeypatch):
    A, B, damps, calls = graded(300, 100, 1e6), gaussian(300, 5), [0, 0, 1e-4, 0, 1e-4], []
    cholesky = np.linalg.cholesky
    monkeypatch.setattr(np.linalg, "cholesky", lambda G, **k: calls.append(1) or cholesky(G, **k))
    X = lsqr(A, B, damp=damps, precond=word).x
    assert len(calls) == 2
    for j, damp in enumerate(damps):
        assert_close(X[:, j], shortest(A, B[:, j], damp), 1e-8)


def test_auto_does_not_factorise_what_converges_soon_or_is_an_operator():
    A, b = gaussian(3000, 400), gaussian(3000, seed=1)
    A = np.linalg.qr(A)[0] * np.linspace(1, 1.1, 400)
    for each in A, aslinearoperator(graded(3000, 20, 1e4)):
        auto, plain = lsqr(each, b, precond="auto"), lsqr(each, b)
        assert auto.info == plain.info
        auto.solver.resume(atol=1e-14)  # the limit at which it would have looked again is gone
        assert run(auto.solver, each, b, precond="auto").converged


def test_auto_scales_uneven_columns_only_if_the_rank_is_full():
    rng = np.random.default_rng(0)
    A = sp.random_array((4000, 1300), density=0.006, random_state=rng, data_sampler=rng.normal)
    A, x = sp.csr_array(A * np.geomspace(1, 20, 1300)), gaussian(1300)
    result = lsqr(A, A @ x, precond="auto")
    assert result.info.iter < lsqr(A, A @ x).info.iter / 3
    assert_close(result.x, x, 1e-5)
    twice = lsqr(sp.hstack([A, 3 * A[:, [0]]]), A @ x, precond="auto").x
    assert_close(twice, np.r_[x[0] / 10, x[1:], 3 * x[0] / 10], 1e-5)


def test_auto_goes_on_without_a_factor_that_would_not_fit():
    n, rng = 40_000, np.random.default_rng(0)
    places = np.tile(np.arange(n), 3), np.r_[np.arange(n), rng.integers(0, n, 2 * n)]
    A = sp.csr_array((np.repeat([2.05, 1.0, 1.0], n), places))
    tracemalloc.start()
    with pytest.warns(ConvergenceWarning) as caught:
        lsqr(A, gaussian(n), precond="auto", itmax=6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 << 20
    assert '"auto"' not in str(caught[0].message)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("condition", "options"), [(1e9, {}), (1e3, {"itmax": 16})])
def test_the_warnings_suggest_auto_and_it_works(form, condition, options):
    A, b = graded(200, 50, condition), gaussian(200)
    with pytest.warns(ConvergenceWarning, match='precond="auto"'):
        lsqr(form(A), b, **options)
    result = lsqr(form(A), b, precond="auto", **options)
    assert_close(result.x, shortest(A, b), 1e-5)
    assert result.info.iter <= options.get("itmax", 100)


@each_word
@pytest.mark.parametrize("rank", [None, 30])
def test_it_warns_beyond_the_precision(word, rank):
    A = graded(120, 40, 1e8, rank)
    with pytest.warns(ConvergenceWarning, match="double precision"):
        lsqr(A.astype("f"), (A @ gaussian(40)).astype("f"), precond=word)


@each_word
def test_counts_and_history_run_through_the_stages(word):
    seen = []
    result = lsqr(
        graded(90, 30, 1e9), gaussian(90), precond=word, history=True, callback=seen.append
    )
    assert [info.iter for info in result.history] == list(range(1, result.info.iter + 1))
    assert len(seen) == result.info.iter < result.info.products / 2


@each_word
@pytest.mark.parametrize(
    "A", [graded(60, 20, 1e9), graded(20, 60, 1e3), dummies(), graded(60, 20, 9, 7)]
)
@pytest.mark.parametrize("left", [0, 1, 3])
def test_a_stopped_solve_goes_on_from_any_stage(word, A, left, tmp_path):
    b, path, seen = gaussian(A.shape[0]), tmp_path / "solve", []
    whole = lsqr(A, b, precond=word)

    def stop(solver):
        seen.append(solver)
        if len(seen) == max(1, whole.info.iter - left):
            solver.stop()

    lsqr(A, b, precond=word, checkpoint=path, callback=stop)
    assert run(load(path), A, b, precond=word).status in (Status.STOPPED, Status.CONVERGED)
    for _ in range(2):
        assert_close(lsqr(A, b, precond=word, checkpoint=path).x, whole.x, 1e-5)


@each_word
def test_the_covariance_of_a_few_entries_among_dependent_columns(word):
    A = np.column_stack([gaussian(300, 1), graded(300, 120, 10, 100)])
    result = lsqr(A, gaussian(300, seed=1), precond=word, covariance=[0], variance=1)
    assert_close(result.covariance[0, 0], np.sum(np.linalg.pinv(A, 1e-12)[0] ** 2), 1e-8)


@pytest.mark.parametrize(
    ("library", "shape"),
    [(Strict, (20, 60)), (Torch, (20, 60)), (Torch, (60, 20)), (Jax, (60, 20))],
)
def test_dense_matrices_of_other_libraries(library, shape, monkeypatch):
    backend, A, b = opened(library, monkeypatch), graded(*shape, 1e9), gaussian(shape[0])
    x = lsqr(backend.put(A), backend.put(b), precond="cholesky", reorthogonalise=0).x
    assert_close(backend.get(x), shortest(A, b), 1e-5)


@each_word
@pytest.mark.parametrize(
    ("shape", "condition"), [((60, 20), 1e8), ((20, 60), 10), ((60, 20, 9), 10)]
)
def test_gradients(word, shape, condition):
    torch = pytest.importorskip("torch")
    A, b = graded(*shape[:2], condition, *shape[2:]), gaussian(shape[0])
    gradients = []
    for solve in (
        lambda A, b: torch.linalg.pinv(A, rtol=1e-12) @ b,
        lambda A, b: autodiff.lsqr(A, b, precond=word),
    ):
        arguments = [torch.tensor(each, requires_grad=True) for each in (A, b)]
        gradients.append(torch.autograd.grad(solve(*arguments).sum(), arguments))
    for expected, found in zip(*gradients, strict=True):
        assert_close(found.numpy(), expected.numpy(), 1e-5)


def test_dense_matrices_need_no_scipy():
    script = (
        "import sys, numpy as np; sys.modules['scipy'] = None; from lsqsolve import lsqr; "
        "A = np.vander(np.linspace(0, 1, 40), 12); "
        "assert all(lsqr(M, M[:, 0], damp=d, precond=word).converged "
        "for M in (A, A.T, A[:, :3]) for d in (0, 1) for word in ('auto', 'cholesky'))"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@each_word
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_matrices_that_cannot_be_factorised_are_solved_without(word, form):
    A, b = graded(30, 10, 1e3), gaussian(30)
    assert not lsqr(form(0 * A), b, precond=word).x.any()
    for scale in 1e-170, 1e170:
        assert_close(scale * lsqr(form(scale * A), b, precond=word).x, shortest(A, b), 1e-6)
    A[3, 4] = np.nan
    with pytest.warns(ConvergenceWarning, match="row 3, column 4"):
        lsqr(form(A), b, precond=word)


def test_a_new_solver_is_run_under_a_factor():
    A, b = graded(90, 30, 1e4), gaussian(90)
    assert_close(run(LSQR(b, 30), A, b, precond="cholesky").x, shortest(A, b), 1e-6)


def test_what_is_refused_and_what_auto_leaves_alone():
    A, b = graded(90, 30, 1e4), gaussian(90)
    with pytest.raises(ValueError, match="to be stored"):
        lsqr(aslinearoperator(A), b, precond="cholesky")
    with pytest.raises(ValueError, match="to be stored"):
        lsqr(A, b, weights=aslinearoperator(np.eye(90)), precond="cholesky")
    with pytest.raises(ValueError, match='or "columns", not'):
        lstr(A, b, radius=1, inverse_scale="auto")
    assert lsqr(A, b, damp=0.1, xtol=1e-6, precond="auto").info.x_error < 1e-4
    assert_close(lsqr(A, b, wantse=True, precond="auto").se, lsqr(A, b, wantse=True).se, 1e-6)


@each_word
@pytest.mark.parametrize("condition", [1e2, 1e5])
def test_a_solution_of_zero_is_no_cause_for_a_warning(word, condition):
    A, b = graded(300, 100, condition), gaussian(300)
    Q = np.linalg.qr(A)[0]
    assert np.linalg.norm(lsqr(A, b - Q @ (Q.T @ b), precond=word).x) < 1e-14 * condition**2


def test_a_stop_is_heeded_wherever_auto_looks_up():
    A, b = graded(300, 100, 1e4), gaussian(300)
    for k in range(1, lsqr(A, b, precond="auto").info.iter - 4):
        seen = []
        stop = lambda s, seen=seen, k=k: seen.append(1) or (len(seen) == k and s.stop())  # noqa: E731
        result = lsqr(A, b, precond="auto", callback=stop)
        assert (result.status, result.info.iter) == (Status.STOPPED, k)


@pytest.mark.parametrize("is_wide", [False, True])
def test_dependent_and_uneven_sparse_columns_in_single_precision(is_wide):
    A = sp.csr_array(dummies() * np.geomspace(1, 300, 171))
    A = A.T if is_wide else A
    b = gaussian(A.shape[0])
    result = lsqr(A.astype("f"), b.astype("f"), precond="cholesky")
    assert_close(result.x, shortest(A, b), 1e-3)
    assert result.info.iter < 12
