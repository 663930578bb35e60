"""A bad argument or option gets an error that names it."""

import numpy as np
import pytest
from problems import (
    each_solver,
    galahad,
    make,
)

from lsqsolve import (
    LSMR,
    LSQR,
    LSRT,
    LSTR,
)

A, b = galahad()
NAN, INF = float("nan"), float("inf")


@each_solver
@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"b": [1, NAN]}, ValueError, "b must be finite"),
        ({"b": [1, INF]}, ValueError, "b must be finite"),
        ({"b": [1e300, 1], "dtype": "float32"}, ValueError, "b must be finite"),
        ({"b": []}, ValueError, "b is empty"),
        ({"b": [[1], [2]]}, ValueError, "b must be one-dimensional"),
        ({"b": 1.0}, ValueError, "b must be one-dimensional"),
        ({"b": [1, [2]]}, ValueError, "b is not an array"),
        ({"b": ["1", "2"]}, TypeError, "b must hold"),
        ({"b": None}, TypeError, "b must hold"),
        ({"b": np.ma.array([1, 2], mask=[0, 1])}, ValueError, "b has masked"),
        ({"b": [1j], "dtype": float}, TypeError, "b is complex"),
        ({"n": 0}, ValueError, "n must be at least 1"),
        ({"n": 2.0}, TypeError, "n must be an integer"),
        ({"itmaxx": 3}, TypeError, "no option 'itmaxx'; did you mean 'itmax'"),
        ({"itmax": -1}, ValueError, "itmax"),
        ({"itmax": True}, TypeError, "itmax"),
        ({"time_limit": NAN}, ValueError, "time_limit must be finite"),
        ({"ctest": 4}, ValueError, "ctest"),
        ({"itn_test": 0}, ValueError, "itn_test"),
        ({"history": "no"}, TypeError, "history"),
        ({"dtype": int}, TypeError, "dtype"),
        ({"out": 6}, TypeError, "out"),
        ({"space": "mpi"}, TypeError, "space"),
    ],
)
def test_bad_arguments(kind, arguments, error, message):
    with pytest.raises(error, match=message):
        make(kind, **{"b": [1, 2], "n": 2} | arguments)


@pytest.mark.parametrize(
    ("kind", "name", "values"),
    [
        (LSQR, "x0", [[1, NAN], [1, INF], [1], [[1, 2]]]),
        (LSMR, "damp", [-1, NAN, INF]),
        (LSQR, "atol", [-1, NAN, INF]),
        (LSMR, "conlim", [-1, NAN, INF]),
        (LSTR, "radius", [0, -1, NAN, INF]),
        (LSTR, "fraction_opt", [-0.1, 1.1, NAN]),
        (LSRT, "sigma", [0, -1, NAN, INF]),
        (LSRT, "p", [1.99, NAN, INF]),
        (LSRT, "bitmax", [0]),
    ],
)
def test_bad_values(kind, name, values):
    for value in values:
        with pytest.raises(ValueError, match=f"^{name} must"):
            make(kind, [1, 2], 2, **{name: value})


def test_a_step_object_says_where_b_or_x0_is_not_finite():
    with pytest.raises(ValueError, match=r"b must be finite.* index 1 is nan"):
        LSQR([1.0, np.nan], 2)
    with pytest.raises(ValueError, match=r"x0 must be finite.* index 0 is inf"):
        LSQR([1.0, 1.0], 2, x0=[np.inf, 0])
