"""NLS as a step object: its actions, limits, halts, copies and mistakes."""

import copy
import inspect
import io
import itertools
import pickle

import attrs
import numpy as np
import pytest
from nonlinear.fits import CLASSIC, DECAY, ROSENBROCK, Fit, answer, chain, serve

from lsqsolve import NLS, Action, CheckpointError, ProtocolError, Reason, Status, load, nls
from lsqsolve.nonlinear._format import RECORDS
from lsqsolve.nonlinear._options import NlsKeywords, NlsOptions

CASES = {
    "table": (DECAY, {"itn_test": 2, "history": True}),
    "sketch": (chain(11), {"tabulate": False, "itmax": 3, "extra_vectors": 0, "first_step": 5}),
    "cubic": (ROSENBROCK, {"method": "cubic", "itmax": 4, "tabulate": False}),
}


def new(fit, **options):
    return NLS(fit.x0, fit.m, **options)


def finished(fit, **options):
    solver = new(fit, **options)
    serve(solver, fit)
    return solver


def test_info_counts_what_was_asked_and_describes_x():
    solver = new(DECAY, history=True)
    assert (solver.status, repr(solver)) == (Status.START, "<NLS 25 x 3, START, iter 0>")
    actions, info = serve(solver, DECAY), solver.info
    assert set(actions) == {Action.RESIDUAL, Action.JACOBIAN, Action.FORWARD, Action.ADJOINT}
    assert info.evaluations == actions.count(Action.RESIDUAL)
    assert info.products == actions.count(Action.FORWARD) + actions.count(Action.ADJOINT)
    np.testing.assert_array_equal(solver.r, DECAY.residual(solver.x))
    assert info.r_norm == pytest.approx(np.linalg.norm(solver.r))
    assert [entry.iter for entry in solver.history] == list(range(1, info.iter + 1))
    assert np.all(np.diff([entry.r_norm for entry in solver.history]) <= 1e-15)
    assert solver.step() is Action.DONE


@pytest.mark.parametrize("method", ["trust-region", "cubic"])
def test_a_rejected_step_costs_no_product(method):
    fit = chain(12)
    actions = serve(new(fit, method=method, first_step=30, tabulate=False, itmax=4), fit)
    rounds = "".join(action.name[0] for action in actions).split("J")[1:-1]
    assert any("RR" in letters for letters in rounds)
    assert all(set(letters[letters.index("R") :]) == {"R"} for letters in rounds)


def test_products_read_vectors_of_a_length_near_one():
    fit = Fit(lambda x: 1e9 * chain(12).function(x), chain(12).x0)
    solver = new(fit)
    while action := solver.step():
        if action in (Action.FORWARD, Action.ADJOINT):
            assert 0.499 <= np.linalg.norm(solver.v if action is Action.FORWARD else solver.u) <= 2
        answer(solver, fit)


def test_column_lengths_spare_the_survey():
    solver = new(DECAY)
    while solver.step():
        answer(solver, DECAY)
        if solver.action is Action.JACOBIAN:
            solver.set_column_lengths(np.linalg.norm(DECAY.matrix(solver.x), axis=0))
        if solver.action is Action.FORWARD:
            assert np.count_nonzero(solver.v) > 1
    np.testing.assert_allclose(solver.x, finished(DECAY).x, rtol=1e-7)


def through_file(solver, folder):
    solver.save(folder / "fit.npz")
    return load(folder / "fit.npz")


@pytest.mark.parametrize("case", CASES)
def test_a_copy_between_any_two_steps_goes_on_alike(case, tmp_path):
    fit, options = CASES[case]
    ways = itertools.cycle(
        [
            copy.copy,
            lambda solver: pickle.loads(pickle.dumps(solver)),
            lambda solver: through_file(solver, tmp_path),
        ]
    )
    solver, expected = copy.deepcopy(new(fit, **options)), finished(fit, **options)
    while solver.step():
        solver = next(ways)(solver)
        answer(solver, fit)
        solver = next(ways)(solver)
    solver = through_file(solver, tmp_path)
    np.testing.assert_array_equal(solver.x, expected.x)
    assert repr((solver.info, solver.history)) == repr((expected.info, expected.history))


@pytest.mark.parametrize("served", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_a_stop_at_any_step_can_be_resumed(case, served):
    fit, options = CASES[case]
    expected = new(fit, **options)
    steps = len(serve(expected, fit))
    for last in range(0, steps, 1 + steps // 20):
        solver = new(fit, **options)
        for _ in range(last):
            solver.step()
            answer(solver, fit)
        solver.step()
        if served:
            answer(solver, fit)
        solver.stop()
        assert solver.step() is Action.DONE
        if solver.status is Status.STOPPED:
            solver.resume()
            serve(solver, fit)
        np.testing.assert_array_equal(solver.x, expected.x)
        assert repr(solver.info) == repr(expected.info)


@pytest.mark.parametrize(
    ("option", "count", "reason"),
    [
        ("itmax", "iter", Reason.ITERATION_LIMIT),
        ("max_evaluations", "evaluations", Reason.EVALUATION_LIMIT),
        ("max_products", "products", Reason.PRODUCT_LIMIT),
    ],
)
def test_limits_are_exact_and_can_be_raised(option, count, reason):
    solver = finished(DECAY, **{option: 3})
    assert (solver.status, solver.info.reason) == (Status.ITERATION_LIMIT, reason)
    assert getattr(solver.info, count) == 3
    solver.resume(**{option: None})
    assert solver.status is Status.RESTART
    actions = serve(solver, DECAY)
    assert actions.index(Action.JACOBIAN) < actions.index(Action.FORWARD)
    np.testing.assert_array_equal(solver.x, finished(DECAY).x)


def test_time_limit():
    solver = finished(DECAY, time_limit=0)
    assert solver.status is Status.TIME_LIMIT
    solver.resume(time_limit=None)
    serve(solver, DECAY)
    assert solver.info.converged


@pytest.mark.parametrize(
    ("fit", "options", "reason"),
    [
        (DECAY, {"ftol": 1e-4}, Reason.SMALL_DECREASE),
        (DECAY, {"xtol": 1e-3}, Reason.SMALL_STEP),
        (DECAY, {"stop_absolute": 1e-3}, Reason.GRADIENT),
        (Fit(lambda x: x - 1, [1.0]), {}, Reason.ZERO_RESIDUAL),
        (CLASSIC["Jennrich and Sampson"][0], {}, Reason.STATIONARY_AT_PRECISION),
    ],
)
def test_each_convergence_has_its_reason(fit, options, reason):
    solver = finished(fit, **options)
    assert solver.info.reason is reason
    gradient = fit.matrix(solver.x).T @ fit.residual(solver.x)
    assert solver.info.grad_norm == pytest.approx(np.linalg.norm(gradient), abs=1e-10)


def test_a_converged_fit_goes_on_to_a_tighter_tolerance():
    solver = finished(DECAY, ftol=1e-2)
    solver.resume(ftol=None)
    serve(solver, DECAY)
    np.testing.assert_allclose(solver.x, finished(DECAY).x, rtol=1e-7)


def test_the_caller_may_decide():
    solver = new(DECAY, ctest=1, ftol=0.5)
    while solver.step():
        answer(solver, DECAY)
        if solver.action is Action.TEST and solver.info.grad_norm < 1e-3:
            solver.stop()
    assert solver.status is Status.STOPPED
    assert solver.info.grad_norm < 1e-3


def test_log():
    out = io.StringIO()
    solver = finished(DECAY, print_level=1, prefix="# ", out=out)
    lines = out.getvalue().splitlines()
    assert len(lines) == solver.info.iter + 4
    assert lines[0] == "# NLS, trust-region: m = 25, n = 3, float64"
    assert lines[-2].startswith("# CONVERGED")


def test_mistakes_in_the_loop_lose_nothing():
    solver = new(DECAY)
    with pytest.raises(ProtocolError, match="only at a RESIDUAL"):
        solver.r = np.zeros(25)
    solver.step()
    with pytest.raises(ProtocolError, match=r"set solver\.r"):
        solver.step()
    with pytest.raises(ValueError, match=r"r must have shape \(25,\)"):
        solver.r = np.zeros(3)
    with pytest.raises(TypeError, match="residual is complex"):
        solver.r = np.zeros(25, complex)
    with pytest.raises(ProtocolError, match="needs a finished solver"):
        solver.resume()
    solver.r[:] = np.inf
    with pytest.raises(ValueError, match="residual at x0"):
        solver.step()
    serve(solver, DECAY)
    np.testing.assert_array_equal(solver.x, finished(DECAY).x)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": [1, np.nan]}, "x0 must be finite"),
        ({"x0": []}, "x0 is empty"),
        ({"x0": np.ones((2, 2))}, "one-dimensional"),
        ({"m": 0}, "m must be at least 1"),
        ({"method": "lm"}, "trust-region"),
        ({"inverse_scale": "jac"}, "inverse_scale must be"),
        ({"inverse_scale": [1, 0]}, "zero entry"),
        ({"bounds": (0, 1)}, r"x0\[1\] = 2.0 is not in \[0.0, 1.0\]"),
        ({"loss": "l1"}, "huber"),
        ({"max_nfev": 5}, "max_evaluations"),
        ({"gtol": 1e-8}, "stop_absolute"),
        ({"maxiter": 5}, "itmax"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        NLS(**{"x0": [1.0, 2.0], "m": 3} | arguments)


def test_options_are_visible():
    declared = {*attrs.fields_dict(NlsOptions), "dtype", "space", "out"}
    assert set(NlsKeywords.__annotations__) == declared
    for target in NLS, nls:
        assert declared <= set(inspect.signature(target).parameters)
        assert all(f"{name} : " in target.__doc__ for name in declared)


def test_every_field_is_saved_or_supplied():
    supplied = {name for record in RECORDS for name in record.supplied}
    assert supplied == {"name", "vectors", "space", "options", "out", "solver", "columns"}


def test_a_damaged_checkpoint_is_refused(tmp_path):
    path = tmp_path / "fit.npz"
    new(DECAY).save(path)
    with np.load(path) as archive:
        members = dict(archive)
    members["header"] = np.array(members["header"].item().replace(b'"START"', b'"BEGIN"'))
    np.savez(path, **members)
    with pytest.raises(CheckpointError, match="corrupted"):
        load(path)
