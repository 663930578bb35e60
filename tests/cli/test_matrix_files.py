"""Matrix Market and NumPy files."""

import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from cli.running import BANNER, MTX, A, B, X, error_of, file_of, solution, written
from numpy.testing import assert_allclose

MATRICES = {
    "gzip": gzip.compress(MTX.encode()),
    "Windows": MTX.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": MTX.encode("utf-16"),
    "Fortran": MTX.replace("e+1", "D+01").replace(" 3\n", " +3.\n"),
    "loose": MTX.replace("\n", "\n\n").replace("3 1 3", " 3\t1   3 \n% more").rstrip(),
    "dense": written(scipy.io.mmwrite, A),
    "npy": written(np.save, A),
    "npy by columns": written(np.save, np.asfortranarray(A, ">f8")),
    "npz": written(np.savez, A),
    **{
        kind: written(sp.save_npz, sp.csr_array(A).asformat(kind))
        for kind in ("csr", "csc", "coo", "dia", "bsr")
    },
}


@pytest.mark.parametrize("form", MATRICES)
def test_forms_of_a(form):
    assert_allclose(solution(file_of(MATRICES[form]), "b.npy"), X)


@pytest.mark.parametrize(
    ("kind", "body", "matrix"),
    [
        ("coordinate pattern symmetric", "2 2 2\n1 1\n2 1\n", [[1, 1], [1, 0]]),
        ("coordinate complex hermitian", "2 2 2\n1 1 2 0\n2 1 0 1\n", [[2, -1j], [1j, 0]]),
        ("array integer skew-symmetric", "2 2\n3\n", [[0, -3], [3, 0]]),
    ],
)
def test_symmetries(kind, body, matrix):
    x = solution(file_of(f"%%MatrixMarket matrix {kind}\n{body}"))
    assert_allclose(matrix @ x, [1, 1])


def broken_csr():
    matrix = sp.csr_array(A)
    matrix.indices[0] = 10**6
    return matrix


BAD_MATRICES = {
    "line 4": MTX.replace("1.5", "1,5"),
    "line 5": MTX.replace("-2.0e+1", "-2 0"),
    "line 6": MTX.replace("3 1 3", "3 1 nan"),
    "'1 1 1.5' is not": MTX.replace("real", "integer"),
    "NaN or infinity": MTX.replace("1.5", "1e999"),
    "promises 4 entries, but it holds 3": MTX.replace("3 2 4\n1 1 1.5", "3 2 4"),
    "entry 2": MTX.replace("2 2 -", "2 7 -"),
    "mirror image": BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n",
    "not a known banner": MTX.replace("real", "octonion"),
    "1000000000000 x 5": BANNER + "1000000000000 5 1\n1 1 1\n",
    "9 x 9 that needs": gzip.compress((BANNER + "9 9 10000000000000\n").encode()),
    "300000000000 x 2": written(np.save, A).replace(
        b"(3, 2), }" + b" " * 11, b"(300000000000, 2), }"
    ),
    "1000000000000 x 1": written(sp.save_npz, sp.coo_array((10**12, 1))),
    "truncated": gzip.compress(MTX.encode())[:-12],
    "pickled": written(np.save, A.astype(object)),
    "unclear which": written(np.savez, A, b=B),
    "indices must be": written(sp.save_npz, broken_csr()),
    "not a Matrix Market": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
    "must begin with its banner": "% by hand\n" + MTX,
    "Octave's own text format": "# Created by Octave 9\n# name: A\n# type: matrix\n 1 2\n 3 4\n",
    "is empty": "",
}


@pytest.mark.parametrize("message", BAD_MATRICES)
def test_bad_a(message, capsys):
    assert message in error_of(capsys, file_of(BAD_MATRICES[message]))


def test_a_and_b_in_one_npz(capsys):
    both = file_of(written(np.savez_compressed, A=A, b=B, notes=np.array([None])))
    assert_allclose(solution(both), X)
    assert_allclose(solution(both, both), X)
    assert_allclose(solution("A.mtx", both), X)
    np.save("twice.npy", 2 * B)
    assert_allclose(solution(both, "twice.npy"), 2 * X)
    assert capsys.readouterr().err == ""
    solution(file_of(written(np.savez, A=A, rhs=B)))
    assert "b is all ones, since none of A, rhs is called b" in capsys.readouterr().err


def test_a_missing_banner(capsys):
    solution(file_of(MTX.removeprefix(BANNER)))
    assert "has no %%MatrixMarket banner" in capsys.readouterr().err
    np.savetxt("dense.mtx", A)
    assert_allclose(solution("dense.mtx", "b.npy"), X)
    assert "has no %%MatrixMarket banner" in capsys.readouterr().err


def test_a_header_beyond_the_limit_of_the_process(capsys, monkeypatch):
    resource = pytest.importorskip("resource")
    limits = {resource.RLIMIT_AS: (10**8, -1)}
    monkeypatch.setattr(resource, "getrlimit", lambda which: limits.get(which, (-1, -1)))
    assert "than the 100 MB" in error_of(capsys, file_of(BANNER + "1000000 1000000 1\n1 1 1\n"))
