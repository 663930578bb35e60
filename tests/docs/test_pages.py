"""The code on the manual's pages runs, and gives the output and the pictures that they show."""

import os
import re
import shutil

import pytest
from docs.manual import PAGES, ROOT, blocks_of, run_python, skip_unless_installed

MPI_TUTORIAL = ROOT / "docs/tutorials/mpi.md"
SERIAL = [page for page in PAGES if blocks_of(page) and page != MPI_TUTORIAL]


def script_of(page, folder):
    code = "\n".join(blocks_of(page))
    skip_unless_installed(code)
    (folder / "page.py").write_text(code, "utf-8")
    return "page.py"


@pytest.mark.parametrize("page", SERIAL, ids=lambda page: page.stem)
def test_code(page, tmp_path):
    done = run_python(script_of(page, tmp_path), folder=tmp_path)
    assert done.returncode == 0, done.stderr
    if page.parent.name != "tutorials":
        return
    for output in blocks_of(page, "text"):
        assert output in done.stdout
    for picture in re.findall(r"\]\((\S+\.png)\)", page.read_text("utf-8")):
        assert (tmp_path / picture).exists()
        if os.environ.get("LSQSOLVE_REDRAW"):
            shutil.copy(tmp_path / picture, page.parent)


def test_mpi_tutorial_survives_being_killed(tmp_path):
    program = "-m", "mpi4py", script_of(MPI_TUTORIAL, tmp_path)
    killed = run_python(*program, "--crash", folder=tmp_path, ranks=2)
    assert killed.returncode != 0
    assert re.findall(r"iteration (\d+)", killed.stdout) == ["10", "20", "30"]

    resumed = run_python(*program, folder=tmp_path, ranks=2)
    assert resumed.returncode == 0, resumed.stderr
    assert resumed.stdout.startswith("iteration 40\n")
    assert "CONVERGED" in resumed.stdout
