"""Every checkpoint and pickle that a release wrote still opens, and ends in the same x."""

import hashlib
import io
import pickle
import re

import attrs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import SOLVERS, Oracle, assert_close, assert_described, each_solver, galahad, norm
from promises.pinned import FIXTURES, Fit, N, Problem, archives, members_of, pins_of

import lsqsolve
from lsqsolve import ProtocolError, Status, load, run

pytestmark = pytest.mark.filterwarnings("ignore::lsqsolve.ConvergenceWarning")

PINS = [pin for archive in archives() for pin in pins_of(archive)]
DIGESTS = {
    "format1/cases.tar.gz": "50e438c812a0fead",
    "format1/lsmr.npz": "9db0951f7ceb2fb2",
    "format1/lsqr.npz": "5dcb3770be13d30a",
    "format1/lsrt.npz": "ea90ad93432dd8b8",
    "format1/lstr.npz": "e7522d6ce7c933d6",
    "format2/cases.tar.gz": "7455ed175efcecce",
    "format2/release-1.2.tar.gz": "6ddcb55bfe09a07b",
}


def each_pin(condition=lambda pin: True):
    return pytest.mark.parametrize("pin", list(filter(condition, PINS)), ids=lambda pin: pin.name)


@pytest.fixture
def checkpoint(pin, tmp_path):
    path = tmp_path / "solve.npz"
    path.write_bytes(pin.files["npz"])
    return path


def finish(solver, problem):
    return run(solver, problem.given_matrix(), problem.b, **problem.factors())


def default_tolerance(problem):
    """That of format 1, which no later default exceeds."""
    return float(np.finfo(problem.dtype).eps) ** 0.5


def allowed_error(problem, tolerance):
    """How far from the solution a converged x can be, whatever the order of the sums.

    With B = WAP, every stopping test bounds the gradient by about tolerance·‖B‖·‖Wb‖, and the
    error in P⁻¹x is at most twice that over the square of B's least singular value.
    """
    W, P = problem.dense_factors()
    B = W @ problem.A @ P
    return 2 * tolerance * norm(B) * norm(W @ problem.b) / norm(B, -2) ** 2 * norm(P, 2)


def true_solution(problem, **changes):
    W, P = problem.dense_factors()
    if not problem.is_two_pass:
        P = np.eye(N)  # a preconditioner does not change the problem
    if problem.penalty:
        P = np.linalg.inv(problem.dense_penalty())
    return P @ Oracle(W @ problem.A @ P, W @ problem.b).solve(**problem.options | changes)


def assert_stands(solver, pin, summary):
    info, expected = solver.info, dict(summary)
    assert type(solver) is pin.problem.kind
    assert solver.x.dtype == pin.problem.dtype
    assert solver.status.name == expected.pop("status")
    assert len(solver.history) == expected.pop("history")
    found = {name: getattr(info, name) for name in expected}
    assert found == pytest.approx(expected, rel=default_tolerance(pin.problem), nan_ok=True)


def assert_ends_as_pinned(solver, pin):
    problem, result = pin.problem, finish(solver, pin.problem)
    assert result.status.name == pin.ending["status"]
    assert norm(result.x - pin.x) <= allowed_error(problem, default_tolerance(problem))
    # Rounding may cost each pass one more iteration.
    assert solver.info.products <= pin.ending["products"] + 2 * (1 + problem.is_two_pass)
    if problem.options.get("history"):
        assert [info.iter for info in result.history] == list(range(1, result.info.iter + 1))
    if problem.options.get("wantse"):
        assert (result.se > 0).all()


def assert_goes_on(solver, problem):
    """The Krylov space that was saved leads to the true solution, and to that of a restart."""
    if solver.status is Status.NOT_FINITE:
        with pytest.raises(ProtocolError, match="NOT_FINITE"):
            solver.resume()
        return
    tolerance = float(np.finfo(problem.dtype).eps) ** 0.75
    tight = {
        "LSQR": {"atol": tolerance, "btol": tolerance},
        "LSMR": {"atol": tolerance, "btol": tolerance},
        "LSTR": {"stop_relative": tolerance, "steihaug_toint": False, "itmax_on_boundary": None},
        "LSRT": {"stop_relative": tolerance},
        "LSDP": {"stop_relative": tolerance},
    }[problem.solver] | ({"fraction_opt": 1.0} if problem.is_two_pass else {})
    solver.resume(itmax=100, time_limit=None, ctest=3, **tight)
    result = finish(solver, problem)
    is_infeasible = problem.options.get("noise") == 1.0
    assert result.status is (Status.INFEASIBLE if is_infeasible else Status.CONVERGED)
    assert norm(result.x - true_solution(problem)) <= allowed_error(problem, tolerance)
    if problem.is_two_pass:
        changes = {"LSTR": {"radius": 0.75}, "LSRT": {"sigma": 5.0}, "LSDP": {"noise": 8.0}}[
            problem.solver
        ]
        solver.restart(**changes)
        error = finish(solver, problem).x - true_solution(problem, **changes)
        assert norm(error) <= allowed_error(problem, tolerance)


@each_pin()
def test_checkpoint_and_pickle(pin, checkpoint):
    with np.load(io.BytesIO(pin.files["npz"])) as members:
        x = members["iterate.x"]
    for solver in (load(checkpoint), pickle.loads(pin.files["pickle"])):
        assert_array_equal(solver.x, x)
        assert_stands(solver, pin, pin.saved)
        assert_ends_as_pinned(solver, pin)
        assert_goes_on(solver, pin.problem)


@each_pin()
def test_checkpoint_survives_being_saved_again(pin, checkpoint):
    load(checkpoint).save(checkpoint)
    solver = load(checkpoint)
    assert_stands(solver, pin, pin.saved)
    assert_ends_as_pinned(solver, pin)


@each_pin(lambda pin: pin.by_one_call)
def test_the_same_call_resumes(pin, checkpoint):
    """It takes today's default tolerances, so it may end nearer the solution than the pin."""
    problem, seen = pin.problem, []
    result = problem.function(
        problem.given_matrix(),
        problem.b,
        checkpoint=checkpoint,
        callback=lambda solver: seen.append(solver.info.iter),
        **problem.keywords(),
    )
    assert result.status is Status.CONVERGED
    assert seen == list(range(pin.saved["iter"] + 1, result.info.iter + 1))
    error = norm(result.x - true_solution(problem))
    assert error <= allowed_error(problem, default_tolerance(problem))


@each_pin(lambda pin: "result" in pin.files)
def test_pickled_result(pin):
    result = pickle.loads(pin.files["result"])
    assert type(result) is lsqsolve.Result
    assert result.status.name == pin.ending["status"]
    assert_array_equal(result.x, pin.x)
    assert len(result.history) == pin.ending["history"]
    assert (result.se is not None) == pin.problem.options.get("wantse", False)
    assert result.covariance is None
    for info in (result.info, *result.history):
        assert attrs.evolve(info) == info  # which reads every field, the newer ones too
    assert result.status.name in repr(result)
    assert_stands(result.solver, pin, pin.ending)
    assert_goes_on(result.solver, pin.problem)


@pytest.mark.parametrize("archive", archives(), ids=lambda archive: archive.parent.name)
def test_other_pickles(archive):
    operator, check, info = (
        pickle.loads(members_of(archive)[f"{name}.pickle"])
        for name in ("Operator", "SolutionCheck", "Info")
    )
    problem = Problem("LSQR")
    A, b, x = problem.A, problem.b, true_solution(problem)
    assert type(operator) is lsqsolve.Operator
    assert_close(lsqsolve.lsqr(operator, b).x, x, 1e-6)
    assert type(check) is lsqsolve.SolutionCheck
    assert check.r_norm == pytest.approx(norm(A.sum(axis=1) - b))
    assert type(info) is lsqsolve.Info
    assert info.x_norm == pytest.approx(norm(x))
    assert "r_norm" in repr(check)
    assert "LEAST_SQUARES" in repr(info)


def test_fits(tmp_path):
    files = {name: data for archive in archives() for name, data in members_of(archive).items()}
    names = [name.removesuffix(".npz") for name in files if re.fullmatch(r"NLS-.*\.npz", name)]
    assert len(names) > 30
    for name in names:
        (tmp_path / "fit.npz").write_bytes(files[f"{name}.npz"])
        solver, pickled = load(tmp_path / "fit.npz"), pickle.loads(files[f"{name}.pickle"])
        assert_array_equal(solver.x, pickled.x)
        assert repr(solver.info) == repr(pickled.info)
        while solver.step():
            Fit.answer(solver)
        assert solver.status is Status.CONVERGED, name
        assert_close(solver.x, np.ones(N + 2), 1e-7)


def test_no_pinned_file_has_changed():
    found = {
        path.relative_to(FIXTURES).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()[:16]
        for path in FIXTURES.glob("format*/*")
    }
    assert found == DIGESTS


@each_solver
def test_format_1_resumes(kind):
    """The files were saved in mid-solve on GALAHAD's example with n = 8. Never make them again."""
    (A, b), solver = galahad(8), load(FIXTURES / "format1" / f"{kind.__name__.lower()}.npz")
    problem = SOLVERS[kind] or {"damp": 0.5}
    assert type(solver) is kind
    assert solver.status in (Status.FORWARD, Status.ADJOINT)
    before = solver.info.products
    result = run(solver, A, b)
    assert result.status is Status.CONVERGED
    assert 0 < result.info.products - before < 15
    assert_close(result.x, Oracle(A, b).solve(**problem), 1e-7)
    assert_described(result.info, A, b, result.x)
    assert [info.iter for info in result.history] == list(range(1, result.info.iter + 1))
    if hasattr(solver, "restart"):
        solver.restart(0.3)
        assert_close(run(solver, A, b).x, Oracle(A, b).solve(**dict.fromkeys(problem, 0.3)), 1e-6)
    elif hasattr(solver, "se"):
        assert result.se[0] == pytest.approx(result.info.rbar_norm / (16 * 2.25) ** 0.5)
