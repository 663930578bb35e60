"""The code in the README and the docs runs, and the docs cover the public names."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import attrs
import pytest
from problems import SOLVERS
from spaces.test_mpi import MPIEXEC

import lsqsolve
from lsqsolve.compat._galahad_options import CONTROLS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLES = sorted(ROOT.glob("docs/examples/*.py"))


def run_python(path, folder):
    source = path.read_text(encoding="utf-8")
    for module in re.findall(r"^(?:import|from) (torch|jax|mpi4py)", source, re.MULTILINE):
        if not find_spec(module) or (module == "mpi4py" and not MPIEXEC):
            pytest.skip(f"needs {module}")
    launcher = [MPIEXEC, "-n", "2"] if "from mpi4py" in source else []
    command = [*launcher, sys.executable, "-W", "error", path]
    environment = os.environ | {"PYTHONUTF8": "1"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, timeout=150)
    assert done.returncode == 0, done.stderr.decode()


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_code_blocks(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(code_of(page)), encoding="utf-8")
    run_python(script, folder=tmp_path)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_examples(example, tmp_path):
    run_python(example, folder=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target in re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


def test_everything_is_in_the_manual():
    reference, moving = (
        Path(ROOT, "docs", name).read_text("utf-8") for name in ("reference.md", "moving.md")
    )
    names = {option.name for kind in SOLVERS for option in attrs.fields(kind._OPTIONS)}
    names |= {*lsqsolve.__all__, *attrs.fields_dict(lsqsolve.Info), *lsqsolve.Reason.__members__}
    assert [name for name in names if not re.search(rf"`{name}\b", reference)] == []
    assert [c.keyword for c in CONTROLS.values() if f"`{c.keyword}`" not in moving] == []
