"""The conformance suite on array libraries, and what is particular to them."""

import numpy as np
import pytest
from conformance import CHECKS, Backend
from problems import (
    Oracle,
    assert_close,
    count_products,
    each_solver,
    galahad,
    make,
    one_call,
    random_problem,
    scaling_name,
)

from lsqsolve import (
    LSMR,
    LSQR,
    LSRT,
    Action,
    Operator,
    check_adjoint,
    check_solution,
    load,
    lsqr,
    run,
)
from lsqsolve.spaces._array_api import ArrayVectors
from lsqsolve.spaces._torch import TorchVectors


class Strict(Backend):
    """On a device from which an implicit copy to the host fails."""

    device = "device1"

    def __init__(self):
        self.xp = pytest.importorskip("array_api_strict")

    def put(self, values):
        return self.xp.asarray(values, device=self.xp.Device(self.device), copy=True)

    def get(self, x):
        return np.from_dlpack(x)


class StrictSingle(Strict):
    device, dtypes = "no_float64", "fF"


class Torch(Backend):
    def __init__(self):
        self.xp = pytest.importorskip("torch")

    def put(self, values):
        return self.xp.tensor(values)


class Jax(Backend):
    def __init__(self):
        pytest.importorskip("jax").config.update("jax_enable_x64", "d" in self.dtypes)
        self.xp = pytest.importorskip("jax.numpy")

    def put(self, values):
        return self.xp.array(values)


class JaxSingle(Jax):
    dtypes = "fF"


LIBRARIES = [Strict, StrictSingle, Torch, Jax, JaxSingle]


@pytest.fixture(params=LIBRARIES)
def backend(request):
    return request.param()


@each_solver
@pytest.mark.parametrize(
    ("library", "check"),
    [
        (library, check)
        for library in [Backend, *LIBRARIES]
        for check in CHECKS
        if "d" in library.dtypes or check is not CHECKS[-1]
    ],
)
def test_conformance(library, check, kind, tmp_path):
    check(library(), kind, tmp_path)


@each_solver
@pytest.mark.parametrize("local_size", [0, 5])
def test_two_reads_an_iteration_and_no_vector_on_the_host(backend, kind, local_size, monkeypatch):
    A, b = (part.astype(backend.dtypes[0]) for part in galahad())
    solver, reads = backend.make(kind, A, b, local_size=local_size), []

    def count(owner, name, size):
        original = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *given: reads.append(size(*given)) or original(*given)
        )

    count(
        TorchVectors if isinstance(backend, Torch) else ArrayVectors,
        "to_numpy",
        lambda _, x: x.shape[0],
    )
    for name in ("__float__", "__complex__", "__bool__", "__int__", "item", "tolist"):
        if hasattr(solver.u, name):
            count(type(solver.u), name, lambda _: 1)
    products = count_products(backend.serve(solver, A, b))
    assert solver.info.converged
    assert products <= len(reads) <= products + 3  # the RESET's check, and the end
    assert max(reads) <= 8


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


@pytest.mark.parametrize("library", [Strict, Torch])
def test_mutable_arrays_are_updated_in_place(library):
    backend, (A, b) = library(), random_problem()
    solver = backend.make(LSRT, A, b)
    before = solver.u, solver.v, solver.x
    backend.serve(solver, A, b)
    assert all(x is y for x, y in zip(before, (solver.u, solver.v, solver.x), strict=True))


@each_solver
@pytest.mark.parametrize("through_setter", [True, False])
def test_torch_builds_no_graph(kind, through_setter):
    torch = pytest.importorskip("torch")
    A, b = (torch.tensor(part, requires_grad=True) for part in random_problem())
    solver = make(kind, b, 12)
    while action := solver.step():
        assert not any(x.requires_grad for x in (solver.u, solver.v, solver.x))
        if action is Action.RESET:
            solver.u = b
        elif action is Action.ADJOINT:
            solver.v += A.T @ solver.u
        elif through_setter:
            solver.u += A @ solver.v
        else:
            solver.u.addmv_(A, solver.v)
    x = one_call(kind, A, b).x
    assert not x.requires_grad
    assert_close(solver.x.numpy(), x.numpy(), 1e-7)


def test_torch_sums_long_single_precision_vectors_accurately():
    torch = pytest.importorskip("torch")
    b = torch.full((3_000_001,), 0.1)
    assert LSQR(b, 1).info.r_norm == pytest.approx(float(b[0]) * len(b) ** 0.5, rel=2e-7)


@pytest.mark.filterwarnings("ignore:Sparse .* tensor support is in beta")
@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize("layout", ["to_sparse_coo", "to_sparse_csr", "to_sparse_csc", "BCOO"])
@pytest.mark.parametrize("precond", [None, "columns"])
def test_sparse_matrices(layout, dtype, precond):
    backend, (A, b) = Jax() if layout == "BCOO" else Torch(), random_problem(dtype=dtype)
    A[abs(A) < 0.5] = 0
    if layout == "BCOO":
        matrix = pytest.importorskip("jax.experimental.sparse").BCOO.fromdense(backend.put(A))
    else:
        matrix = getattr(backend.put(A), layout)()
    assert_close(
        backend.get(lsqr(matrix, backend.put(b), precond=precond).x), Oracle(A, b).damped(), 1e-6
    )
