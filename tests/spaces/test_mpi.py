"""The conformance suite, and agreement between ranks, under mpiexec."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from problems import data_file

MPIEXEC = shutil.which(
    "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)

pytestmark = pytest.mark.skipif(
    not (MPIEXEC and find_spec("mpi4py")), reason="needs mpi4py and mpiexec"
)

LAYOUTS = [
    ("rows", 1),
    ("rows", 2),
    ("rows", 3),
    ("both", 2),
    ("idle", 2),
    ("columns", 2),
    ("torch", 2),
]


@pytest.mark.parametrize(
    ("layout", "ranks", "part"),
    [(*layout, part) for layout in LAYOUTS for part in ("conformance", "agreement")]
    + [("rows", 3, "illc1850"), ("both", 2, "illc1850"), ("grid", 4, "agreement")],
)
def test_ranks(layout, ranks, part, tmp_path):
    if part == "illc1850":
        data_file("illc1850.mtx")
    if layout == "torch" and not find_spec("torch"):
        pytest.skip("needs PyTorch")
    script = Path(__file__).with_name("mpi_ranks.py")
    command = [
        MPIEXEC,
        "-n",
        str(ranks),
        sys.executable,
        "-m",
        "mpi4py",
        script,
        layout,
        part,
        tmp_path,
    ]
    settings = {"OMP_NUM_THREADS": "1", "MPIEXEC_TIMEOUT": "150"}
    done = subprocess.run(
        command, env=os.environ | settings, capture_output=True, text=True, timeout=160
    )
    assert (done.returncode, done.stdout.count("passed")) == (0, ranks), done.stderr
