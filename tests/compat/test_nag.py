"""f04qaf."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import Oracle, assert_close, galahad, nag_problem, norm, random_problem

from lsqsolve.compat.nag import f04qaf


def call(A, b, **arguments):
    def aprod(mode, x, y):
        if mode == 1:
            y += A @ x
        else:
            x += A.T @ y
        return mode

    return f04qaf(*A.shape, b, aprod, **arguments)


def test_the_manuals_example():
    A, b, x = nag_problem()
    result = call(A, b, atol=1e-5, btol=1e-4, conlim=1e5, itnlim=100)
    assert (result.inform, result.ifail, result.itn) == (2, 0, 2)
    assert_allclose(result.x, x, atol=1e-7)
    assert (result.rnorm, result.xnorm) == pytest.approx((0.011547005, norm(x)))


def test_standard_errors_and_new_arrays():
    A, b = random_problem(30, 4)
    result = f04qaf(30, 4, b, lambda mode, x, y: (mode, x + A.T @ y, y + A @ x), damp=2.0)
    assert_close(result.x, Oracle(A, b).damped(4), 1e-12)
    assert_allclose(
        result.se, result.rnorm * np.sqrt(np.diag(np.linalg.inv(A.T @ A + 4 * np.eye(4))) / 30)
    )


def test_codes():
    A, b = galahad()
    for codes, rhs, arguments in [
        ((0, 0), 0 * b, {}),
        ((1, 0), A @ np.ones(50), {"atol": 1e-6, "itnlim": 999}),
        ((2, 0), b, {"atol": 1e-6, "itnlim": 999}),
        ((3, 0), A @ np.ones(50), {"itnlim": 999}),
        ((4, 0), b, {"itnlim": 999, "conlim": np.inf}),
        ((5, 2), b, {"conlim": 5}),
        ((7, 4), b, {}),
    ]:
        result = call(A, rhs, **arguments)
        assert (result.inform, result.ifail) == codes
    assert result.itn == result.itnlim == 50
    assert call(np.ones((0, 3)), []).ifail == call(np.ones((3, 0)), b[:3]).ifail == 1
    assert call(np.nan * A, b).ifail == -99


def test_abort():
    modes = []

    def aprod(mode, x, y):
        modes.append(mode)
        x += y if mode == 2 else 0
        return -7 if len(modes) == 2 else None

    result = f04qaf(2, 2, [1.0, 2.0], aprod)
    assert (modes, result.inform, result.ifail, result.itn) == ([2, 1], -7, -7, 0)
    with pytest.raises(TypeError, match="aprod must"):
        f04qaf(2, 2, [1.0, 2.0], lambda mode, x, y: x + y)


@pytest.mark.parametrize(("msglvl", "lines"), [(0, 0), (1, 3), (2, 9)])
def test_printing(msglvl, lines, capsys):
    call(*galahad(), itnlim=5, msglvl=msglvl)
    assert len(capsys.readouterr().out.splitlines()) == lines


def test_a_mask_is_refused():
    with pytest.raises((TypeError, ValueError), match="mask"):
        call(np.ones((3, 1)), np.ma.masked_equal([1.0, 3.0, -999.0], -999.0))
