"""Where x goes."""

import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from cli.running import A, B, X, solution
from numpy.testing import assert_allclose, assert_array_equal

from lsqsolve.cli import main

READERS = {
    "x.txt": lambda path, dtype: np.loadtxt(path, dtype),
    "x.CSV": lambda path, dtype: np.loadtxt(path, dtype, delimiter=","),
    "x.tsv": lambda path, dtype: np.loadtxt(path, dtype, delimiter="\t"),
    "x.mtx": lambda path, dtype: scipy.io.mmread(path)[:, 0],
    "x.mat": lambda path, dtype: scipy.io.loadmat(path)["x"][:, 0],
    "x.dat": lambda path, dtype: np.load(path),
}


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize("dtype", "fdD")
def test_each_format_keeps_every_bit(name, dtype):
    np.savez("both", A=A.astype(dtype), b=(B * (1 + 2j if dtype == "D" else 1)).astype(dtype))
    assert main(["solve", "both.npz", "--output", name]) == 0
    assert_array_equal(READERS[name](name, dtype).astype(dtype), solution("both.npz"))


@pytest.mark.parametrize("name", ["x.xlsx", "x.csv.gz", "x.npy", "x"])
def test_a_name_that_misleads(name, capsys):
    assert main(["solve", "A.mtx", "b.npy", "--output", name]) == 0
    assert ("NPY format" in capsys.readouterr().err) == (name not in ("x", "x.npy"))
    assert_allclose(np.load(name), X)


def test_the_report_gives_the_size_that_was_read(capsys):
    solution("A.mtx", "--json")
    assert json.loads(capsys.readouterr().out).items() >= {"rows": 3, "columns": 2}.items()
    solution("A.mtx")
    assert capsys.readouterr().out.split()[-4:] == ["rows", "3", "columns", "2"]


def test_the_terminal(capsys):
    assert main(["solve", "A.mtx", "b.npy", "--output", "-"]) == 0
    out, err = capsys.readouterr()
    assert_allclose(np.loadtxt(io.StringIO(out)), X)
    assert err.startswith("CONVERGED")
    assert not Path("-").exists()
    np.save("complex.npy", 1j * B)
    assert main(["solve", "A.mtx", "complex.npy", "--output", "-", "--json"]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["x"], np.c_[0 * X, X], atol=1e-12)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
@pytest.mark.parametrize(
    "arguments", ["--help", "solve A.npy --output -", "solve A.npy b.npy --output x.txt"]
)
def test_a_closed_pipe_ends_quietly(arguments):
    np.save("A.npy", A)
    reading, writing = os.pipe()
    os.close(reading)
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    command = [sys.executable, "-m", "lsqsolve", *arguments.split()]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, env=buffered)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")
    if "x.txt" in arguments:
        assert_allclose(np.loadtxt("x.txt"), X)
