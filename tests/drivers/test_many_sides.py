"""Many right-hand sides in one call."""

import pickle
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    SOLVERS,
    assert_close,
    diag,
    each_solver,
    one_call,
    random_problem,
    scaling_name,
    tight,
)
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lsqsolve.drivers._launch
from lsqsolve import (
    LSMR,
    LSQR,
    ConvergenceWarning,
    Operator,
    lsmr,
    lsqr,
    lstr,
    run,
)


def sides(k=5, dtype=float):
    return random_problem()[0], 5 * random_problem(30, k, dtype, seed=1)[0]


def by_blocks(A, widths):
    def times(M):
        return lambda X: widths.append(X.shape[1]) or M @ X

    return Operator(A.shape, pytest.fail, pytest.fail, matmat=times(A), rmatmat=times(A.T))


FORMS = {
    "dense": np.asarray,
    "sparse": sp.csr_array,
    "scipy": aslinearoperator,
    "vectors": lambda A: Operator(A.shape, A.dot, A.T.dot),
    "forward blocks": lambda A: Operator(A.shape, A.dot, A.T.dot, matmat=A.dot),
    "blocks": lambda A: by_blocks(A, []),
}


@each_solver
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("factors", [False, True])
def test_each_column_ends_as_it_would_alone(kind, form, dtype, factors):
    A, B = sides(dtype=dtype)
    B[:, 1], B[:, 3] = 0, B[:, 3] * 1e100
    name = next(iter(SOLVERS[kind]), "damp")
    values = [0.5, 1, 2, 1e-100 if name == "sigma" else 1e100 if name == "radius" else 0, 0.5]
    options = {"extra_vectors": 0, "reorthogonalise": 0} if name != "damp" else {}
    if factors:
        options |= {
            "weights": np.linspace(1, 2, 30),
            scaling_name(kind): np.eye(12) + np.tri(12) / 9,
        }
    results = one_call(kind, FORMS[form](A), B, **{name: values}, **options)
    assert (results.converged, len(results), results.x.shape) == (True, 5, (12, 5))
    for j, result in enumerate(results):
        alone = one_call(kind, A, B[:, j], **{name: values[j]}, **options)
        assert_close(result.x, alone.x, 1e-6)
        assert_array_equal(results.x[:, j], result.x)
        assert result.info.r_norm == pytest.approx(alone.info.r_norm)


@pytest.mark.parametrize("guess", ["shared", "own"])
def test_guesses_and_penalties(guess):
    (A, B), damps = sides(), np.arange(5.0)
    x0 = np.ones(12) if guess == "shared" else random_problem(12, 5)[0]
    L = np.diff(np.eye(12), axis=0)
    X = lsmr(A, B, damp=damps, penalty=L, precond="columns", x0=x0, **tight(LSMR)).x
    for j, damp in enumerate(damps):
        assert_close(X[:, j], np.linalg.solve(A.T @ A + damp**2 * L.T @ L, A.T @ B[:, j]), 1e-10)


def test_one_block_product_a_round():
    widths, B = [], np.tri(6)[:, [5, 3, 0]]  # these take 1, 3 and 6 iterations
    results = lsqr(by_blocks(diag(1, 2, 3, 4, 5, 6), widths), B, verify=False)
    assert [result.info.iter for result in results] == [1, 3, 6]
    assert widths == [3] * 3 + [2] * 4 + [1] * 6


def test_scipys_stand_in_for_matmat_is_not_used():
    def along_last_axis(x):
        return np.roll(x, 1, axis=-1)

    A = LinearOperator((4, 4), along_last_axis, lambda x: np.roll(x, -1, axis=-1), dtype=float)
    for operator in (A, 1 * A, A.H.H):
        assert_allclose(lsqr(operator, np.eye(4)).x, np.roll(np.eye(4), -1, axis=0))


class Columnwise:
    """An operator whose block products hand its functions columns of shape (n, 1), as CuPy's do."""

    def __init__(self, forward, adjoint):
        self.shape, self.dtype, self._functions = (16, 16), np.dtype(float), (forward, adjoint)

    def matvec(self, v):
        return self._functions[0](v)

    def rmatvec(self, u):
        return self._functions[1](u)

    def matmat(self, V):
        return np.hstack([self.matvec(v[:, None]) for v in V.T])

    def rmatmat(self, U):
        return np.hstack([self.rmatvec(u[:, None]) for u in U.T])


def into_one_buffer(function, buffer):
    return lambda x: np.add(function(x.ravel()), 0.0, out=buffer).reshape(x.shape)


@pytest.mark.parametrize(
    "functions",
    [
        (partial(dct, norm="ortho"), partial(idct, norm="ortho")),
        (lambda x: np.convolve(x, [1, 3, 1], "same"),) * 2,  # raises
        (lambda x: np.arange(1, 17) * x,) * 2,  # broadcasts
        (into_one_buffer(np.flip, np.empty(16)),) * 2,
    ],
)
@pytest.mark.parametrize("wrap", [lambda A: A, aslinearoperator])
def test_a_block_product_that_is_not_one_is_not_used(functions, wrap):
    A, B = Columnwise(*functions), random_problem(16, 3)[0]
    dense = np.column_stack([A.matvec(column).copy() for column in np.eye(16)])
    assert_close(lsqr(wrap(A), B).x, np.linalg.solve(dense, B), 1e-6)


def test_a_true_block_product_of_another_package_costs_one_trial_each_way():
    (A, B), axes = sides(), []

    def times(M):
        return lambda X: axes.append(X.ndim) or M @ X

    operator = LinearOperator(A.shape, times(A), times(A.T), times(A), float, times(A.T))
    assert_close(lsqr(operator, B).x, np.linalg.pinv(A) @ B, 1e-6)
    assert axes.count(1) == 2


@each_solver
@pytest.mark.parametrize("form", [np.asarray, np.ndarray.tolist, sp.csr_array])
def test_keepdims_gives_a_column_for_a_column(kind, form):
    A, B = sides(2)
    flat = one_call(kind, A, form(B[:, :1])).x
    assert flat.shape == (12,)
    assert_array_equal(one_call(kind, A, form(B[:, :1]), keepdims=True).x, flat[:, None])
    assert one_call(kind, A, B[:, 0], keepdims=True).x.shape == (12,)
    assert one_call(kind, A, B, keepdims=True).x.shape == (12, 2)


@pytest.mark.parametrize(
    ("out_shape", "given", "expected"),
    [
        ((3, 2), (3, 2, 1), (2, 3, 1)),
        ((3, 2), (6, 1), (6, 1)),
        ((3, 2), (3, 2), (2, 3)),
        ((6, 1), (6, 1), (2, 3)),
    ],
)
def test_keepdims_with_an_operator_on_images(out_shape, given, expected):
    forward, adjoint = lambda v: v.reshape(out_shape), lambda u: u.reshape(2, 3)
    A = Operator(forward, adjoint, in_shape=(2, 3), out_shape=out_shape)
    result = lsqr(A, np.arange(6.0).reshape(given), keepdims=True, wantse=True)
    assert_allclose(result.x, np.arange(6.0).reshape(expected), atol=1e-14)
    assert result.se.shape == expected


def test_one_warning_names_the_columns():
    with pytest.warns(ConvergenceWarning, match="For columns 0, 2 of b") as caught:
        results = lsqr(diag(1, 2, 3, 4), np.tri(4)[:, [0, 3, 1, 3]], itmax=1)
    assert (len(caught), results.converged) == (1, False)
    assert [result.info.converged for result in results] == [False, True, False, True]


def test_a_failing_column_leaves_the_others_alone():
    (A, B), widths = sides(), []

    def fails_once(X):
        widths.append(X.shape[1])
        return A @ X * np.where((len(widths) == 2) & (np.arange(X.shape[1]) == 3), np.nan, 1)

    operator = Operator(A.shape, A.dot, A.T.dot, matmat=fails_once, rmatmat=A.T.dot)
    with pytest.warns(ConvergenceWarning, match="For column 3 of b: .*NOT_FINITE"):
        X = lsqr(operator, B).x
    assert_close(np.delete(X - np.linalg.pinv(A) @ B, 3, 1) + 1, np.ones((12, 4)), 1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"checkpoint": "solve.npz"}, "checkpoint= is not available with several columns"),
        ({"callback": print}, "callback= is not available"),
        ({"damp": [1, 2, 3]}, "damp has 3 entries, but b has 2 columns"),
        ({"b": [[1, 1], [1, np.inf]]}, "column 1 of b must be finite .* index 1"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        lsqr(**{"A": np.eye(2), "b": np.eye(2)} | arguments)
    with pytest.raises(ValueError, match="one at a time"):
        run(LSQR([1, 1], 2), np.eye(2), np.eye(2))


def test_shaped_operator():
    A, B = Operator(np.negative, np.negative, in_shape=(2, 3), out_shape=(2, 3)), sides()[1][:6]
    assert_allclose(lsqr(A, B).x, -B)
    results = lsqr(A, B.reshape(2, 3, 5))
    assert_allclose(results.x, -B.reshape(2, 3, 5))
    assert results[-1].x.shape == (2, 3)


def test_under_a_time_limit_the_columns_share_the_time():
    (A, B), order = sides(2), []
    operator = Operator(
        A.shape, lambda v: order.append("A") or A @ v, lambda u: order.append("T") or A.T @ u
    )
    assert_close(lsqr(operator, B, time_limit=1e6).x, np.linalg.pinv(A) @ B, 1e-7)
    assert "".join(order).startswith("TTAATT")


def test_the_columns_share_the_memory_for_stored_vectors(monkeypatch):
    shares, original = [], lsqsolve.drivers._launch.start

    def recording(kind, options, setup):
        shares.append(setup.memory)
        return original(kind, options, setup)

    monkeypatch.setattr(lsqsolve.drivers._launch, "start", recording)
    lstr(*sides(4), radius=1)
    assert shares == 4 * [64 << 20]


def test_progress_and_pickling(capsys):
    results = lstr(*sides(), radius=1, progress=True)
    assert "5/5" in capsys.readouterr().err
    assert_array_equal(pickle.loads(pickle.dumps(results))[2].x, results[2].x)


@pytest.mark.parametrize("library", ["torch", "array_api_strict"])
@pytest.mark.parametrize("stored", [True, False])
def test_other_array_libraries(library, stored):
    put, (A, B), w = pytest.importorskip(library).asarray, sides(3), np.linspace(0, 2, 30)
    M, options = put(A), {"damp": [1, 2, 3], "penalty": np.arange(12.0), "weights": w}
    products = (lambda x: M @ x), (lambda y: M.T @ y)
    operator = Operator(A.shape, *products, matmat=products[0], rmatmat=products[1])
    X = lsqr(M if stored else operator, put(B), **options).x
    assert type(X) is type(M)
    assert_close(np.from_dlpack(X), lsqr(A, B, **options).x, 1e-7)


def test_one_result_says_whether_it_converged_as_many_do():
    A, b = random_problem()
    assert lsqr(A, b).converged
    assert not lsqr(A, b, callback=lambda solver: solver.stop()).converged
