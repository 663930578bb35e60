"""The damped bidiagonal problem, compiled and in Python, against dense solves."""

from array import array
from math import fsum

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import norm

from lsqsolve.kernels import _twins

native = pytest.importorskip("lsqsolve.kernels._native", reason="the extension is not built")


@pytest.mark.parametrize("solve", [native.solve_projected, _twins.solve_projected])
@pytest.mark.parametrize("k", [1, 2, 30])
@pytest.mark.parametrize("damp", [0, 0.3, 1e60])
@pytest.mark.parametrize("unit", [1, 1e170, 1e-170])
def test_projected_problem(solve, k, damp, unit):
    entries = np.random.default_rng(k).uniform(0.5, 2, 2 * k + 1)
    B = np.eye(k + 1, k) * entries[:-1:2] + np.eye(k + 1, k, -1) * entries[1::2]
    H = B.T @ B + damp**2 * np.eye(k)
    y = np.linalg.solve(H, B[0])
    y_norm, mean, fit, rho_bar, phi_bar, psi_norm, a_norm, a_cond, r_norm, w_norm = solve(
        array("d", unit * entries), k, unit * damp
    )
    direction = y / norm(y)
    expected = norm(y), (direction @ np.linalg.solve(H, direction)) ** -0.5, fsum(B[0] * y) ** 0.5
    assert_allclose((y_norm * unit, mean / unit, fit), expected, rtol=1e-9)
    assert_allclose(
        np.hypot(phi_bar, psi_norm), np.hypot(norm(B @ y - np.eye(k + 1)[0]), damp * norm(y))
    )
    assert_allclose(
        abs(rho_bar * phi_bar) / unit, abs(entries[-1] * entries[-2] * y[-1]), atol=1e-15
    )
    assert_allclose(
        (a_norm / unit, a_cond), np.sqrt(np.trace(H) * np.array([1, np.trace(np.linalg.inv(H))]))
    )
    assert_allclose(r_norm, norm(B @ y - np.eye(k + 1)[0]), rtol=1e-7)
    # LSQR's directions are the columns of V R⁻¹ diag(R), here with one more column than B has.
    wider = np.c_[B, entries[-1] * np.eye(k + 1)[k]]
    assert_allclose(w_norm, np.hypot(1, norm(np.linalg.solve(H, B.T @ wider[:, k]))), rtol=1e-9)


@pytest.mark.parametrize("solve", [native.solve_projected, _twins.solve_projected])
def test_projected_residual_far_below_the_penalty(solve):
    damp = 1e-10
    assert solve(array("d", [1, 0, 0]), 1, damp)[8] == pytest.approx(damp**2, rel=1e-14, abs=0)


def test_too_few_entries_are_refused():
    with pytest.raises(ValueError, match="k columns"):
        native.solve_projected(array("d", [1, 1, 1]), 2, 0.0)
