"""The time of LSTR and LSRT beside Fortran GALAHAD's, on GALAHAD's own example."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from benchmarks.harness import Row, Size, compare, race, require_close
from lsqsolve import LSRT, LSTR, Action

NEW, RESTART = 1, 5  # the statuses with which GALAHAD is entered

Update = Callable[[Any, Any], None]  # changes u or v in place


def galahad_package(method: str) -> Any:
    return import_module(f"galahad.{method}")


def serve_galahad(
    package: Any,
    status: int,
    parameters: Sequence[float],
    b: Any,
    n: int,
    forward: Update,
    adjoint: Update,
) -> float:
    """Run GALAHAD's step loop, and return the length of the residual."""
    m, u, v = len(b), b.copy(), np.zeros(n)
    while status > 0:
        status, _, u, v = package.solve_problem(status, m, n, *parameters, u, v)
        if status == 2:
            forward(u, v)
        elif status == 3:
            adjoint(u, v)
        elif status == 4:
            u[:] = b
    if status:
        raise RuntimeError(f"GALAHAD ended with status {status}")
    return float(package.information()["r_norm"])


class Example:
    """A = [I; diag(1, …, n)] and b of ones, with the same in-place products for both packages."""

    def __init__(self, n: int) -> None:
        self.n, self.d, self.b = n, np.arange(1.0, n + 1), np.ones(2 * n)

    def forward(self, u: Any, v: Any) -> None:
        u[: self.n] += v
        u[self.n :] += self.d * v

    def adjoint(self, u: Any, v: Any) -> None:
        v += u[: self.n] + self.d * u[self.n :]

    def by_us(self, kind: Any, **options: Any) -> float:
        solver = kind(self.b, self.n, **options)
        u, v = solver.u, solver.v  # these keep their addresses
        forward, adjoint = Action.FORWARD, Action.ADJOINT
        while action := solver.step():
            if action is forward:
                self.forward(u, v)
            elif action is adjoint:
                self.adjoint(u, v)
            else:
                u[:] = self.b
        return float(solver.info.r_norm)

    def by_galahad(self, package: Any, parameters: Sequence[float]) -> float:
        package.load_options(package.initialize() | {"itmax": 10 * self.n})
        r_norm = serve_galahad(package, NEW, parameters, self.b, self.n, self.forward, self.adjoint)
        package.terminate()
        return r_norm


def step_loop(size: Size) -> Iterator[Row]:
    """The step loop, with no stored vectors."""
    solvers = (LSTR, {"radius": 1.0}, (1.0,)), (LSRT, {"sigma": 1.0}, (3.0, 1.0))
    for n, rounds in (50, size(150, 1)), (size(1000, 100), size(2, 1)):
        example = Example(n)
        for kind, options, parameters in solvers:
            package = galahad_package(kind.__name__.lower())
            contenders = {
                "ours": partial(example.by_us, kind, **options),
                "GALAHAD": partial(example.by_galahad, package, parameters),
            }
            times, r_norm = race(contenders, rounds)
            case = f"{kind.__name__}, GALAHAD example, n = {n}"
            require_close(r_norm["ours"], r_norm["GALAHAD"], 1e-7, case)
            yield compare(case, "GALAHAD", times["ours"], times["GALAHAD"], pictured=kind is LSTR)
