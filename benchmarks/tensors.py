"""LSQR and LSMR on PyTorch tensors, against the loops that one would write from the papers."""

from collections.abc import Callable, Iterator
from functools import partial
from math import hypot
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


def textbook_lsmr(matvec: Product, rmatvec: Product, b: Any, iterations: int) -> Any:
    process = _bidiagonalise(matvec, rmatvec, b)
    beta, alpha_bar, h = next(process)
    x, h_bar, zeta_bar = 0 * h, 0 * h, alpha_bar * beta
    c_bar, s_bar, both_before = 1.0, 0.0, 1.0
    for _ in range(iterations):
        beta, alpha, v = next(process)
        rho = hypot(alpha_bar, beta)
        theta, alpha_bar = beta / rho * alpha, alpha_bar / rho * alpha
        h_bar = h - (s_bar * rho * rho / both_before) * h_bar
        rho_bar = hypot(c_bar * rho, theta)
        c_bar, s_bar, both_before = c_bar * rho / rho_bar, theta / rho_bar, rho * rho_bar
        x = x + (c_bar * zeta_bar / both_before) * h_bar
        h = v - (theta / rho) * h
        zeta_bar *= -s_bar
    return x


def tensors(size: Size) -> Iterator[Row]:
    """Whole calls with the same products, on the CPU."""
    try:
        import torch
    except ImportError:
        yield Row("PyTorch tensors", "not run: PyTorch is not installed")
        return
    n, iterations = size(10**6, 10**4), size(50, 5)
    for dtype, tolerance in ((torch.float64, 1e-8), (torch.float32, 1e-2)):
        d, b = (
            torch.linspace(1, 100, n, dtype=dtype),
            torch.from_numpy(np.cos(np.arange(2.0 * n))).to(dtype),
        )
        products = (lambda v, d=d: torch.cat([v, d * v])), (lambda u, d=d: u[:n] + d * u[n:])
        operator = lsqsolve.Operator((2 * n, n), *products)
        for method, textbook in (("lsqr", textbook_lsqr), ("lsmr", textbook_lsmr)):
            contenders = {
                "ours": ours(method, operator, b, iterations),
                "textbook": partial(textbook, *products, b, iterations),
            }
            times, x = race(contenders, size(9, 1))
            case = f"{method}, {str(dtype)[6:]} PyTorch tensors, n = {n:,}"
            require_close(x["ours"].numpy(), x["textbook"].numpy(), tolerance, case)
            yield compare(case, "a textbook loop", times["ours"], times["textbook"])
