"""The one-call functions under mpiexec."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from spaces.test_mpi import MPIEXEC


@pytest.mark.skipif(not (MPIEXEC and find_spec("mpi4py")), reason="needs mpi4py and mpiexec")
@pytest.mark.parametrize("name", ["on_two_ranks.py", "one_rank_alone.py"])
def test_two_ranks(name, tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setenv("MPIEXEC_TIMEOUT", "60")
    script = Path(__file__).with_name(name)
    command = [MPIEXEC, "-n", "2", sys.executable, "-m", "mpi4py", script, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=70)
    assert (done.returncode, done.stdout.count("passed")) == (0, 2), done.stderr
