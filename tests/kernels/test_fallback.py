"""What a user is told about the kernels that run."""

import os
import subprocess
import sys

import pytest

SOLVES = """
import logging, sys
if {missing}:
    sys.modules["lsqsolve.kernels._native"] = None
import numpy as np
import lsqsolve

logging.basicConfig(stream=sys.stdout, format="%(name)s %(levelname)s %(message)s")
lsqsolve.show_config()
lsqsolve.lsqr(np.eye(50), np.ones(50))
print("large solves")
for _ in range(2):
    {solve}
"""
LONG = "lsqsolve.LSMR(np.ones(50_000), 3).step()"
STORED = "lsqsolve.lstr(np.eye(1000), np.ones(1000), radius=1.0)"


def output(solve, *, missing=False, pure="0"):
    command = [sys.executable, "-c", SOLVES.format(missing=missing, solve=solve)]
    return subprocess.check_output(command, env=os.environ | {"LSQSOLVE_PURE": pure}, text=True)


@pytest.mark.parametrize("solve", [LONG, STORED], ids=["long vectors", "large matrix"])
def test_a_missing_extension_is_logged_once_by_large_solves(solve):
    small, large = output(solve, missing=True).split("large solves")
    assert "kernels: NumPy (the extension is not available" in small
    assert "WARNING" not in small
    assert large.count("lsqsolve WARNING") == 1
    assert "GCC or Clang" in large


def test_twins_that_were_asked_for_are_not_logged():
    printed = output(f"{LONG}; {STORED}", missing=True, pure="1")
    assert "kernels: NumPy (LSQSOLVE_PURE is set)" in printed
    assert "WARNING" not in printed


def test_compiled_kernels_are_not_logged():
    pytest.importorskip("lsqsolve.kernels._native", reason="the extension is not built")
    printed = output(f"{LONG}; {STORED}")
    assert "kernels: compiled" in printed
    assert "WARNING" not in printed
