"""The work of finding the multiplier."""

import io

import pytest
from ill_posed import KERNELS, ill_posed, problem_with
from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    count_products,
    drive,
    each_two_pass,
    galahad,
    norm,
    one_call,
    solved,
)

from lsqsolve import LSDP, LSRT, LSTR
from lsqsolve.krylov import _projection

A, b = galahad()


def test_p_2_takes_one_pass():
    solver = LSRT(b, 50, sigma=4, p=2)
    assert count_products(drive(solver, A, b)) == 2 * solver.info.iter + 1
    assert (solver.info.multiplier, solver.info.iter_pass2) == (4, 0)
    assert_close(solver.x, Oracle(A, b).damped(4), 1e-7)


@each_two_pass
def test_bitmax_limits_each_newton_solve(kind):
    for bitmax in (None, 1):
        out = io.StringIO()
        solver = solved(kind, A, b, bitmax=bitmax, print_level=2, out=out)
        assert ("Newton step 2" in out.getvalue()) == (bitmax is None)
        assert_close(solver.x, Oracle(A, b).solve(**SOLVERS[kind]), 1e-6)


@each_two_pass
def test_the_secular_equation_costs_linear_work(kind, monkeypatch):
    sizes, kernel = [], _projection.solve_projected
    monkeypatch.setattr(
        _projection, "solve_projected", lambda e, k, d: sizes.append(k) or kernel(e, k, d)
    )
    info = one_call(kind, *galahad(400)).info
    assert info.converged
    assert info.iter < sum(sizes) < 25 * info.iter


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("kind", [LSTR, LSRT, LSDP], ids=lambda kind: kind.__name__)
def test_the_search_stops_within_five_percent_of_the_first_chance(name, kind):
    for multiplier in (3e-3, 1e-5, 1e-7):
        A, b, oracle = ill_posed(name, 60)
        options, _ = problem_with(multiplier, kind, A, b, oracle)
        solver = kind(b, 60, stop_relative=1e-9, history=True, **options)
        drive(solver, A, b)
        met = [info.iter for info in solver.history if info.grad_norm <= 1e-9 * norm(A.T @ b)]
        assert solver.history[-1].iter <= 1.05 * met[0]
