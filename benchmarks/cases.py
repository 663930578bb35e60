"""Problems that are solved to the end, with A as an operator whose products are counted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from benchmarks import problems
from benchmarks.harness import Size

norm = np.linalg.norm
Product = Callable[[Any], Any]


class Counted(sla.LinearOperator):
    """Counts the products with A and with its adjoint, and calls `watch` before each with A."""

    def __init__(self, case: "Case", watch: Callable[[], None] = lambda: None) -> None:
        super().__init__(case.b.dtype, (len(case.b), case.n))
        self.case, self.watch, self.products = case, watch, 0

    def _matvec(self, v: Any) -> Any:
        self.watch()
        self.products += 1
        return self.case.matvec(v)

    def _rmatvec(self, u: Any) -> Any:
        self.products += 1
        return self.case.rmatvec(u)


@dataclass
class Case:
    """Minimise ‖Ax − b‖² + damp²‖x‖²."""

    name: str
    matvec: Product
    rmatvec: Product
    b: Any
    n: int
    damp: float = 0.0

    @cached_property
    def a_norm(self) -> float:
        """‖A‖₂, to the few per cent that 30 steps of the power method give."""
        v = np.random.default_rng(0).standard_normal(self.n)
        for _ in range(30):
            v = self.rmatvec(self.matvec(v / norm(v)))
        return float(norm(v) ** 0.5)

    def residual_and_gradient(self, x: Any, damp: float) -> tuple[Any, Any]:
        r = self.b - self.matvec(x)
        return r, self.rmatvec(r) - damp**2 * x

    def backward_error(self, x: Any) -> float:
        """The lesser of the two quantities that LSQR's tests estimate, from real products."""
        r, gradient = self.residual_and_gradient(x, self.damp)
        r_norm, a_norm = np.hypot(norm(r), self.damp * norm(x)), np.hypot(self.a_norm, self.damp)
        return min(norm(gradient) / (a_norm * r_norm), r_norm / (norm(self.b) + a_norm * norm(x)))


def of_matrix(name: str, A: Any, b: Any, damp: float = 0.0) -> Case:
    return Case(name, A.dot, sp.csr_array(A.T.conj()).dot, b, A.shape[1], damp)


def _of_spectrum(name: str, values: Any, damp: float = 0.0) -> Case:
    """A Krylov method sees only the singular values and b's parts along them."""
    b = np.random.default_rng(1).standard_normal(len(values))
    return Case(name, values.__mul__, values.__mul__, b, len(values), damp)


def _blur(n: int) -> Case:
    t = (np.arange(n) + 0.5) / n
    kernel = np.exp(-((t[:, None] - t) ** 2) / 0.0002)
    A = sp.csr_array(np.where(kernel > 1e-17, kernel, 0) / kernel.sum(axis=1).max())
    b = A @ (np.sin(7 * t) + (t > 0.5)) + 0.01 * np.random.default_rng(0).standard_normal(n)
    return of_matrix(f"Gaussian blur, n = {n:,}", A, b, damp=1e-3)


def fft_deblurring(side: int) -> Case:
    """A disc on a wave, under a periodic Gaussian blur, with noise."""
    rows, columns = scipy.fft.fftfreq(side)[:, None], scipy.fft.rfftfreq(side)
    transfer = np.exp(-2 * (np.pi * side / 64) ** 2 * (rows**2 + columns**2))

    def blur(x):
        return scipy.fft.irfft2(transfer * scipy.fft.rfft2(x.reshape(side, side))).ravel()

    s, t = np.meshgrid(*2 * [np.linspace(-1, 1, side)])
    image = (s**2 + t**2 < 0.3) + 0.3 * np.sin(9 * s * t)
    b = blur(image) + 0.01 * np.random.default_rng(0).standard_normal(side**2)
    return Case(f"deblurring {side} × {side} by FFT", blur, blur, b, side**2, damp=0.02)


def counted_cases(size: Size, n: int | None = None) -> Iterator[Case]:
    """The public matrices, and four synthetic spectra, of which three have n values."""
    for name in problems.PUBLIC[: size(len(problems.PUBLIC), 1)]:
        A, b = problems.public(name)
        yield of_matrix(name, A, b)
    n = n or size(20_000, 60)
    yield _blur(size(1500, 60))
    yield _of_spectrum("σᵢ = 1/i", 1 / np.arange(1.0, n + 1), damp=1e-3)
    outliers = np.r_[np.geomspace(1, 1e-3, 30), np.linspace(1e-4, 1e-5, n - 30)]
    yield _of_spectrum("30 large σ above a cluster", outliers)
    yield _of_spectrum("σ log-uniform in [0.001, 1]", np.geomspace(1, 1e-3, n))
