"""The code in each released README and manual still runs, whatever the docs say today."""

import json
import re
import warnings

import numpy as np
import pytest
import scipy.io
from docs.manual import PAGES as TODAYS_PAGES
from docs.manual import blocks_of, run_python, skip_unless_installed
from problems import Oracle, assert_close, galahad
from promises.pinned import FIXTURES

from lsqsolve.cli import main


def pages_in(name):
    _, *parts = re.split(r"^==== (.*)\n", (FIXTURES / name).read_text("utf-8"), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


PAGES = pages_in("released_manual.txt")


def pages_that_have_changed():
    """Those of the later releases, each once. The docs' own tests run what today's pages show."""
    seen, pages = {"\n".join(blocks_of(page)).strip() for page in TODAYS_PAGES}, {}
    for release in ("1.1", "1.2"):
        for page, code in pages_in(f"released_manual_{release}.txt").items():
            if code.strip() not in seen:
                seen.add(code.strip())
                pages[f"{release}/{page}"] = code
    return pages


LATER_PAGES = pages_that_have_changed()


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


@pytest.mark.parametrize("page", LATER_PAGES)
def test_code_blocks_of_later_releases(page, tmp_path):
    skip_unless_installed(LATER_PAGES[page])
    (tmp_path / "page.py").write_text(LATER_PAGES[page], "utf-8")
    if page.endswith("/mpi.md"):
        done = run_python("-m", "mpi4py", "page.py", folder=tmp_path, ranks=2)
    else:
        done = run_python("page.py", folder=tmp_path)
    assert done.returncode == 0, done.stderr


def test_command_line(capsys):
    A, b = galahad()
    scipy.io.mmwrite("A.mtx", A)
    scipy.io.mmwrite("b.mtx", b[:, None])
    line = "solve A.mtx b.mtx --method lstr --radius 1 --output x.npy --json"
    assert main(line.split()) == 0
    assert json.loads(capsys.readouterr().out)["status"] == 0
    assert_close(np.load("x.npy"), Oracle(A, b).solve(radius=1.0), 1e-6)
