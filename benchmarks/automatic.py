"""What reorthogonalise="auto" costs or saves in time, where the products are cheap."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import lsqsolve
from benchmarks import problems
from benchmarks.harness import Row, Size, compare, race


def _beside_none(name: str, A: Any, b: Any, rounds: int) -> Row:
    solve = partial(lsqsolve.lsqr, A, b)
    times, results = race({"auto": solve, "none": partial(solve, reorthogonalise=0)}, rounds)
    row = compare(f"lsqr, {name}", "`reorthogonalise=0`", times["auto"], times["none"])
    counts = f"{results['auto'].info.iter:,} iterations against {results['none'].info.iter:,}"
    return Row(row.case, f"{row.detail}; {counts}", row.against, row.ratio)


def _grid_gradient(side: int) -> lsqsolve.Operator:
    def differences(x):
        x = x.reshape(side, side)
        return np.r_[np.diff(x, axis=0).ravel(), np.diff(x, axis=1).ravel()]

    def divergence(y):
        down, across = np.split(y, 2)
        down, across, x = down.reshape(-1, side), across.reshape(side, -1), np.zeros((side, side))
        x[1:] += down
        x[:-1] -= down
        x[:, 1:] += across
        x[:, :-1] -= across
        return x.ravel()

    return lsqsolve.Operator((2 * side * (side - 1), side**2), differences, divergence)


def cheap_operator(size: Size) -> Iterator[Row]:
    """Here reorthogonalisation cannot pay, and "auto" has to find that out."""
    side = size(200, 10)
    A = _grid_gradient(side)
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    yield _beside_none(f"gradient of a {side} × {side} grid, as an operator", A, b, size(3, 1))


def public_matrices(size: Size) -> Iterator[Row]:
    for name in ("illc1033", "illc1850", "young1c")[: size(3, 1)]:
        A, b = problems.public(name)
        yield _beside_none(f"{name}, stored", A, b, size(5, 1))
