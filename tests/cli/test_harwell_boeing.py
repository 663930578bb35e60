"""Harwell-Boeing files."""

import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from cli.running import X, error_of, file_of, solution
from numpy.testing import assert_allclose
from problems import Oracle, assert_close, data_file

from lsqsolve.cli._files.formats import read_file


def harwell_boeing(kind, sizes, formats, body, sides=None):
    lines = [
        "A title".ljust(72) + "KEY",
        "".join(f"{count:14}" for count in (4, 1, 1, 1, int(bool(sides)))),
        kind.ljust(14) + "".join(f"{size:14}" for size in (*sizes, 0)),
        formats,
        *[sides] * bool(sides),
    ]
    return "\n".join([*lines, body])


# As in the collection: rectangular, with b, and with fields that touch.
RECTANGULAR = harwell_boeing(
    "RRA",
    (3, 2, 4),
    "(3I1)           (4I1)           (1P,3D9.2)          (1P,3D9.2)",
    "135\n1323\n 1.50D 00 3.00D+00-2.00D+01\n     40.0\n 1.50D+00-2.00D+03 2.50D-01\n",
    sides="F                          1             0",
)


@pytest.mark.parametrize(
    "content",
    [
        RECTANGULAR,
        RECTANGULAR.replace("\n", "  \r\n").encode("utf-16"),
        gzip.compress(RECTANGULAR.lower().replace("d 00", "d+00").encode()),
    ],
    ids=["plain", "Windows", "gzip"],
)
def test_a_problem_with_its_own_b(content):
    assert_allclose(solution(file_of(content)), X)


@pytest.mark.parametrize(
    ("formats", "body", "sides"),
    [
        (
            "(1X,8I2) (1X,3I1) (3(1P,E8.1)) (2(1X,F5.2))",
            "* 1 3 5     9\n 132\n 3 77\n 1.5E+00 3.0E+00-2.0E+01CARD 4\n    40.0        7765D 00\n"
            "   150 -2E+3\n    25 junk\n",
            "F 1 0",
        ),
        (
            "(3I2) (4I2) (4F5.0) (2F7.0)",
            " 1 3 5\n 1 3 2 3\n  1.5   3. -20.   4.\n 1 4\n 3 1 2\n   0.25    1.5\n -2000.\n",
            "MNN 1 3",
        ),
        ("(3I1) (4I1) (4F3.0) (3F3.0)", "1 3 5\n1 3 2 3\n1.5 3 -20 4\n1.5 -2000 0.25\n", "F 1"),
    ],
    ids=["skips, groups and leftovers", "a sparse b", "wider than declared"],
)
def test_fortran_formats(formats, body, sides):
    assert_allclose(solution(file_of(harwell_boeing("RRA", (3, 2, 4), formats, body, sides))), X)


def test_a_file_of_the_collection():
    arrays = read_file(str(data_file("illc1850.rra")))
    assert abs(arrays.named("A") - scipy.io.mmread(data_file("illc1850.mtx"))).max() == 0
    assert (arrays.named("b") == scipy.io.mmread(data_file("illc1850_b.mtx"))).all()


@pytest.mark.parametrize("dtype", [float, int])
def test_what_scipy_writes(dtype):
    matrix = sp.csc_array(np.random.default_rng(0).uniform(-300, 300, (40, 9)).astype(dtype))
    scipy.io.hb_write("A.rua", matrix)
    expected = Oracle(matrix.toarray().astype(float), np.ones(40)).damped()
    assert_close(solution("A.rua", "--atol", "1e-14"), expected, 1e-12)


@pytest.mark.parametrize(
    ("kind", "values", "matrix"),
    [
        ("PSA", "", [[1, 1], [1, 0]]),
        ("RSA", "  2.  3.", [[2, 3], [3, 0]]),
        ("RZA", "  0.  3.", [[0, -3], [3, 0]]),
        ("CHA", "  2.  0.  0.  1.", [[2, -1j], [1j, 0]]),
    ],
)
def test_symmetries(kind, values, matrix):
    text = harwell_boeing(kind, (2, 2, 2), "(3I2) (2I2) (4F4.0)", f" 1 3 3\n 1 2\n{values}")
    assert_allclose(matrix @ solution(file_of(text)), [1, 1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("RRA", "RRE", "only assembled"),
        ("RRA", "RSA", "lower triangle"),
        ("F    ", "Q    ", "line 5: right-hand sides must be"),
        ("135", "153", "column pointers"),
        ("1323", "1423", "row indices"),
        ("3.00D", "3,00D", "line 8"),
        (" 2.50D-01", "", "truncated"),
        ("(4I1)", "(4A1)", "'(4A1)' where a Fortran format"),
    ],
)
def test_bad_files(old, new, message, capsys):
    assert message in error_of(capsys, file_of(RECTANGULAR.replace(old, new)))
