"""The code in the released README and manual still runs, whatever the docs say today."""

import json
import re
import warnings

import numpy as np
import pytest
import scipy.io
from problems import Oracle, assert_close, galahad
from promises.pinned import FIXTURES

from lsqsolve.cli import main

_, *PARTS = re.split(
    r"^==== (.*)\n", (FIXTURES / "released_manual.txt").read_text("utf-8"), flags=re.MULTILINE
)
PAGES = dict(zip(PARTS[::2], PARTS[1::2], strict=True))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES)
def test_code_blocks(page):
    if "import torch" in PAGES[page]:
        pytest.importorskip("torch").manual_seed(0)
    with warnings.catch_warnings():
        if page == "tolerances.md":  # it shows a wrong answer, which deserves a warning
            warnings.simplefilter("ignore", RuntimeWarning)
        exec(compile(PAGES[page], page, "exec"), {"__name__": "__main__"})


def test_command_line(capsys):
    A, b = galahad()
    scipy.io.mmwrite("A.mtx", A)
    scipy.io.mmwrite("b.mtx", b[:, None])
    line = "solve A.mtx b.mtx --method lstr --radius 1 --output x.npy --json"
    assert main(line.split()) == 0
    assert json.loads(capsys.readouterr().out)["status"] == 0
    assert_close(np.load("x.npy"), Oracle(A, b).solve(radius=1.0), 1e-6)
