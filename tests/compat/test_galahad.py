"""GALAHAD's calls, beside the Fortran package."""

import numpy as np
import pytest
from problems import Oracle, assert_close, galahad, gradient_norm

from lsqsolve import ProtocolError
from lsqsolve.compat.galahad import lsrt, lstr

A, b = galahad()
PACKAGES = [(lstr, (1.0,), {"radius": 1}), (lsrt, (3.0, 1.0), {"sigma": 1})]
each_package = pytest.mark.parametrize(("package", "parameters", "problem"), PACKAGES)


def solve(package, status, parameters, fresh_b=b.copy):
    u, v, statuses = fresh_b(), np.zeros(50), []
    while status > 0:
        status, x, u, v = package.solve_problem(status, 100, 50, *parameters, u, v)
        statuses.append(status)
        if status == 2:
            u += A @ v
        elif status == 3:
            v = v + A.T @ u
        elif status == 4:
            u = fresh_b()
    return x, package.information(), statuses


@pytest.mark.parametrize(
    ("package", "parameters", "options"),
    [
        (lstr, (1.0,), {}),
        (lstr, (9.0,), {}),
        (lstr, (1.0,), {"steihaug_toint": True}),
        (lstr, (1.0,), {"fraction_opt": 0.99}),
        (lsrt, (3.0, 1.0), {}),
        (lsrt, (3.0, 1.0), {"fraction_opt": 0.99}),
    ],
)
def test_beside_galahad(package, parameters, options):
    peer, outcomes = pytest.importorskip(f"galahad.{package.__name__[-4:]}"), []
    for module in (package, peer):
        defaults = module.initialize()
        module.load_options(defaults | options)
        outcomes.append((defaults, *solve(module, 1, parameters)[1:]))
        if package is lstr and parameters == (1.0,) and not options:
            assert solve(module, 5, (0.1,))[1]["r_norm"] == pytest.approx(8.378549288)
        module.terminate()
    (defaults, inform, statuses), (their_defaults, their_inform, their_statuses) = outcomes
    assert defaults == their_defaults
    assert {k: type(v) for k, v in inform.items()} == {k: type(v) for k, v in their_inform.items()}
    assert (statuses[:50], statuses[-1]) == (their_statuses[:50], their_statuses[-1])
    assert inform["iter"] == pytest.approx(their_inform["iter"], abs=2)
    assert inform["r_norm"] == pytest.approx(their_inform["r_norm"], rel=1e-8)


@each_package
def test_x_and_multiplier_are_right_and_b_is_safe(package, parameters, problem):
    package.load_options(package.initialize())
    x, inform, _ = solve(package, 1, parameters, lambda: b)
    assert (b == 1).all()
    assert_close(x, Oracle(A, b).solve(**problem), 1e-7)
    assert gradient_norm(A, b, x, inform["multiplier"]) == pytest.approx(
        inform["Atr_norm"], rel=1e-3
    )
    assert 0 <= inform["biter_min"] <= inform["biter_mean"] <= inform["biter_max"] > 0
    for factor in (0.1, 1.2):
        again, inform, _ = solve(package, 5, (*parameters[:-1], factor))
        assert inform["status"] == 0
        assert_close(again, Oracle(A, b).solve(**dict.fromkeys(problem, factor)), 1e-6)
    package.terminate()


@each_package
def test_options_and_errors(package, parameters, problem, capsys):
    package.initialize()
    with pytest.warns(UserWarning, match="unitm"):
        package.load_options({"unitm": False, "itmax": 3, "print_level": 1, "prefix": '"# "   '})
    assert solve(package, 1, parameters)[1]["status"] == -18
    assert {line[:2] for line in capsys.readouterr().out.splitlines()} == {"# "}
    assert package.solve_problem(0, 100, 50, *parameters, b, b[:50])[0] == -25
    assert package.solve_problem(1, 100, 0, *parameters, b, b[:50])[0] == -3
    assert package.solve_problem(1, 100, 50, *parameters[:-1], 0.0, b, b[:50])[0] == -3
    with pytest.raises(ProtocolError, match="status must be 1"):
        package.solve_problem(5, 100, 50, *parameters, b, b[:50])


@pytest.mark.parametrize("scale", [1e-150, 1.0, 1e100])
def test_an_infinite_radius(scale):
    lstr.load_options(lstr.initialize() | {"time_limit": np.inf})
    x, inform, _ = solve(lstr, 1, (np.inf,), lambda: scale * b)
    assert (inform["status"], inform["multiplier"]) == (0, 0)
    assert_close(x / scale, Oracle(A, b).damped(), 1e-5)
    x, *_ = solve(lstr, 5, (scale,), lambda: scale * b)
    assert_close(x / scale, Oracle(A, b).solve(radius=1), 1e-6)
    x, inform, _ = solve(lstr, 5, (np.inf,), lambda: scale * b)
    assert (inform["status"], inform["multiplier"]) == (0, 0)
    assert_close(x / scale, Oracle(A, b).damped(), 1e-5)


@each_package
@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"fraction_opt": -1.0}, {"fraction_opt": 0.0}),
        ({"fraction_opt": 3.0}, {}),
        ({"stop_relative": -1.0, "stop_absolute": -1.0, "itmax": -5, "extra_vectors": -2}, {}),
        ({"stop_relative": -0.5, "stop_absolute": 0.1}, {"stop_relative": 0, "stop_absolute": 0.1}),
        ({"stop_absolute": np.inf}, {"stop_absolute": 1e9}),
        ({"print_level": 1, "out": -1}, {}),
    ],
)
def test_galahads_conventions(package, parameters, problem, given, meant, capsys):
    outcomes = []
    for options in (given, meant):
        package.load_options(package.initialize() | options)
        outcomes.append(solve(package, 1, parameters)[1:])
    assert outcomes[0] == outcomes[1]
    assert capsys.readouterr().out == ""


@each_package
def test_nan_and_masks(package, parameters, problem):
    package.initialize()
    assert package.solve_problem(1, 100, 50, *parameters[:-1], np.nan, b, b[:50])[0] == -3
    with pytest.raises((TypeError, ValueError), match="mask"):
        package.solve_problem(1, 100, 50, *parameters, np.ma.masked_equal(b, 1), b[:50])
