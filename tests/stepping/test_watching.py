"""TESTs, the history and the log."""

import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import (
    each_solver,
    galahad,
    make,
    serve,
    solved,
)

from lsqsolve import LSRT, LSTR, Action, ConvergenceTest, Status

A, b = galahad()


@each_solver
@pytest.mark.parametrize(
    ("options", "tests"),
    [
        ({"ctest": 1}, list(range(10, 71, 10))),
        ({"ctest": ConvergenceTest.CALLER_WITH_NORMS, "itn_test": 35}, [35, 70]),
        ({"itn_test": 25}, [25, 50]),
        ({}, []),
    ],
)
def test_ctest(kind, options, tests):
    solver, seen = make(kind, b, 50, itmax=70, **options), []
    while solver.step():
        serve(solver, A, b)
        if solver.action is Action.TEST:
            seen.append(solver.info.iter)
    assert seen == tests
    assert solver.status is (Status.ITERATION_LIMIT if "ctest" in options else Status.CONVERGED)


@each_solver
def test_watching_changes_nothing(kind):
    plain = solved(kind, A, b)
    watched = solved(kind, A, b, history=True, itn_test=1, print_level=2, out=io.StringIO())
    assert_array_equal(watched.x, plain.x)
    assert (watched.info, plain.history) == (plain.info, ())
    assert [info.iter for info in watched.history] == list(range(1, plain.info.iter + 1))
    assert (np.diff([info.obj for info in watched.history]) < 1e-9).all()


@each_solver
def test_log(kind, capsys):
    def lines(**options):
        solved(kind, A, b, prefix="> ", **options)
        found = capsys.readouterr().out.splitlines()
        assert all(line.startswith("> ") for line in found)
        return [line.split()[1] for line in found]

    assert lines() == []
    words = lines(print_level=1)
    assert words[2:-2] == [str(k) for k in range(1, solved(kind, A, b).info.iter + 1)]
    assert words[-2] == "CONVERGED:"
    assert lines(print_level=1, start_print=5, stop_print=12, print_gap=3)[2:-2] == ["5", "8", "11"]
    assert ("Newton" in lines(print_level=2)) == (kind in (LSTR, LSRT))
