"""Several columns of b are several solves."""

import json

import numpy as np
import pytest
import scipy.io
from cli.running import A, B, error_of, file_of, solution, written
from numpy.testing import assert_allclose

from lsqsolve.cli import main

SIDES = np.c_[B, [2.0, -1.5, 7.0]]
SOLUTIONS = np.linalg.lstsq(A, SIDES)[0]
TABLE = "p,q\n1.5,2\n-2000,-1.5\n0.25,7\n"


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (TABLE, ""),
        (",p,q\n0,1.5,2\n1,-2000,-1.5\n2,0.25,7\n", ""),
        ("t,q,p\n1,2,1.5\n2,-1.5,-2000\n3,7,0.25\n", "--column p --column q"),
        ("1.5 2\n-2000 -1.5\n0.25 7\n", "--column 1 --column 2"),
        (written(np.save, SIDES), ""),
        (written(scipy.io.mmwrite, SIDES), ""),
        (written(scipy.io.savemat, {"b": SIDES}), ""),
    ],
    ids=range(7),
)
def test_forms(content, flags):
    assert_allclose(solution("A.mtx", file_of(content), *flags.split()), SOLUTIONS)


def test_reports_and_files(capsys):
    arguments = ["solve", "A.mtx", file_of(TABLE), "--output"]
    assert main([*arguments, "x.csv"]) == 0
    assert_allclose(np.loadtxt("x.csv", delimiter=","), SOLUTIONS)
    titles = [line[:19] for line in capsys.readouterr().out.splitlines() if line[0] != " "]
    assert titles == ["column p: CONVERGED", "column q: CONVERGED"]
    assert main([*arguments, "-", "--json"]) == 0
    records = json.loads(capsys.readouterr().out)
    assert [record["column"] for record in records] == ["p", "q"]
    assert_allclose([record["x"] for record in records], SOLUTIONS.T)


def test_one_column_that_fails(capsys):
    assert main(["solve", "A.mtx", file_of("p,q\n0,2\n0,-1.5\n0,7\n"), "--itmax", "1"]) == 1
    assert "For column q of b" in capsys.readouterr().err


@pytest.mark.parametrize("flag", ["--plot", "--checkpoint"])
def test_what_needs_one_column(flag, capsys):
    assert "with --column" in error_of(capsys, "A.mtx", file_of(TABLE), flag, "file.png")
