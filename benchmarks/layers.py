"""A solve as a layer of a model: inside jax.jit against Lineax, and a whole training step."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.harness import Row, Size, compare, compare_counts, race, require_close
from benchmarks.tensors import laplacian
from lsqsolve import Operator, autodiff


def _lineax(product: Callable[[Any], Any], b: Any, **options: Any) -> Any:
    """Its LSMR, for a symmetric operator."""
    import lineax

    operator = lineax.FunctionLinearOperator(product, b)
    return lineax.linear_solve(operator, b, lineax.LSMR(**options), throw=False)


def _jitted(functions: dict[str, Callable[[Any], Any]], b: Any) -> dict[str, Callable[[], Any]]:
    import jax

    def contender(function: Any) -> Callable[[], Any]:
        return lambda: jax.block_until_ready(function(b))

    return {name: contender(jax.jit(function)) for name, function in functions.items()}


def _iterations(n: int, dtype: str, iterations: int, rounds: int, is_quick: bool) -> list[Row]:
    import jax

    A = Operator((n, n), laplacian, laplacian)
    functions = {
        "reorthogonalise=0": lambda b: autodiff.lsmr(A, b, itmax=iterations, reorthogonalise=0),
        "default options": lambda b: autodiff.lsmr(A, b, itmax=iterations),
        "Lineax": lambda b: _lineax(laplacian, b, rtol=0, atol=0, max_steps=iterations).value,
    }
    if is_quick:  # each takes a second to compile
        del functions["default options"]
    b = jax.numpy.asarray(np.random.default_rng(0).normal(size=n), dtype)
    (seconds, x), rows = race(_jitted(functions, b), rounds), []
    for name in list(functions)[:-1]:
        case = f"lsmr under jit, {dtype}, n = {n:,}, {name}"
        require_close(x[name], x["Lineax"], 1e-2, case)
        rows.append(compare(case, "Lineax", seconds[name], seconds["Lineax"]))
    return rows


def jitted_iterations(size: Size) -> Iterator[Row]:
    """A fixed number of iterations on a stencil, which is too cheap to hide the host's part."""
    import jax

    cases = [(8**2, 3, 1)] if size.quick else [(256**2, 200, 3), (1000**2, 50, 2)]
    for n, iterations, rounds in cases:
        with jax.enable_x64():
            rows = _iterations(n, "float64", iterations, rounds, size.quick)
        yield from rows


def jitted_solution(size: Size) -> Iterator[Row]:
    """A dense operator, with 5 % of its spectrum spread over four decades above the rest."""
    import jax

    n, rng = size(1000, 20), np.random.default_rng(0)
    rank = n // 20
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    values = np.r_[np.geomspace(1e4, 2.0, rank), np.linspace(2.0, 1.0, n - rank)]
    b = rng.standard_normal(n)
    exact = Q @ (Q.T @ b / values)
    with jax.enable_x64():
        M = jax.numpy.asarray(Q * values @ Q.T)
        tolerances = {"atol": 1e-10, "btol": 1e-10}
        functions = {
            "ours": lambda x: autodiff.lsmr(
                Operator((n, n), x[0].__matmul__, x[0].__matmul__), x[1], **tolerances
            ),
            "Lineax": lambda x: (
                _lineax(
                    x[0].__matmul__, x[1], rtol=1e-10, atol=0, max_steps=4 * n, conlim=np.inf
                ).value
            ),
        }
        seconds, x = race(_jitted(functions, (M, jax.numpy.asarray(b))), 1)
    case = f"lsmr under jit to a solution, n = {n:,}, condition 1e4"
    for answer in x.values():
        require_close(answer, exact, 1e-4, case)
    yield compare(case, "Lineax", seconds["ours"], seconds["Lineax"])


def _training_data(size: Size) -> list[np.ndarray[Any, Any]]:
    rng, (m, n, k) = np.random.default_rng(0), (size(120, 12), size(60, 6), size(16, 2))
    return [rng.standard_normal(shape, np.float32) for shape in ((m, n), (m, k), (n, k))]


def _losses(xp: Any, B: Any, target: Any) -> dict[str, Callable[[Any], Any]]:
    def dense(A: Any) -> Any:
        return xp.linalg.solve(A.T @ A + 0.01 * xp.eye(A.shape[1]), A.T @ B)

    solves = {"ours": lambda A: autodiff.lsqr(A, B, damp=0.1), "dense": dense}
    return {name: lambda A, f=f: ((f(A) - target) ** 2).sum() for name, f in solves.items()}


def _step_row(library: str, contenders: dict[str, Callable[[], Any]], size: Size) -> Row:
    seconds, gradients = race(contenders, size(7, 1))
    case = f"a training step in {library}, 120 x 60, 16 columns"
    require_close(gradients["ours"], np.asarray(gradients["dense"]), 1e-3, case)
    return compare(case, "dense normal equations", seconds["ours"], seconds["dense"])


def training_step(size: Size) -> Iterator[Row]:
    """The gradient for a small stored A, where a dense solve is the better choice."""
    import jax
    import torch

    A, B, target = map(jax.numpy.asarray, _training_data(size))
    gradients = {name: jax.grad(loss) for name, loss in _losses(jax.numpy, B, target).items()}
    yield _step_row("JAX under jit", _jitted(gradients, A), size)

    A, B, target = map(torch.asarray, _training_data(size))
    contenders = {
        name: lambda loss=loss: torch.autograd.grad(loss(A.requires_grad_()), A)[0]
        for name, loss in _losses(torch, B, target).items()
    }
    yield _step_row("PyTorch", contenders, size)


def gradient_products(size: Size) -> Iterator[Row]:
    """The calls of an operator for x and its gradient. With one column, each is one product."""
    import torch

    def calls_for(A: Any, columns: int) -> tuple[int, int]:
        calls: list[None] = []

        def operator(M: Any) -> Operator:
            forward, adjoint = (lambda x, F=F: calls.append(None) or F @ x for F in (M, M.T))
            return Operator(M.shape, forward, adjoint, matmat=forward, rmatmat=adjoint)

        B, M = torch.asarray(rng.standard_normal((len(A), columns))), torch.asarray(A)
        x = autodiff.lsqr(operator, B, params=M.requires_grad_(), damp=0.1, keepdims=True)
        for_x = len(calls)
        x.sum().backward()
        return for_x, len(calls)

    rng = np.random.default_rng(0)
    for m, n in (120, 60), (60, 120), (size(2000, 200), size(500, 50)):
        A = rng.standard_normal((m, n))
        for_x, in_all = calls_for(A, 1)
        yield compare_counts(f"x and its gradient, Gaussian {m:,} x {n}", "x alone", in_all, for_x)
    batch = calls_for(A, 16)[1]
    yield compare_counts("the same for 16 columns", "one column", batch, in_all, "calls")
