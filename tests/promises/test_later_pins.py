"""What release 1.2 saved still opens, and ends where a new solve does."""

import pickle

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import Oracle, assert_close
from promises.later_pins import CALLS, STEP_OBJECTS, A, answer, b
from promises.pinned import FIXTURES, members_of

from lsqsolve import load, lsqr

FILES = members_of(FIXTURES / "format2/release-1.2.tar.gz")


def checkpoints(case, path):
    """Put each checkpoint of a case at the path in turn."""
    names = [name for name in FILES if name.startswith(f"{case}/") and name.endswith(".npz")]
    assert len(names) >= 3
    for name in names:
        path.write_bytes(FILES[name])
        yield name


def finished(solver):
    while solver.step():
        answer(solver)
    assert solver.info.converged
    return solver


def allowed_error(case):
    """Cross-validation settles its multiplier only to a few percent."""
    return 1e-2 if "lscv" in case.lower() or "float32" in case else 1e-5


@pytest.mark.parametrize("case", CALLS)
def test_the_same_call_resumes(case, tmp_path):
    new, path = CALLS[case](), tmp_path / "solve.npz"
    for name in checkpoints(case, path):
        calls = []
        result = CALLS[case](checkpoint=path, callback=calls.append)
        assert result.converged, name
        assert_close(result.x, new.x, allowed_error(case))
        assert not calls or "finished" not in name


@pytest.mark.parametrize("case", CALLS)
def test_pickled_result(case):
    result, new = pickle.loads(FILES[f"{case}/result.pickle"]), CALLS[case]()
    assert type(result) is type(new)
    assert result.converged
    assert_close(result.x, new.x, allowed_error(case))
    assert_array_equal(result.active, new.active)
    if new.covariance is not None:
        assert_allclose(result.covariance, new.covariance, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("case", STEP_OBJECTS)
def test_checkpoint_and_pickle(case, tmp_path):
    new, path = finished(STEP_OBJECTS[case]()), tmp_path / "solve.npz"
    for name in checkpoints(case, path):
        solver, pickled = load(path), pickle.loads(FILES[name.replace(".npz", ".pickle")])
        assert type(solver) is type(pickled) is type(new)
        assert_array_equal(solver.x, pickled.x)
        assert repr(solver.info) == repr(pickled.info)
        assert_close(finished(solver).x, new.x, allowed_error(case))


def test_a_recycler_has_kept_what_it_learnt():
    result = lsqr(A, b, precond=pickle.loads(FILES["Recycler.pickle"]))
    assert_close(result.x, Oracle(A, b).damped(), 1e-6)
    assert result.info.products < lsqr(A, b).info.products / 2
