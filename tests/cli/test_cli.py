"""The command, and the files that it reads."""

import gzip
import io
import json
import subprocess
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose
from problems import Oracle, assert_close, galahad, norm

from lsqsolve import Info, load, lsqr, lstr, plot_history
from lsqsolve.cli import main

A, B = np.array([[1.5, 0], [0, -20], [3, 4]]), np.array([1.5, -2000, 0.25])
BANNER = "%%MatrixMarket matrix coordinate real general\n"
MTX = BANNER + "% a comment\n3 2 4\n1 1 1.5\n2 2 -2.0e+1\n3 1 3\n3 2 4\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("A.mtx").write_text(MTX)
    np.save("b.npy", B)


def written(save, value, **options):
    buffer = io.BytesIO()
    save(buffer, value, **options)
    return buffer.getvalue()


def file_of(content):
    Path("given").write_bytes(content.encode() if isinstance(content, str) else content)
    return "given"


def solution(*arguments):
    assert main(["solve", *arguments, "--output", "x"]) == 0
    return np.load("x")


def error_of(capsys, *arguments):
    assert main(["solve", *arguments]) == 2
    out, err = capsys.readouterr()
    assert (out, len(err.splitlines())) == ("", 1)
    return err


def test_demo():
    printed = subprocess.check_output([sys.executable, "-m", "lsqsolve", "demo"], text=True)
    assert printed.count("CONVERGED") == 4
    assert "6.5424878" in printed


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        ("", {}),
        ("--method lsmr --damp 2 --atol 1e-12", {"damp": 2}),
        ("--method lstr --radius 3 --stop-relative 1e-12", {"radius": 3}),
        ("--method lsrt --sigma 2 --p 4", {"sigma": 2, "p": 4}),
    ],
)
def test_methods(flags, problem, capsys):
    x = solution("A.mtx", "b.npy", "--json", *flags.split())
    assert_close(x, Oracle(A, B).solve(**problem), 1e-9)
    report = json.loads(capsys.readouterr().out)
    assert set(report) == {"status", "message", *attrs.fields_dict(Info)}
    assert (report["status"], report["converged"]) == (0, True)
    assert report["r_norm"] == pytest.approx(norm(A @ x - B))


def test_b_defaults_to_ones():
    assert_allclose(solution("A.mtx"), Oracle(A, np.ones(3)).damped())


def test_not_converged_and_then_resumed(capsys):
    assert main(["solve", "A.mtx", "--itmax", "1", "--checkpoint", "state"]) == 1
    assert "ITERATION_LIMIT" in capsys.readouterr().out
    assert "b is not" in error_of(capsys, "A.mtx", "b.npy", "--checkpoint", "state")
    assert load("state").info.iter == 1
    assert_allclose(solution("A.mtx", "--checkpoint", "state"), Oracle(A, np.ones(3)).damped())
    assert load("state").info.products == 5


def test_specfile(capsys):
    spec = file_of("BEGIN LSTR\nmaximum-number-of-iterations 0\nprint-level 1\ncolour red\nEND\n")
    arguments = [
        "solve",
        "A.mtx",
        "--method",
        "lstr",
        "--radius",
        "9",
        "--specfile",
        spec,
        "--json",
    ]
    assert main(arguments) == 1
    out, err = capsys.readouterr()
    assert json.loads(out)["iter"] == 0
    assert "warning: given, line 4" in err
    assert main([*arguments, "--itmax", "9"]) == 0


def test_plot_and_progress(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["solve", "A.mtx", "--plot", "history.png"]) == 0
    assert Path("history.png").read_bytes().startswith(b"\x89PNG")
    assert "LSQR: 2it" in capsys.readouterr().err


def test_plot_history():
    result = lstr(*galahad(), radius=1, history=True)
    gradient, *_, multiplier = plot_history(result).axes
    assert list(gradient.lines[0].get_ydata()) == [info.grad_norm for info in result.history]
    assert multiplier.lines[0].get_ydata()[-1] == pytest.approx(1.384490578)
    assert len(plot_history(lsqr(A, 0 * B, history=True)).axes) == 3
    with pytest.raises(ValueError, match="history=True"):
        plot_history(lsqr(A, B))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required: A"),
        ("missing.mtx", "missing.mtx: No such file"),
        (".", "directory"),
        ("b.npy", "not a matrix"),
        ("A.mtx A.mtx", "not one row or column"),
        ("A.mtx --method cg", "invalid choice"),
        ("A.mtx --method lstr", "needs --radius"),
        ("A.mtx --radius 1", "--radius is for --method lstr"),
        ("A.mtx --damp nan", "damp must be finite"),
        ("A.mtx --specfile A.mtx", "--specfile is for"),
        ("A.mtx --output A.mtx", "would overwrite"),
        ("A.mtx --output nowhere/x.npy", "can be written"),
        ("A.mtx --checkpoint b.npy", "not an lsqsolve checkpoint"),
        ("A.mtx --plot history.txt", "must end in"),
    ],
)
def test_bad_arguments(arguments, message, capsys):
    assert message in error_of(capsys, *arguments.split())
    assert Path("A.mtx").read_text() == MTX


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
    assert_allclose(solution(file_of(MATRICES[form]), "b.npy"), Oracle(A, B).damped())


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
    "not a Matrix Market": "1 2\n3 4\n",
    "is empty": "",
}


@pytest.mark.parametrize("message", BAD_MATRICES)
def test_bad_a(message, capsys):
    assert message in error_of(capsys, file_of(BAD_MATRICES[message]))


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
    assert_allclose(solution("A.mtx", file_of(content)), Oracle(A, B).damped())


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
