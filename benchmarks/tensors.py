"""JAX against Lineax, and PyTorch against NumPy and the loops that one would write by hand."""

from collections.abc import Callable, Iterator
from functools import partial
from math import hypot, isqrt
from typing import Any

import numpy as np

import lsqsolve
from benchmarks.harness import Row, Size, compare, race, require_close
from benchmarks.problems import ours

Product = Callable[[Any], Any]


def _bidiagonalise(matvec: Product, rmatvec: Product, b: Any) -> Iterator[tuple[float, float, Any]]:
    beta = float(b.norm())
    u = b / beta
    v = rmatvec(u)
    while True:
        alpha = float(v.norm())
        v = v / alpha
        yield beta, alpha, v
        u = matvec(v) - alpha * u
        beta = float(u.norm())
        u = u / beta
        v = rmatvec(u) - beta * v


def textbook_lsqr(matvec: Product, rmatvec: Product, b: Any, iterations: int) -> Any:
    process = _bidiagonalise(matvec, rmatvec, b)
    phi_bar, rho_bar, w = next(process)
    x = 0 * w
    for _ in range(iterations):
        beta, alpha, v = next(process)
        rho = hypot(rho_bar, beta)
        c, s = rho_bar / rho, beta / rho
        x = x + (c * phi_bar / rho) * w
        w = v - (s * alpha / rho) * w
        rho_bar, phi_bar = -c * alpha, s * phi_bar
    return x


def _two_diagonals(xp: Any, n: int, dtype: Any) -> tuple[lsqsolve.Operator, Any]:
    """A = [I; D] and a b, in NumPy or PyTorch."""
    d = xp.asarray(np.linspace(1, 100, n), dtype=dtype)
    A = lsqsolve.Operator((2 * n, n), lambda v: xp.concat([v, d * v]), lambda u: u[:n] + d * u[n:])
    return A, xp.asarray(np.cos(np.arange(2.0 * n)), dtype=dtype)


def short_tensors(size: Size) -> Iterator[Row]:
    """What PyTorch on the CPU costs beside NumPy, where the vectors are too short to hide it."""
    import torch

    n, iterations = 1000, size(200, 5)
    d, b = np.geomspace(1, 1e-3, n), np.cos(np.arange(n))
    contenders = {}
    for xp in (np, torch):
        times = xp.asarray(d.astype("float32")).__mul__
        A = lsqsolve.Operator((n, n), times, times)
        contenders[xp.__name__] = ours("lsqr", A, xp.asarray(b.astype("float32")), iterations)
    seconds, x = race(contenders, size(15, 1))
    case = f"lsqr, float32 PyTorch tensors, n = {n:,}"
    require_close(x["torch"].numpy(), x["numpy"], 1e-2, case)
    yield compare(case, "lsqsolve on NumPy", seconds["torch"], seconds["numpy"])


def long_tensors(size: Size) -> Iterator[Row]:
    """Whole calls on the CPU, with the same products and the same plain process."""
    import torch

    n, iterations = size(10**6, 10**4), size(30, 5)
    for dtype, tolerance in ((torch.float64, 1e-8), (torch.float32, 1e-2)):
        operator, b = _two_diagonals(torch, n, dtype)
        contenders = {
            "ours": ours("lsqr", operator, b, iterations, reorthogonalise=0),
            "textbook": partial(textbook_lsqr, operator.matvec, operator.rmatvec, b, iterations),
        }
        times, x = race(contenders, size(2, 1))
        case = f"lsqr, {str(dtype)[6:]} PyTorch tensors, n = {n:,}"
        require_close(x["ours"].numpy(), x["textbook"].numpy(), tolerance, case)
        yield compare(case, "a textbook loop", times["ours"], times["textbook"])


def laplacian(v: Any) -> Any:
    """The five-point stencil on a square grid, with zeros outside it. It is its own adjoint."""
    xp, side = v.__array_namespace__(), isqrt(v.size)
    grid = xp.pad(v.reshape(side, side), 1)
    around = grid[:-2, 1:-1] + grid[2:, 1:-1] + grid[1:-1, :-2] + grid[1:-1, 2:]
    return 4 * v - around.ravel()


def _against_lineax(n: int, dtype: str, iterations: int, rounds: int) -> list[Row]:
    import jax
    import lineax

    stencil = jax.jit(laplacian)
    b = jax.numpy.asarray(np.random.default_rng(0).normal(size=n), dtype)

    @jax.jit
    def theirs(b: Any) -> Any:
        method = lineax.LSMR(rtol=0, atol=0, max_steps=iterations)
        found = lineax.linear_solve(
            lineax.FunctionLinearOperator(stencil, b), b, method, throw=False
        )
        return found.value, found.stats["num_steps"]

    def solve(**options: Any) -> Any:
        A = lsqsolve.Operator((n, n), stencil, stencil)
        return lsqsolve.lsmr(A, b, itmax=iterations, **options).x.block_until_ready()

    contenders = {
        "reorthogonalise=0": partial(solve, reorthogonalise=0),
        "default options": solve,
        "Lineax": lambda: jax.block_until_ready(theirs(b)),
    }
    seconds, answers = race(contenders, rounds)
    (x, steps), rows = answers.pop("Lineax"), []
    assert steps == iterations
    for name, answer in answers.items():
        case = f"lsmr, {dtype} JAX arrays, n = {n:,}, {name}"
        require_close(answer, x, 1e-2, case)
        rows.append(compare(case, "Lineax, jitted whole", seconds[name], seconds["Lineax"]))
    return rows


def jax_stencil(size: Size) -> Iterator[Row]:
    """Our Python loop around a jitted stencil, against a solve that is compiled as a whole."""
    import jax

    cases = [(32**2, "float32", 5, 1)]
    if not size.quick:
        cases = [(256**2, "float32", 200, 2), (1000**2, "float32", 50, 2)]
    for n, dtype, iterations, rounds in cases:
        with jax.enable_x64(dtype == "float64"):
            rows = _against_lineax(n, dtype, iterations, rounds)
        yield from rows
