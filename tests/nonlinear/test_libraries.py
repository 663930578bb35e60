"""Fits in PyTorch, JAX, a strict array library, and over MPI ranks."""

import copy
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from nonlinear.fits import DECAY, TIMES
from spaces.test_mpi import MPIEXEC

from lsqsolve import NLS, Action, load, nls

EXPECTED = nls(DECAY.residual, DECAY.x0, DECAY.matrix).x
DATA = -DECAY.residual(np.zeros(3))


@pytest.mark.parametrize("tabulate", [True, False])
@pytest.mark.parametrize(
    ("library", "dtype"), [("torch", "float32"), ("torch", "float64"), ("jax.numpy", "float32")]
)
def test_pytrees_are_linearised(library, dtype, tabulate, tmp_path):
    xp = pytest.importorskip(library)
    t, y, x0 = (xp.asarray(array.astype(dtype)) for array in (TIMES, DATA, DECAY.x0))

    def residual(p):
        r = p["decay"][0] * xp.exp(-p["decay"][1] * t) + p["level"] - y
        return r[:10], {"late": r[10:]}

    start, path = {"decay": x0[:2], "level": x0[2]}, tmp_path / "fit.npz"
    result = nls(residual, start, tabulate=tabulate, checkpoint=path)
    assert (result.info.converged, result.x["level"].dtype) == (True, x0.dtype)
    found = [*result.x["decay"], result.x["level"]]
    np.testing.assert_allclose(found, EXPECTED, rtol=1e-3 if dtype == "float32" else 1e-7)
    assert type(load(path).x) is type(x0)


def test_parameters_that_require_gradients_and_a_step_out_of_the_domain():
    torch = pytest.importorskip("torch")
    x0 = torch.ones(1, dtype=torch.float64, requires_grad=True)
    result = nls(lambda x: x.log() + 5 if x > 0 else torch.full_like(x, torch.nan), x0)
    assert not result.x.requires_grad
    assert (result.x.item(), x0.item()) == pytest.approx((np.exp(-5), 1))


@pytest.mark.parametrize("tabulate", [True, False])
@pytest.mark.parametrize("library", ["array_api_strict", "torch", "jax.numpy"])
def test_step_loop(library, tabulate):
    xp = pytest.importorskip(library)

    def converted(array):
        return xp.asarray(array.astype(np.float32))

    solver = NLS(converted(DECAY.x0), 25, tabulate=tabulate)
    while solver.step():
        match solver.action:
            case Action.RESIDUAL:
                solver.r = converted(DECAY.residual(np.from_dlpack(solver.trial)))
                solver = copy.copy(solver)
            case Action.JACOBIAN:
                J = converted(DECAY.matrix(np.from_dlpack(solver.x)))
            case Action.FORWARD:
                solver.u += J @ solver.v
            case Action.ADJOINT:
                solver.v += J.T @ solver.u
    assert solver.info.converged
    np.testing.assert_allclose(np.from_dlpack(solver.x), EXPECTED, rtol=1e-3)


@pytest.mark.skipif(not (MPIEXEC and find_spec("mpi4py")), reason="needs mpi4py and mpiexec")
def test_two_ranks(tmp_path):
    script = Path(__file__).with_name("mpi_fit.py")
    path = os.pathsep.join([str(script.parents[1]), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        [MPIEXEC, "-n", "2", sys.executable, "-W", "error", "-m", "mpi4py", script, tmp_path],
        env=os.environ | {"OMP_NUM_THREADS": "1", "MPIEXEC_TIMEOUT": "100", "PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=110,
    )
    assert (done.returncode, done.stdout.count("passed")) == (0, 2), done.stderr


@pytest.mark.parametrize("library", ["torch", "jax.numpy"])
def test_a_leaf_that_is_no_array_is_named(library):
    xp = pytest.importorskip(library)
    with pytest.raises(TypeError, match=r"take the leaf .*tanh"):
        nls(lambda p: p["activation"](p["w"]), {"w": xp.ones(2), "activation": xp.tanh})
