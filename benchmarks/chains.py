"""How many products LSTR and LSRT ask for, beside GALAHAD's, in one solve and with restarts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import lsqsolve
from benchmarks.cases import Case, Counted, counted_cases, norm
from benchmarks.harness import Row, Size, compare_counts, summarise
from benchmarks.products import FINEST, MOST_ITERATIONS
from benchmarks.subproblems import NEW, RESTART, galahad_package, serve_galahad

RESTARTS = 5


@dataclass
class Chain:
    """After each solve of a chain: the products so far, and the residual's length."""

    products: list[int]
    r_norms: list[float]


def _parameters(case: Case) -> dict[str, list[float]]:
    """Both first solves have the multiplier (‖A‖/1000)². Then x is held in ever more tightly."""
    damp = 1e-3 * case.a_norm
    radius = lsqsolve.lsqr(Counted(case), case.b, damp=damp).info.x_norm
    return {
        "lstr": [radius / 2**i for i in range(RESTARTS + 1)],
        "lsrt": [damp**2 / radius * 10**i for i in range(RESTARTS + 1)],
    }


def _ours(method: str, case: Case, parameters: Sequence[float]) -> tuple[Chain, float]:
    """Also returns the length of the first gradient, recomputed from x."""
    operator, chain, gradients = Counted(case), Chain([], []), []
    first = {"radius" if method == "lstr" else "sigma": parameters[0]}
    result = getattr(lsqsolve, method)(operator, case.b, **first)
    for place, parameter in enumerate(parameters):
        if place:
            result.solver.restart(parameter)
            result = lsqsolve.run(result.solver, operator, case.b)
        multiplier = result.info.multiplier if method == "lstr" else parameter * norm(result.x)
        r, gradient = case.residual_and_gradient(result.x, multiplier**0.5)
        is_feasible = method == "lsrt" or np.isclose(norm(result.x), parameter, 1e-8, 0)
        if not (is_feasible and norm(gradient) <= 1e-7 * norm(case.rmatvec(case.b))):
            raise AssertionError(f"{method}, {case.name}: x is not the solution")
        chain.products.append(operator.products)
        chain.r_norms.append(norm(r))
        gradients.append(norm(gradient))
    return chain, gradients[0]


def _galahads(method: str, case: Case, parameters: Sequence[float], gradient: float) -> Chain:
    operator, chain, package = Counted(case), Chain([], []), galahad_package(method)

    def forward(u: Any, v: Any) -> None:
        u += operator.matvec(v)

    def adjoint(u: Any, v: Any) -> None:
        v += operator.rmatvec(u)

    limits = {"itmax": MOST_ITERATIONS, "stop_relative": FINEST, "stop_absolute": gradient}
    if method == "lstr":
        limits["itmax_on_boundary"] = MOST_ITERATIONS
    package.load_options(package.initialize() | limits)
    for place, parameter in enumerate(parameters):
        problem = (parameter,) if method == "lstr" else (3.0, parameter)
        status = RESTART if place and method == "lstr" else NEW  # its LSRT cannot restart
        r_norm = serve_galahad(package, status, problem, case.b, case.n, forward, adjoint)
        chain.products.append(operator.products)
        chain.r_norms.append(r_norm)
    package.terminate()
    return chain


def beside_galahad(size: Size) -> Iterator[Row]:
    """A summary for each method and length of chain."""
    cases = [case for case in counted_cases(size) if not np.iscomplexobj(case.b)]
    parameters = [_parameters(case) for case in cases]
    for method in "lstr", "lsrt":
        singles, chains, wrong = [], [], 0
        for case, each in zip(cases, parameters, strict=True):
            name = f"{method}, {case.name}"
            ours, gradient = _ours(method, case, each[method])
            theirs = _galahads(method, case, each[method], gradient)
            wrong += np.sum(~np.isclose(theirs.r_norms, ours.r_norms, 1e-3, 0))
            singles.append(compare_counts(name, "GALAHAD", ours.products[0], theirs.products[0]))
            chains.append(compare_counts(name, "GALAHAD", ours.products[-1], theirs.products[-1]))
        yield summarise(f"{method}, products in one solve", singles)
        row = summarise(f"{method}, products with five restarts", chains)
        note = f"; GALAHAD's ‖r‖ was wrong in {wrong} of {len(cases) * (RESTARTS + 1)} solves"
        yield replace(row, detail=row.detail + note) if wrong else row
