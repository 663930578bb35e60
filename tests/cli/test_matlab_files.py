"""MATLAB's .mat files."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from cli.running import A, B, X, error_of, file_of, solution, written
from numpy.testing import assert_allclose
from problems import Oracle

SUITESPARSE = {"title": "a test", "A": sp.csc_array(A), "b": B[:, None], "id": 7, "aux": {"c": B}}
FORMS = {
    "dense": ({"A": A, "b": B[:, None]}, {}),
    "b as a row, among others": ({"note": "text", "b": B, "A": A, "x0": X}, {}),
    "sparse": ({"A": sp.csc_array(A), "b": sp.csc_array(B[:, None])}, {"do_compression": True}),
    "version 4": ({"A": sp.csc_array(A), "b": B}, {"format": "4"}),
    "complex": ({"A": 1j * A, "b": 1j * B}, {}),
    "small integers": ({"A": np.int8(2 * A), "b": np.float32(2 * B)}, {}),
    "SuiteSparse": ({"Problem": SUITESPARSE}, {}),
}


def mat(variables, **options):
    return written(scipy.io.savemat, variables, **options)


@pytest.mark.parametrize("form", FORMS)
def test_forms(form, capsys):
    variables, options = FORMS[form]
    assert_allclose(solution(file_of(mat(variables, **options))), X)
    assert capsys.readouterr().err == ""


def test_b_from_elsewhere(capsys):
    assert_allclose(solution(file_of(mat({"M": A})), "b.npy"), X)
    assert_allclose(solution("A.mtx", file_of(mat({"y": B}))), X)
    without_b = file_of(mat({"Problem": {"title": "a test", "A": sp.csc_array(A)}}))
    assert_allclose(solution(without_b), Oracle(A, np.ones(3)).damped())
    assert capsys.readouterr().err == ""


BAD = {
    "2 arrays (M, y), and it is unclear which is meant: call it A": mat({"M": A, "y": B}),
    "not numbers": mat({"A": "text"}),
    "NaN or infinity": mat({"A": A, "b": np.nan * B}),
    "2 values, but A has 3 rows": mat({"A": A, "b": B[:2]}),
    "truncated": mat({"A": A, "b": B})[:200],
    "it holds no arrays": mat({"Problem": {}}),
    "no arrays": mat({}),
    "option -v7": b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF",
}


@pytest.mark.parametrize("message", BAD)
def test_bad_files(message, capsys):
    assert message in error_of(capsys, file_of(BAD[message]))
