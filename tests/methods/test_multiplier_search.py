"""The work of finding the multiplier."""

import io

from problems import (
    SOLVERS,
    Oracle,
    assert_close,
    count_products,
    drive,
    each_two_pass,
    galahad,
    one_call,
    solved,
)

from lsqsolve import LSRT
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
