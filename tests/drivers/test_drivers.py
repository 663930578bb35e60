"""run, Operator and the one-call functions."""

import subprocess
import sys
import tracemalloc
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    assert_described,
    each_damped,
    each_solver,
    galahad,
    make,
    norm,
    one_call,
    random_problem,
    scaling_name,
    serve,
    solved,
    tight,
)
from scipy.sparse.linalg import aslinearoperator

from lsqsolve import (
    LSMR,
    LSQR,
    ConvergenceWarning,
    Operator,
    Status,
    check_solution,
    lsqr,
    lstr,
    run,
)


def wide_indices(A):
    A = sp.csr_array(A)
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return A


def with_repeats(A):
    A = sp.csr_array(A)
    return sp.csr_array((np.repeat(A.data / 2, 2), np.repeat(A.indices, 2), 2 * A.indptr), A.shape)


LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "strided": lambda A: np.repeat(A, 2, axis=1)[:, ::2],
    "csr": sp.csr_array,
    "csr matrix": sp.csr_matrix,
    "csr 64": wide_indices,
    "csr repeats": with_repeats,
    "csc": sp.csc_array,
    "coo": sp.coo_array,
    "lil": sp.lil_array,
    "operator": aslinearoperator,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("types", ["dd", "ff", "DD", "FF", "dD", "Dd", "fd", "id"])
@pytest.mark.parametrize("scaled", [False, True])
def test_every_kind_of_matrix(layout, types, scaled):
    A, b = 4 * random_problem(31, 14, types[0])[0], random_problem(31, 1, types[1], seed=1)[1]
    A[np.triu_indices(13, 1)] = 0  # rows of every length
    A[20] = 0
    w, p = (np.linspace(1, 2, 31), np.linspace(-2, -1, 14)) if scaled else (np.ones(31), 1)
    options = {"weights": w, "inverse_scale": p} if scaled else {}
    x = lstr(LAYOUTS[layout](A), b, radius=0.3, extra_vectors=0, **options).x
    assert x.dtype == np.result_type(A, b)
    expected = p * Oracle(w[:, None] * A * p, w * b).solve(radius=0.3)
    assert_close(x, expected, 10 * np.finfo(x.dtype).eps ** 0.5)


@pytest.mark.parametrize("layout", ["rows", "columns"])
@pytest.mark.parametrize("m", [1, 3, 4, 5, 8, 11, 2005])  # the last is shared among threads
def test_dense_rows_in_blocks_and_left_over(layout, m):
    (A, b), w = random_problem(m, 37), np.linspace(1, 2, m)
    x = lsqr(LAYOUTS[layout](A), b, weights=w, **tight(LSQR)).x
    assert_close(x, Oracle(w[:, None] * A, w * b).solve(), 1e-10)


def test_working_dtype():
    A, b = random_problem(dtype="f")
    assert lsqr(A, b, x0=np.ones(12)).x.dtype == np.float64
    assert lsqr(A, b, x0=np.ones(12, "F")).x.dtype == np.complex64
    assert lsqr(A, b.tolist()).x.dtype == np.float64
    assert lsqr(A.astype("d"), b, dtype="float32").x.dtype == np.float32
    assert lsqr(A, b, weights=np.full(30, 1j)).x.dtype == np.complex64
    assert_array_equal(lsqr(A, b[:, None]).x, lsqr(A, b).x)


@pytest.mark.parametrize("layout", ["rows", "columns", "strided", "csr", "csr 64", "csc"])
@pytest.mark.parametrize("types", ["dd", "ff", "DD", "dD"])
def test_the_matrix_is_not_copied(layout, types):
    dense = random_problem(4000, 500, types[0])[0]
    A, b = LAYOUTS[layout](dense), np.ones(4000, types[1])
    tracemalloc.start()
    try:
        lsqr(A, b, weights=b.real, precond=None if layout != "rows" else "columns", atol=0.01)
        assert tracemalloc.get_traced_memory()[1] < dense.nbytes / 3
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("options", [{}, {"precond": "columns"}, {"dtype": complex}])
@pytest.mark.parametrize(
    ("part", "place", "value"),
    [("indices", 1, 3), ("indices", 1, -1), ("indptr", 1, 3), ("indptr", 3, 99), ("indptr", 0, -1)],
)
def test_broken_sparse_structure(layout, options, part, place, value):
    A = layout(np.eye(3))
    getattr(A, part)[place] = value
    with pytest.raises(ValueError, match="A is not a valid sparse matrix"):
        lsqr(A, np.ones(3), **options)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"b": [1, 2, 3]}, ValueError, "b has 3 entries, but A has 2 rows"),
        ({"b": np.eye(2)}, ValueError, "b must be one-dimensional"),
        ({"A": [1, 2]}, ValueError, "A must be two-dimensional"),
        ({"A": np.ones((2, 0))}, ValueError, "n must be at least 1"),
        ({"A": np.sin}, TypeError, "A must be a matrix or an Operator"),
        ({"A": 1j * np.eye(2), "dtype": float}, TypeError, "A is complex"),
        ({"weights": [1]}, ValueError, "weights must have shape"),
        ({"weights": [1, np.nan]}, ValueError, "weights must be finite"),
        ({"precond": "rows"}, ValueError, "precond must be"),
        ({"precond": np.ones((3, 2))}, ValueError, "precond must have shape"),
        ({"precond": np.eye(2), "wantse": True}, ValueError, "wantse"),
        ({"precond": np.eye(2), "x0": [1, np.inf]}, ValueError, "x0 must be finite"),
        ({"A": aslinearoperator(np.eye(2)), "precond": "columns"}, ValueError, "stored matrix"),
        ({"inverse_scale": [1, 1]}, TypeError, "lsqr takes precond="),
        ({"callback": 3}, TypeError, "callback"),
        ({"checkpoint_every": -1}, ValueError, "checkpoint_every"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        lsqr(**{"A": np.eye(2), "b": [1, 2]} | arguments)


@each_solver
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
def test_weights_and_scaling_as_operators(kind, form):
    A, b = random_problem(dtype=complex)
    W, P = (
        random_problem(20, 30, complex, 1)[0],
        4 * np.eye(12) + random_problem(12, 12, complex)[0],
    )
    result = one_call(kind, A, b, weights=form(W), **{scaling_name(kind): form(P)}, **tight(kind))
    assert_close(result.x, P @ Oracle(W @ A @ P, W @ b).solve(**SOLVERS[kind]), 1e-9)


@each_damped
@pytest.mark.parametrize(
    "precond", ["columns", np.linspace(1, 3, 12), np.tri(12), 1j * np.ones(12)]
)
@pytest.mark.parametrize("damp", [0, 3])
@pytest.mark.parametrize("x0", [None, np.ones(12), np.full(12, 1e20)])
def test_a_preconditioner_does_not_change_the_problem(kind, precond, damp, x0):
    (A, b), w = random_problem(), np.linspace(0, 1, 30)
    result = one_call(kind, A, b, weights=w, precond=precond, damp=damp, x0=x0, **tight(kind))
    assert_close(result.x, Oracle(w[:, None] * A, w * b).damped(damp**2), 1e-10)
    assert result.info.multiplier == damp**2
    assert_described(result.info, w[:, None] * A, w * b, result.x)


@pytest.mark.parametrize("layout", ["rows", "csr repeats", "csc"])
def test_unit_columns(layout):
    (A, b), w = random_problem(dtype=complex), np.linspace(1, 2, 30)
    A[:, 3], sizes = 0, np.logspace(-170, 170, 12)
    lengths = norm(w[:, None] * A, axis=0) + np.eye(12)[3]
    x = lstr(LAYOUTS[layout](A * sizes), b, radius=1, weights=w, inverse_scale="columns").x
    assert_close(x * sizes * lengths, Oracle(w[:, None] * A / lengths, w * b).solve(radius=1), 1e-7)


@each_solver
def test_callback(kind):
    (A, b), seen = galahad(), []
    result = one_call(kind, A, b, callback=lambda solver: seen.append(solver.info.iter))
    assert seen == list(range(1, result.info.iter + 1))
    assert_array_equal(result.x, one_call(kind, A, b).x)
    result = one_call(kind, A, b, callback=lambda solver: solver.info.iter == 35 and solver.stop())
    assert (result.status, result.info.iter, result.info.products) == (Status.STOPPED, 35, 71)


@each_solver
def test_convergence_warning(kind):
    with pytest.warns(ConvergenceWarning, match="did not converge in 3 iterations") as caught:
        one_call(kind, *galahad(), itmax=3)
    assert caught[0].filename == one_call.__code__.co_filename
    assert lstr(*galahad(), radius=1, steihaug_toint=True).status is Status.ON_BOUNDARY


def test_progress(capsys, monkeypatch):
    lsqr(*galahad(), progress=True)
    assert "r_norm 6.5073e+00" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm", None)
    with pytest.raises(ImportError, match="extra 'progress'"):
        lsqr(*galahad(), progress=True)


@each_solver
def test_shaped_operator(kind):
    image, seen = np.arange(12.0).reshape(3, 4), set()

    def stack(x):
        seen.add(x.shape)
        return np.stack([x, 2 * x])

    A = Operator((24, 12), stack, lambda y: y[0] + 2 * y[1], in_shape=(3, 4), out_shape=(2, 3, 4))
    result = one_call(kind, A, stack(image), weights=np.ones((2, 3, 4)))
    flat = np.vstack([np.eye(12), 2 * np.eye(12)])
    assert_close(
        result.x, Oracle(flat, stack(image).ravel()).solve(**SOLVERS[kind]).reshape(3, 4), 1e-9
    )
    assert seen == {(3, 4)}
    assert np.shares_memory(result.x, result.solver.x)


def test_shapes_are_checked():
    with pytest.raises(ValueError, match="in_shape"):
        Operator((6, 6), np.sin, np.sin, in_shape=(2, 2))
    transposing = Operator((6, 6), np.transpose, np.transpose, in_shape=(2, 3), out_shape=(2, 3))
    with pytest.raises(ValueError, match=r"must have shape \(2, 3\), not \(3, 2\)"):
        lsqr(transposing, np.ones(6))


@each_solver
@pytest.mark.parametrize("scaling", [None, np.linspace(1, 2, 50)])
def test_sweep_halves_the_reads(kind, scaling):
    (A, b), reads = galahad(), Counter()

    def counted(name, function):
        return lambda *vectors: reads.update([name]) or function(*vectors)

    def sweep(u, v):
        return (z := u + A @ v), A.T @ z

    options = {scaling_name(kind): scaling} | ({"x0": np.ones(50)} if kind is LSMR else {})
    operator = Operator(
        A.shape, counted("one", A.dot), counted("one", A.T.dot), sweep=counted("both", sweep)
    )
    result = one_call(kind, operator, b, **options)
    assert_array_equal(result.x, one_call(kind, Operator(A.shape, A.dot, A.T.dot), b, **options).x)
    assert reads["one"] <= 2
    assert result.info.iter <= reads["both"] <= result.info.iter + 2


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


def test_restart_with_weights_and_scaling():
    (A, b), factors = (
        random_problem(),
        {"weights": np.linspace(1, 2, 30), "inverse_scale": "columns"},
    )
    first = lstr(A, b, radius=3, **factors)
    first.solver.restart(0.5)
    assert_allclose(
        run(first.solver, A, b, **factors).x, lstr(A, b, radius=0.5, **factors).x, atol=1e-8
    )
    assert first.info.x_norm == pytest.approx(3)


def test_import_needs_only_numpy_and_attrs():
    script = (
        "import sys; before = set(sys.modules); import lsqsolve.cli, lsqsolve.spaces; "
        "import lsqsolve.compat.scipy, lsqsolve.compat.galahad, lsqsolve.compat.nag; "
        "assert lsqsolve.cli.main(['demo']) == 0; "
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before}"
        " - sys.stdlib_module_names)"
    )
    found = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()[-1]
    assert {name for name in found.split() if name[0] != "_"} <= {
        "lsqsolve",
        "numpy",
        "attr",
        "attrs",
        "cython_runtime",
    }


def test_large_complex_dense_matrix_in_blocks():
    A, b = random_problem(70_000, 62, complex)
    result, solver = lsqr(A, b, atol=1e-13), LSQR(b, 62, atol=1e-13)
    assert (
        check_solution(Operator(A.shape, A.dot, A.conj().T.dot), b, result.x).relative_grad < 1e-10
    )
    run(solver, A, b, callback=lambda solver: solver.stop())
    solver.resume()
    assert_array_equal(run(solver, A, b).x, result.x)
