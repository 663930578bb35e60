"""Units do not matter, up to the ends of the floating-point range."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import (
    assert_close,
    diag,
    each_solver,
    galahad,
    one_call,
    solved,
    unconstrained,
)

from lsqsolve import LSRT, LSTR, Status

A, b = galahad()


@each_solver
@pytest.mark.parametrize("s", [1e-11, 1e-9, 1e9, 1e-17, 1e100, 1e-100])
def test_units(kind, s):
    plain, scaled = (
        one_call(kind, t * diag(1, 2), [t, 2 * t], **unconstrained(kind)) for t in (1, s)
    )
    assert_allclose(scaled.x, [1, 1])
    assert (scaled.status, scaled.info.a_cond) == (plain.status, pytest.approx(plain.info.a_cond))


@each_solver
@pytest.mark.parametrize(("s", "dtype"), [(1e200, "d"), (1e-200, "d"), (1e20, "f"), (1e-25, "f")])
def test_range(kind, s, dtype):
    A, b = diag(1, 2).astype(dtype), np.array([s, 2 * s], dtype)
    result = one_call(kind, A, b, **unconstrained(kind, s))
    assert result.x.dtype == dtype
    assert_allclose(result.x, [s, s], rtol=20 * np.finfo(dtype).eps)
    assert result.info.x_norm / s == pytest.approx(2**0.5)


@each_solver
@pytest.mark.parametrize(("a", "s"), [(1e100, 1e100), (1e-100, 1e-100), (1, 1e200), (1, 1e-200)])
def test_scaling_changes_nothing(kind, a, s):
    options = {LSTR: {"radius": s / a}, LSRT: {"sigma": a * a * (a / s)}}.get(kind, {"damp": a})
    plain = solved(kind, A, b, **dict.fromkeys(options, 1.0))
    scaled = solved(kind, a * A, s * b, **options)
    assert scaled.info.reason is plain.info.reason
    assert_close(scaled.x * (a / s), plain.x, 1e-6)
    assert scaled.info.r_norm / s == pytest.approx(plain.info.r_norm)


@each_solver
def test_x_that_would_overflow(kind):
    options = {LSTR: {"radius": 1.7e308}, LSRT: {"sigma": 1e-300, "p": 2}}.get(kind, {})
    solver = solved(kind, 1e-100 * diag(1, 2), np.array([1e250, 1e250]), **options)
    assert solver.status is Status.NOT_FINITE
    assert np.isfinite(solver.x).all()
