"""A single right-hand side, in each form that it may have."""

import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from cli.running import B, X, error_of, file_of, solution, written
from numpy.testing import assert_allclose


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n-2000\n0.25",
        "1.5 -2000\t0.25\n",
        "1.5,-2000, .25\n",
        "1.5;-2e3;0.25;\n",
        "b (m/s), run 2\r\n\r\n1.5D0\r\n-2.0D+03\r\n\r\n2.5d-1\r\n\x1a",
        'b1,b2,b3\n"1.5","−2000","0.25"\n',
        "# by savetxt\n1.5,\n-2000, # note\n0.25,\n,\n",
        "température\n1.5\n-2000\n0.25\n".encode("cp1252"),
        "1.5\n-2000\n0.25\n".encode("utf-8-sig"),
        "b\r\n1.5\r\n-2000\r\n0.25\r\n".encode("utf-16"),
        gzip.compress(b"1.5\n-2000\n0.25\n"),
        written(np.savetxt, B.astype(complex)),
        written(np.save, B[None, :]),
        written(scipy.io.mmwrite, B[:, None]),
        written(scipy.io.mmwrite, sp.coo_array(B[:, None])),
    ],
    ids=range(15),
)
def test_forms_of_b(content):
    assert_allclose(solution("A.mtx", file_of(content)), X)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,5\n-2000\n0,25\n", "line 1: '1,5' is not a finite number: a comma could be"),
        ("1,5;-2000;0,25\n", "a comma could be"),
        ("1,5 -2000 0,25\n", "is not a finite number"),
        ("1.5\n-2 000\n0.25\n", "line 2 has 2 values"),
        ("1 1.5\n2 -2000\n3 0.25\n", "unclear which column"),
        ("3\n1.5\n-2000\n0.25\n", "4 values, but A has 3 rows: if the first is a count"),
        ("NaN\n1.5\n-2000\n0.25\n", "line 1: 'NaN'"),
        ("1.5\n#N/A\n-2000\n0.25\n", "line 2"),
        ("1.5,,-2000,0.25\n", "'' is not"),
        ("1_5\n-2000\n0.25\n", "'1_5'"),
        ("\n\n", "no numbers"),
    ],
)
def test_ambiguous_or_bad_b(content, message, capsys):
    assert message in error_of(capsys, "A.mtx", file_of(content))


@pytest.mark.parametrize("heading", ["", "0\n", "b\n"])
@pytest.mark.parametrize("start", [0.0, 0.5])
def test_a_long_b(heading, start):
    b = np.r_[start, np.random.default_rng(0).random(4000)]
    np.save("ones.npy", np.ones((len(b), 1)))
    text = heading + "".join(f"{value:.17g}\n" for value in b)
    if heading == "0\n" and not start:
        text = text.replace("0\n0\n", "0\n0.0\n", 1)
    assert_allclose(solution("ones.npy", file_of(text)), [b.mean()])
