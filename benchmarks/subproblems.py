"""LSTR and LSRT against Fortran GALAHAD."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from galahad import lsrt, lstr

import lsqsolve
from benchmarks import problems
from benchmarks.harness import Row, Size, compare, duration, race, require_close
from lsqsolve import LSRT, LSTR, Action


class Example:
    """GALAHAD's example, with the same in-place products for both packages."""

    def __init__(self, n: int) -> None:
        self.n, self.d, self.b, self.products = n, np.arange(1.0, n + 1), np.ones(2 * n), 0

    def forward(self, u: Any, v: Any) -> None:
        u[: self.n] += v
        u[self.n :] += self.d * v
        self.products += 1

    def adjoint(self, u: Any, v: Any) -> None:
        v += u[: self.n] + self.d * u[self.n :]
        self.products += 1

    def serve(self, solver: Any) -> float:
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

    def serve_galahad(self, package: Any, status: int, *parameters: float) -> float:
        m, n, u, v = 2 * self.n, self.n, self.b.copy(), np.zeros(self.n)
        while status > 0:
            status, _, u, v = package.solve_problem(status, m, n, *parameters, u, v)
            if status == 2:
                self.forward(u, v)
            elif status == 3:
                self.adjoint(u, v)
            elif status == 4:
                u[:] = self.b
        return float(package.information()["r_norm"])

    def by_us(self, kind: Any, **options: Any) -> float:
        return self.serve(kind(self.b, self.n, **options))

    def by_galahad(self, package: Any, *parameters: float) -> float:
        package.load_options(package.initialize())
        r_norm = self.serve_galahad(package, 1, *parameters)
        package.terminate()
        return r_norm


def step_loop(size: Size) -> Iterator[Row]:
    """The step loop, with no stored vectors."""
    cases = [(50, 300), (1000, 5)] if not size.quick else [(50, 2)]
    solvers = (LSTR, {"radius": 1.0}, lstr, (1.0,)), (LSRT, {"sigma": 1.0}, lsrt, (3.0, 1.0))
    for n, rounds in cases:
        example = Example(n)
        for kind, options, package, parameters in solvers:
            contenders = {
                "ours": partial(example.by_us, kind, **options),
                "GALAHAD": partial(example.by_galahad, package, *parameters),
            }
            times, r_norm = race(contenders, rounds)
            case = f"{kind.__name__}, GALAHAD example, n = {n}"
            require_close(r_norm["ours"], r_norm["GALAHAD"], 1e-7, case)
            yield compare(case, "GALAHAD", times["ours"], times["GALAHAD"], pictured=True)


def growth(size: Size) -> Iterator[Row]:
    """LSTR's time as the iteration count grows, at a fixed n."""
    example = Example(size(5000, 500))
    counts = [example.n * tenths // 10 for tenths in (7, 10, 14)]  # on the boundary, unconverged
    contenders = {str(k): partial(example.by_us, LSTR, radius=1.0, itmax=k) for k in counts}
    times, _ = race(contenders, size(5, 1))
    detail = ", ".join(f"{duration(times[str(k)] / k)} at k = {k}" for k in counts)
    yield Row(f"LSTR, time per iteration, n = {example.n}", detail)


def restarts(size: Size) -> Iterator[Row]:
    """Products for one solve and then five radii, each half the last."""
    example, radii = Example(size(1000, 50)), [0.5**i for i in range(6)]
    A, b = problems.galahad_matrix(example.n)
    for stored in (0, 4 * example.n):
        example.products, solver = 0, LSTR(example.b, example.n, radius=1.0, extra_vectors=stored)
        mine = []
        for radius in radii:
            if solver.action is not None:
                solver.restart(radius)
            mine.append(example.serve(solver))
            check = lsqsolve.check_solution(A, b, solver.x, solver.info.multiplier)
            assert check.relative_grad < 1.5e-7
        count, example.products = example.products, 0
        lstr.load_options(lstr.initialize() | {"extra_vectors": stored})
        theirs = [example.serve_galahad(lstr, 1 if r == 1.0 else 5, r) for r in radii]
        lstr.terminate()
        case = (
            f"products for six radii, n = {example.n}, {'all' if stored else 'no'} vectors stored"
        )
        require_close(mine, theirs, 1e-6, case)
        yield Row(case, f"{count} against {example.products}", "GALAHAD", example.products / count)

    if (illc1033 := problems.public("illc1033")) is not None:
        for method in (lsqsolve.lsqr, lsqsolve.lsmr):
            plain, full = (method(*illc1033, local_size=kept).info.iter for kept in (0, 320))
            detail = f"{full} with full reorthogonalisation, {plain} without"
            yield Row(f"{method.__name__}, iterations on illc1033", detail)
