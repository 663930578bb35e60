"""A checkpoint brings in only the solver that it holds."""

import subprocess
import sys

SCRIPT = """
import sys, lsqsolve
for _ in range(2):
    lsqsolve.lsqr([[1.0]], [1.0], checkpoint="solve.npz")
lsqsolve.load("solve.npz")
print(*sys.modules)
"""


def test_a_linear_solve_is_resumed_without_the_nonlinear_code(tmp_path):
    modules = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True, cwd=tmp_path)
    assert "lsqsolve.checkpoint" in modules
    assert "lsqsolve.nonlinear" not in modules
