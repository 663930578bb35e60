"""A small problem, and ways to run the command on it."""

import io
from pathlib import Path

import numpy as np

from lsqsolve.cli import main

A, B = np.array([[1.5, 0], [0, -20], [3, 4]]), np.array([1.5, -2000, 0.25])
BANNER = "%%MatrixMarket matrix coordinate real general\n"
MTX = BANNER + "% a comment\n3 2 4\n1 1 1.5\n2 2 -2.0e+1\n3 1 3\n3 2 4\n"
X = np.linalg.lstsq(A, B)[0]


def written(save, *values, **options):
    buffer = io.BytesIO()
    save(buffer, *values, **options)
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
