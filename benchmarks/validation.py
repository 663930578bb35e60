"""How near lscv comes to the best damping, and what the choice costs."""

from collections.abc import Iterator
from statistics import geometric_mean

import numpy as np
import scipy.sparse.linalg as sla

import lsqsolve
from benchmarks.harness import Row, Size
from tests.inverse_problems import IMAGES, KERNELS, Inverse, inverse

NOISES = 0.001, 0.01, 0.05


def _trial(problem: Inverse, noise: float, seed: int) -> tuple[float, float]:
    """The error over the least possible, and lsqr's share of the products."""
    A, b = sla.aslinearoperator(problem.A), problem.data(noise, seed)
    result = lsqsolve.lscv(A, b)
    if not result.converged:
        raise AssertionError(f"lscv ended with {result.info.reason}")
    told = lsqsolve.lsqr(A, b, damp=result.info.multiplier**0.5)
    return problem.excess(result.x, b), told.info.products / result.info.products


def _row(case: str, trials: list[tuple[float, float]]) -> Row:
    excesses, shares = zip(*trials, strict=True)
    median, decile, most = np.quantile(excesses, [0.5, 0.9, 1.0])
    detail = f"error: median {median:.2f}, ninth decile {decile:.2f}, worst {most:.2f}"
    return Row(case, detail, "`lsqr` at that damping", geometric_mean(shares))


def unknown_noise(size: Size) -> Iterator[Row]:
    """Each problem at every noise level, with several seeds."""
    every = []
    for name in KERNELS | IMAGES:
        problem = inverse(name, size(100, 40) if name in KERNELS else size(24, 8))
        trials = [_trial(problem, noise, seed) for noise in NOISES for seed in range(size(10, 1))]
        every += trials
        yield _row("{}, {:,} × {:,}".format(name, *problem.A.shape), trials)
    yield _row(f"all {len(every)} solves", every)
