"""The conformance suite on array libraries, and what is particular to them."""

import numpy as np
import pytest
from conformance import CHECKS, Backend, check_bounds
from inverse_problems import inverse
from problems import (
    Oracle,
    assert_close,
    each_solver,
    one_call,
    random_problem,
    scaling_name,
)
from spaces.backends import LIBRARIES, Jax, JaxSingle, Strict, Torch, TorchDevice, opened

from lsqsolve import (
    LSMR,
    LSQR,
    LSRT,
    Operator,
    blls,
    check_adjoint,
    check_solution,
    load,
    lscv,
    lsqr,
    run,
)
from lsqsolve.spaces._choose import choose_vectors


@pytest.fixture(params=LIBRARIES)
def backend(request, monkeypatch):
    return opened(request.param, monkeypatch)


@each_solver
@pytest.mark.parametrize(
    ("library", "check"),
    [
        (library, check)
        for library in [Backend, *LIBRARIES]
        for check in CHECKS
        if check is not CHECKS[-1] or library in (Backend, Strict, TorchDevice)
    ],
)
def test_conformance(library, check, kind, tmp_path, monkeypatch):
    check(opened(library, monkeypatch), kind, tmp_path)


@pytest.mark.parametrize("library", [Backend, Strict, Torch, TorchDevice, JaxSingle])
def test_bounds(library, tmp_path, monkeypatch):
    backend = opened(library, monkeypatch)
    check_bounds(backend, tmp_path)
    if library is JaxSingle:  # which would take seconds to compile the rest
        return
    A, b = random_problem(dtype="f")
    B, options = np.stack([b, -b], axis=1), {"bounds": (0, 0.2), "damp": 1, "precond": "columns"}
    ours, expected = blls(backend.put(A), backend.put(B), **options), blls(A, B, **options)
    assert_close(backend.get(ours.x), expected.x, 1e-4)
    assert backend.get(ours.active).tolist() == expected.active.tolist()


@pytest.mark.parametrize("kind", [LSMR, LSRT])
def test_a_public_matrix_in_jax(kind, tmp_path):
    CHECKS[-1](Jax(), kind, tmp_path)


@pytest.mark.parametrize("library", [Strict, TorchDevice, JaxSingle])
def test_cross_validation_makes_the_same_choice(library, monkeypatch):
    backend, problem = opened(library, monkeypatch), inverse("gravity", 30)
    A, b = (part.astype(backend.dtypes[-1]) for part in (problem.A, problem.data(0.01)))
    assert_close(backend.get(lscv(backend.put(A), backend.put(b)).x), lscv(A, b).x, 1e-3)


@each_solver
@pytest.mark.parametrize("as_operator", [False, True])
def test_one_call_functions(backend, kind, as_operator):
    (A, b), w = random_problem(dtype=backend.dtypes[-1]), np.linspace(1, 2, 30)
    matrix = Operator(A.shape, *backend.products(A)) if as_operator else backend.put(A)
    options = {
        "weights": w,
        scaling_name(kind): np.linspace(1, 2, 12) if as_operator else "columns",
    }
    options |= {"damp": 0.5} if kind in (LSQR, LSMR) else {}
    given = backend.put(b[:, None])
    result = one_call(kind, matrix, given, **options)
    assert (type(result.x), result.x.device) == (type(given), given.device)
    assert_close(
        backend.get(result.x), one_call(kind, A, b, **options).x, 30 * np.finfo(A.dtype).eps ** 0.5
    )
    assert_close(backend.get(given), b[:, None], 0)


def test_checks_shapes_and_integers(backend):
    A, b = random_problem(dtype=backend.dtypes[0])
    xp, (matvec, rmatvec) = backend.xp, backend.products(A)
    shaped = Operator(
        A.shape,
        lambda x: matvec(xp.reshape(x, (12,))),
        lambda u: xp.reshape(rmatvec(u), (3, 4)),
        in_shape=(3, 4),
    )
    x = lsqr(shaped, backend.put(b)).x
    assert tuple(x.shape) == (3, 4)
    assert check_solution(shaped, backend.put(b), x).relative_grad < 1e-2
    assert max(check_adjoint(backend.put(A)), check_adjoint(shaped, like=backend.put(b))) < 1e-5
    widest = np.dtype("d" if "d" in backend.dtypes else "f")
    assert backend.get(LSQR(backend.put(np.arange(3, dtype="i4")), 2).x).dtype == widest


def test_libraries_are_not_mixed(backend):
    A, b = random_problem(dtype="f")
    with pytest.raises(TypeError, match="convert one"):
        lsqr(A, backend.put(b))
    with pytest.raises(TypeError, match="convert one"):
        lsqr(backend.put(A), b)
    with pytest.raises(TypeError, match="u must be a"):
        LSQR(backend.put(b), 12).u = b


def test_a_checkpoint_moves_between_libraries(backend, tmp_path):
    A, b = random_problem(dtype="f")
    solver = backend.make(LSRT, A, b)
    backend.serve(solver, A, b, 6)
    solver.save(tmp_path / "solver")
    solver = load(tmp_path / "solver", like=b)
    assert_close(run(solver, A, b).x, Oracle(A, b).solve(sigma=1), 1e-3)


@pytest.mark.parametrize("library", [Strict, Torch, TorchDevice])
def test_mutable_arrays_are_updated_in_place(library, monkeypatch):
    backend, (A, b) = opened(library, monkeypatch), random_problem()
    solver = backend.make(LSRT, A, b)
    before = solver.u, solver.v, solver.x
    backend.serve(solver, A, b)
    assert all(x is y for x, y in zip(before, (solver.u, solver.v, solver.x), strict=True))


def test_an_inner_product_is_of_the_vectors_as_they_were_when_it_was_asked_for(backend):
    x, y = (backend.put(np.array(values, "f")) for values in ([1, 2], [3, 4]))
    vectors = choose_vectors(x, None, None)
    before = vectors.square(x), vectors.dot(x, y, 2.0, 1.0), vectors.inner(y, y), 7.0
    x = vectors.combine(vectors.scale(x, 2.0), y, 1.0, 1.0)
    assert vectors.read((), (*before, vectors.square(x))) == pytest.approx([5, 22, 25, 7, 89])


@pytest.mark.parametrize("n", [5, 1024, 2500])
def test_fingerprints_are_those_of_numpy(backend, n):
    x = np.exp(1j * np.arange(n)).astype("F")
    ours, numpy = (choose_vectors(y, None, None).fingerprint(y) for y in (backend.put(x), x))
    assert ours == pytest.approx(numpy, abs=1e-5)


@each_solver
def test_several_columns_and_one_of_them(backend, kind):
    A, b = random_problem(dtype=backend.dtypes[0])
    matrix, columns = backend.put(A), backend.put(np.c_[b, b[::-1]])
    expected = one_call(kind, A, b[::-1].copy()).x
    assert_close(backend.get(one_call(kind, matrix, columns).x)[:, 1], expected, 1e-3)
    assert_close(backend.get(one_call(kind, matrix, columns[:, 1]).x), expected, 1e-3)
