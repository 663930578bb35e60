"""The norms for other multipliers, from the bidiagonal alone."""

import numpy as np
import pytest
from ill_posed import KERNELS, ill_posed, problem_with
from numpy.testing import assert_allclose
from problems import drive, galahad, norm, solved

from lsqsolve import LSDP, LSRT, LSTR


@pytest.mark.parametrize("kind", [LSTR, LSRT, LSDP], ids=lambda kind: kind.__name__)
@pytest.mark.parametrize("kept", [0, "auto"])
@pytest.mark.parametrize("dtype", "df")
def test_against_the_svd(kind, kept, dtype):
    A, b, oracle = ill_posed("deriv2", 60, 1e-2, dtype)
    solver = kind(b, 60, reorthogonalise=kept, **problem_with(1e-4, kind, A, b, oracle)[0])
    drive(solver, A, b)
    before, multipliers = solver.info, np.logspace(-10, 1, 12)
    curve = solver.l_curve(multipliers)
    assert solver.info == before

    exact = np.array([oracle.damped(multiplier) for multiplier in multipliers])
    x_norm, r_norm, reached = (
        norm(exact, axis=1),
        norm(exact @ A.T - b, axis=1),
        multipliers >= 1e-4,
    )
    assert_allclose(curve.x_norm[reached], x_norm[reached], rtol=1e-4)
    assert_allclose(curve.r_norm[reached], r_norm[reached], rtol=1e-3)
    assert (curve.x_error[reached] < 0.05 * x_norm[reached]).all()
    assert (abs(curve.x_norm - x_norm) <= curve.x_error).all()
    assert curve.x_norm[0] < 0.9 * x_norm[0]  # the space is too small there


def test_shapes_and_defaults():
    solver = solved(LSTR, *galahad())
    assert solver.l_curve(np.ones((2, 3), int)).r_norm.shape == (2, 3)
    assert solver.l_curve([]).x_norm.shape == (0,)
    assert solver.l_curve(solver.info.multiplier).x_norm == pytest.approx(1)
    multipliers = solver.l_curve().multipliers
    assert multipliers[0] < solver.info.multiplier < multipliers[-1]


def test_before_any_iteration():
    curve = LSTR([3.0, 4.0], 2, radius=1).l_curve([1.0])
    assert (curve.r_norm, curve.x_norm, curve.x_error) == (5, 0, np.inf)


@pytest.mark.parametrize("multipliers", [[-1.0], [np.nan], [np.inf], [1j], ["1"]])
def test_bad_multipliers(multipliers):
    with pytest.raises((TypeError, ValueError), match="multipliers must be"):
        solved(LSTR, *galahad()).l_curve(multipliers)


def test_the_plot():
    pytest.importorskip("matplotlib")
    A, b, oracle = ill_posed("deriv2", 60)
    curve = solved(LSTR, A, b, radius=norm(oracle.damped(1e-4))).l_curve()
    (axes,) = curve.plot().axes
    dotted, solid = axes.lines[:2]
    assert_allclose(dotted.get_xydata(), np.column_stack([curve.r_norm, curve.x_norm]))
    assert list(np.isnan(solid.get_ydata())[[0, -1]]) == [True, False]
    assert (axes.get_xscale(), len(axes.texts)) == ("log", 7)


def marks_of(curve):
    pytest.importorskip("matplotlib")
    (axes,) = curve.plot().axes
    named = (line for line in axes.lines if ": λ = " in line.get_label())
    return {line.get_label().partition(":")[0]: line.get_xydata()[0] for line in named}


def test_the_plot_marks_the_choice_and_the_corner():
    A, b, oracle = ill_posed("shaw", 60)
    solver = solved(LSTR, A, b, radius=norm(oracle.damped(1e-7)), reorthogonalise=60)
    marks = marks_of(solver.l_curve(np.logspace(-10, -1, 60)))
    assert_allclose(marks["chosen"], [norm(A @ solver.x - b), norm(solver.x)], rtol=1e-6)

    # At the corner the residual has come down to that of the stem, and x has yet to grow.
    _, truth = KERNELS["shaw"](60)
    assert_allclose(marks["corner"], [marks["chosen"][0], norm(truth)], rtol=0.1)


@pytest.mark.parametrize("multipliers", [[], [1.0], [1.0, 1.0, 2.0], np.logspace(0, 2)])
def test_a_curve_without_a_corner(multipliers):
    solver = solved(LSTR, np.diag([1.0, 2.0]), np.ones(2), radius=0.5)
    assert list(marks_of(solver.l_curve(multipliers))) == ["chosen"]
