"""The drop-in lsqr and lsmr, beside SciPy's."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse.linalg as theirs
from numpy.testing import assert_allclose
from problems import diag, galahad, norm, random_problem

from lsqsolve import ConvergenceWarning
from lsqsolve.compat import scipy as ours

each_function = pytest.mark.parametrize("name", ["lsqr", "lsmr"])

SWAP = """
import sys, numpy, pytest, scipy.sparse.linalg as linalg
from lsqsolve.compat.scipy import lsmr, lsqr
linalg.lsqr, linalg.lsmr = lsqr, lsmr
numpy.random.seed(0)
names = ["scipy.sparse.linalg._isolve.tests.test_" + name for name in ("lsqr", "lsmr")]
code = pytest.main(["-q", "-p", "no:cacheprovider", "--pyargs", *names])
assert (sys.modules[names[0]].lsqr, sys.modules[names[1]].lsmr) == (lsqr, lsmr)
sys.exit(code)
"""


def test_scipys_own_tests(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", SWAP], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


@each_function
def test_signature(name):
    mine, peer = (
        inspect.signature(getattr(module, name)).parameters.values() for module in (ours, theirs)
    )
    assert [(p.name, p.default, p.kind) for p in mine] == [
        (p.name, p.default, p.kind) for p in peer
    ]


@each_function
@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize("damp", [0, 2.0])
@pytest.mark.parametrize("limit", [None, 4])
@pytest.mark.parametrize("x0", [None, np.full(12, 0.1)])
def test_same_tuple(name, dtype, damp, limit, x0):
    A, b = random_problem(dtype=dtype)
    x0 = x0 if x0 is None else x0.astype(dtype)
    arguments = (A, b[:, None], damp, 1e-3, 1e-3, 1e8, limit, False) + (True,) * (name == "lsqr")
    mine, peer = (list(getattr(module, name)(*arguments, x0=x0)) for module in (ours, theirs))
    assert mine[1:3] == peer[1:3]
    if name == "lsqr":
        # As documented. SciPy's own come from an estimate of the length of x − x0.
        peer[3], peer[8] = norm(b - A @ peer[0]), norm(peer[0])
        if dtype == "D":
            del mine[9], peer[9]  # SciPy sums squares here, not squared moduli
    else:
        del mine[6], peer[6]  # SciPy's estimate takes in a constant 1, so it depends on the units
    for found, expected in zip(mine, peer, strict=True):
        assert_allclose(found, expected, rtol=1e-7)


@each_function
def test_codes_and_show(name, capsys):
    function, (A, b) = getattr(ours, name), galahad()
    assert function(A, 0 * b)[1:3] == (0, 0)
    assert function(A, A @ np.ones(50), x0=np.ones(50))[1:3] == (0, 0)
    assert function(A, b, conlim=2)[1] == 3
    assert function(A, A @ np.ones(50), 0, 0, 0, 0, 999)[1] == 4
    assert function(A, b, 0, 0, 0, np.inf, 999)[1] == 5
    assert function(A.astype("f"), b.astype("f"), None, None, None, None)[0].dtype == float
    assert capsys.readouterr().out == ""
    function(A, b, show=True)
    assert "r_norm" in capsys.readouterr().out


def test_lsmr_has_the_papers_condition_estimate():
    A = np.diag(np.linspace(0.5, 2, 30))
    assert ours.lsmr(A, np.ones(30))[6] == pytest.approx(theirs.lsmr(A, np.ones(30))[6], rel=0.3)


@each_function
def test_wrong_answers_are_not_reproduced(name):
    function = getattr(ours, name)
    for a, s in ((1e-17, 1e-17), (1e-11, 1e-11), (1, 1e200), (1, 1e-200)):
        assert_allclose(function(a * diag(1, 2), [s, 2 * s])[0], [s / a, s / a])
    assert_allclose(function(diag(1j, 2), [1, 2])[0], [-1j, 1])
    assert not function(diag(1, 2), [0, 0], x0=[1, 1])[0].any()
    assert function(diag(1, 2), [1, 2], 0, 0, 0, 0, 0)[1] == 7
    with pytest.raises(ValueError, match="finite"):
        function(diag(1, 2), [1, np.nan])
    with pytest.warns(ConvergenceWarning, match="NaN"):
        assert function(diag(1, np.nan), [1, 2])[1] == 7
