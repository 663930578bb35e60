"""--standard-errors, in the report and in each kind of output."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from cli.running import error_of
from numpy.testing import assert_allclose
from problems import random_problem

from lsqsolve.cli import main

A, B = random_problem(20, 5)
X, (SQUARES,) = np.linalg.lstsq(A, B)[:2]
ERRORS = np.sqrt(SQUARES / 15 * np.diag(np.linalg.inv(A.T @ A)))
NAMES = ["=1+1", "-dose", "area, net", "@home", "1-2 rooms"]


def solve(*arguments, A=A):
    with open("t.csv", "w", newline="") as file:
        csv.writer(file).writerows([[*NAMES, "y", "=z"], *np.c_[A, B, 2 * B].tolist()])
    others = () if "=z" in arguments else ("--ignore", "=z")
    assert main(["solve", "t.csv", "--column", "y", "--standard-errors", *others, *arguments]) == 0


@pytest.mark.parametrize(("name", "separator"), [("x.csv", ","), ("x.tsv", "\t"), ("x.txt", " ")])
def test_names_stay_text_in_a_spreadsheet(name, separator):
    solve("--output", name, "--column", "=z")
    heading, *rows = csv.reader(Path(name).read_text().splitlines(), delimiter=separator)
    assert heading == ["name", "y_x", "y_standard_error", "'=z_x", "'=z_standard_error"]
    assert [row[0] for row in rows] == ["'=1+1", "'-dose", "area, net", "'@home", "'1-2 rooms"]
    assert_allclose(np.array(rows)[:, 1:].astype(float), np.c_[X, ERRORS, 2 * X, 2 * ERRORS])


def test_the_report_and_an_array(capsys):
    solve("--output", "x.npy")
    assert_allclose(np.load("x.npy"), np.c_[X, ERRORS])
    name, *values = capsys.readouterr().out.splitlines()[-4].split()
    assert name == "-dose"
    assert_allclose(list(map(float, values)), [X[1], ERRORS[1]])


def test_json_with_a_known_variance(capsys):
    solve("--json", "--variance", "4")
    record = json.loads(capsys.readouterr().out)
    assert record["names"] == NAMES
    assert_allclose(record["standard_errors"], 2 * ERRORS / np.sqrt(SQUARES / 15))


@pytest.mark.filterwarnings("default:the covariance")
def test_a_warning_names_the_columns_that_repeat(capsys):
    solve(A=A[:, [0, 1, 2, 1, 4]])
    assert "infinite for -dose, @home, which" in capsys.readouterr().err


def test_flags_that_do_not_fit(capsys):
    assert "needs --standard-errors" in error_of(capsys, "A.mtx", "--variance", "1")
    other = "--method", "lstr", "--radius", "1"
    assert "lsqr or lsmr" in error_of(capsys, "A.mtx", "--standard-errors", *other)
