"""What is particular to PyTorch, on the CPU's path and on that of a device."""

import gc
import weakref

import numpy as np
import pytest
from problems import SOLVERS, Oracle, assert_close, each_solver, make, one_call, random_problem
from spaces.backends import Torch, TorchDevice, opened

from lsqsolve import LSQR, LSTR, Action, Operator, lsqr, run
from lsqsolve.kernels._select import native

torch = pytest.importorskip("torch")


@pytest.fixture(params=[Torch, TorchDevice], autouse=True)
def backend(request, monkeypatch):
    return opened(request.param, monkeypatch)


@each_solver
@pytest.mark.parametrize("through_setter", [True, False])
def test_torch_builds_no_graph(kind, through_setter):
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
    b = torch.full((3_000_001,), 0.1)
    assert LSQR(b, 1).info.r_norm == pytest.approx(float(b[0]) * len(b) ** 0.5, rel=2e-7)


def test_the_kernels_give_the_bits_of_numpy(backend):
    d, b = np.linspace(1, 9, 300), np.cos(np.arange(300.0))
    on_numpy = lsqr(Operator((300, 300), d.__mul__, d.__mul__), b).x
    times = torch.tensor(d).__mul__
    x = lsqr(Operator((300, 300), times, times), torch.tensor(b)).x
    assert_close(x.numpy(), on_numpy, 0 if native and type(backend) is Torch else 1e-7)


def test_a_solver_frees_its_tensors():
    A, b = map(torch.tensor, random_problem())
    memory = weakref.ref(lsqr(A, b).solver.u)
    gc.collect()
    assert memory() is None


def test_products_may_be_strided_or_lazily_conjugated():
    d, b = torch.tensor([1j, 2, 3 + 1j]), torch.tensor([1j, 1, 1])
    spread = lambda x: x.repeat_interleave(2)[::2]  # noqa: E731
    A = Operator((3, 3), lambda v: spread(d * v), lambda u: (d * u.conj()).conj())
    assert_close(lsqr(A, spread(b)).x.numpy(), (b / d).numpy(), 1e-5)


@each_solver
@pytest.mark.parametrize("half", [torch.bfloat16, torch.float16])
def test_autocast_leaves_the_solver_and_a_stored_matrix_alone(kind, half):
    A, b = (torch.tensor(part) for part in random_problem(1500, dtype="f"))
    with torch.autocast("cpu", half):
        x = one_call(kind, A, b).x
    assert torch.equal(x, one_call(kind, A, b).x)


@each_solver
@pytest.mark.parametrize("half", [torch.bfloat16, torch.float16])
@pytest.mark.parametrize("way", ["loop", "operator", "linearise"])
def test_products_under_autocast(backend, kind, half, way):
    A, b = random_problem(dtype="f")
    with torch.autocast("cpu", half):
        matvec, rmatvec = (lambda x, M=M: torch.tensor(M) @ x[:, None] for M in (A, A.T))
        operator = Operator(A.shape, lambda v: matvec(v)[:, 0], lambda u: rmatvec(u)[:, 0])
        if way == "loop":
            result = backend.make(kind, A, b)
            backend.products = lambda _: (operator.matvec, operator.rmatvec)
            backend.serve(result, A, b)
        else:
            if way == "linearise":
                operator = Operator.linearise(operator.matvec, torch.zeros(12))
            result = one_call(kind, operator, torch.tensor(b))
    assert result.info.converged
    assert_close(result.x.numpy(), Oracle(A, b).solve(**SOLVERS[kind]), 5 * torch.finfo(half).eps)


@pytest.mark.parametrize("options", [{}, {"extra_vectors": 3, "local_size": 4}])
def test_a_solver_from_inference_mode_restarts_outside_it(options):
    A, b = random_problem()
    with torch.inference_mode():
        tensors = torch.tensor(A), torch.tensor(b)
        solver = one_call(LSTR, *tensors, **options).solver
    solver.restart(0.3)
    assert_close(run(solver, *tensors).x.numpy(), Oracle(A, b).solve(radius=0.3), 1e-6)


@each_solver
@pytest.mark.parametrize("dtype", "fF")
def test_a_device_without_vdot_or_double_precision(kind, dtype, monkeypatch):
    """As Apple's MPS is."""
    from torch.utils._python_dispatch import TorchDispatchMode

    class Limited(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **kwargs or {})
            assert "vdot" not in str(function)
            assert getattr(result, "dtype", None) not in (torch.float64, torch.complex128)
            return result

    opened(TorchDevice, monkeypatch)
    monkeypatch.setattr("lsqsolve.backends.torch.Torch.has_double", lambda self, like: False)
    A, b = random_problem(dtype=dtype)
    with Limited():
        x = one_call(kind, torch.tensor(A), torch.tensor(b), local_size=3).x
    assert_close(x.numpy(), Oracle(A, b).solve(**SOLVERS[kind]), 1e-2)


@pytest.mark.filterwarnings("ignore:.*torch.jit.script.* is deprecated")
@pytest.mark.parametrize("transform", ["vmap", "grad", "jacfwd"])
@pytest.mark.parametrize("through", ["A", "b", "operator", "linearise"])
def test_a_transform_around_a_solve_is_refused(transform, through):
    A, b = map(torch.tensor, random_problem())

    def solve(t):
        problems = {
            "A": lambda: (A * t.sum(), b),
            "b": lambda: (A, b * t.sum()),
            "operator": lambda: (Operator(A.shape, (A * t.sum()).mv, (A * t.sum()).T.mv), b),
            "linearise": lambda: (Operator.linearise(A.mv, A[0] * t.sum()), b),
        }
        return lsqr(*problems[through]()).x.sum()

    with pytest.raises(TypeError, match=r"cannot run inside torch\.func.*products instead"):
        getattr(torch.func, transform)(solve)(torch.ones(2))


def test_a_matrix_on_another_device_is_refused():
    with pytest.raises(ValueError, match="A is on the device meta, but b is on cpu: move one"):
        lsqr(torch.ones(3, 2, device="meta"), torch.ones(3))


def test_several_columns_keep_their_precision_under_tf32():
    A, b = random_problem(dtype="f")

    class Rounding(torch.overrides.TorchFunctionMode):
        """As a GPU would, this cuts the factors of a matrix product to eleven bits."""

        def __torch_function__(self, function, types, args=(), kwargs=None):
            if function.__name__ in ("matmul", "__matmul__") and args[1].ndim == 2:
                args = [x.half().float() for x in args]
            return function(*args, **(kwargs or {}))

    torch.set_float32_matmul_precision("high")
    try:
        with Rounding():
            x = lsqr(torch.tensor(A), torch.tensor(np.c_[b, b]), atol=1e-6, btol=1e-6).x
    finally:
        torch.set_float32_matmul_precision("highest")
    assert_close(x[:, 1].numpy(), Oracle(A, b).damped(), 5e-5)
