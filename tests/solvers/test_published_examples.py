"""The examples in the manuals of GALAHAD, SPRAL and NAG."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import (
    assert_close,
    assert_described,
    each_damped,
    galahad,
    nag_problem,
    norm,
    solved,
)

from lsqsolve import LSMR, LSRT, LSTR, Reason, run

A, b = galahad()


def test_galahad_lstr():
    info = solved(LSTR, A, b).info
    assert (info.r_norm, info.multiplier) == pytest.approx((6.542487833, 1.384490578), abs=1e-9)


def test_galahad_lstr_fraction():
    solver = solved(LSTR, A, b, fraction_opt=0.99)
    assert (solver.info.iter, solver.info.iter_pass2) == (pytest.approx(59, abs=2), 28)
    assert (norm(solver.x), norm(A @ solver.x - b)) == pytest.approx((1, 6.57514081), abs=1e-8)
    assert solver.info.reason is Reason.FRACTION_OF_OPTIMUM
    assert_described(solver.info, A, b, solver.x)


def test_galahad_steihaug_toint():
    solver = solved(LSTR, A, b, steihaug_toint=True)
    assert (solver.status, solver.info.iter, solver.info.iter_pass2) == (-30, 27, 0)
    assert (norm(solver.x), norm(A @ solver.x - b)) == pytest.approx((1, 6.583580982), abs=1e-9)
    assert_described(solver.info, A, b, solver.x)


def test_galahad_restarts():
    solver = solved(LSTR, A, b)
    solver.restart(radius=0.1)
    assert norm(A @ run(solver, A, b).x - b) == pytest.approx(8.378549288, abs=1e-9)
    solver = solved(LSTR, A, b, radius=0.1)
    solver.restart(radius=1)
    assert_close(run(solver, A, b).x, solved(LSTR, A, b).x, 1e-7)


def test_galahad_lsrt():
    info = solved(LSRT, A, b).info
    assert info.obj == pytest.approx(21.72463829, abs=1e-8)
    assert (info.multiplier, info.x_norm) == pytest.approx((1.056546360,) * 2, abs=1e-9)


def test_galahad_lsrt_fraction():
    solver = solved(LSRT, A, b, fraction_opt=0.99)
    assert (solver.info.iter, solver.info.iter_pass2) == (pytest.approx(59, abs=2), 26)
    found = solver.info.obj, norm(solver.x), norm(A @ solver.x - b)
    assert found == pytest.approx((21.9903278, 0.904718377, 6.59446524), rel=2e-9)


def test_spral():
    A = np.array([[1.0, 0, -1], [0, 2, 0], [2, 0, 2], [5, 3, -2], [0, 0, 6]])
    solver = solved(LSMR, A, np.ones(5))
    assert (solver.flag, solver.info.iter) == (2, 3)
    assert_allclose(solver.x, [0.17680827, 0.26061998, 0.17336395], atol=1e-8)


@each_damped
def test_nag(kind):
    A, b, x = nag_problem()
    solver = solved(kind, A, b)
    assert_allclose(solver.x, x, atol=1e-7)
    assert solver.info.r_norm == pytest.approx(0.011547005, abs=1e-9)
