"""The arguments of nls."""

import numpy as np
import pytest
import scipy.sparse
from nonlinear.fits import DECAY, TIMES, Fit, chain, minimum

from lsqsolve import (
    CheckpointError,
    ConvergenceWarning,
    Operator,
    Reason,
    Status,
    lsqr,
    nls,
    plot_history,
)

JACOBIANS = {
    "dense": DECAY.matrix,
    "sparse": lambda x: scipy.sparse.coo_array(DECAY.matrix(x)),
    "operator": DECAY.operator,
    "SciPy's operator": lambda x: scipy.sparse.linalg.aslinearoperator(DECAY.matrix(x)),
    "differences": None,
}


@pytest.mark.parametrize("kind", JACOBIANS)
@pytest.mark.parametrize("W", [np.diag(1 + TIMES), np.tri(20, 25)], ids=["vector", "matrix"])
def test_weights(kind, W):
    weights = np.diag(W) if len(W) == 25 else W
    result = nls(DECAY.residual, DECAY.x0, JACOBIANS[kind], weights=weights)
    weighted = Fit(lambda x: W @ DECAY.function(x), DECAY.x0)
    np.testing.assert_allclose(result.x, minimum(weighted, result.x), rtol=1e-6)
    assert result.info.r_norm == pytest.approx(np.linalg.norm(weighted.residual(result.x)))


def test_x_and_r_keep_their_shapes():
    target, shapes = np.array([[1.0, 4.0], [9.0, 16.0]]), set()
    result = nls(
        lambda X: X**2 - target,
        np.ones((2, 2), int),
        weights=target,
        inverse_scale=target,
        callback=lambda solver: shapes.add(solver.unflatten(solver.x).shape),
    )
    np.testing.assert_allclose(result.x, np.sqrt(target))
    assert shapes == {(2, 2)}
    assert nls(lambda x: x * TIMES - TIMES, 0, lambda x: TIMES).x == pytest.approx(1)


def test_functions_may_overwrite_x_and_reuse_a_buffer():
    buffer = np.empty(25)

    def residual(x):
        buffer[:], x[:] = DECAY.residual(x), 0.0
        return buffer

    np.testing.assert_array_equal(nls(residual, DECAY.x0).x, nls(DECAY.residual, DECAY.x0).x)


@pytest.mark.parametrize("limit", [1, 4, 20])
def test_differences_are_counted_and_limited(limit):
    calls = []
    with pytest.warns(ConvergenceWarning, match="max_evaluations"):
        result = nls(
            lambda x: calls.append(x) or DECAY.residual(x), DECAY.x0, max_evaluations=limit
        )
    assert len(calls) == result.info.evaluations == limit


def test_differences_at_the_edge_of_the_domain():
    fit = Fit(lambda x: np.sqrt(x) ** 2 - 2, [0.0])
    assert nls(fit.residual, fit.x0).x == pytest.approx(2)


def test_differences_that_would_not_fit_are_refused():
    with pytest.raises(ValueError, match=r"finite-difference Jacobian .* pass jacobian="):
        nls(np.cos, np.ones(2_000_000))


def test_callback_history_and_progress(capsys):
    seen = []
    result = nls(
        DECAY.residual,
        DECAY.x0,
        callback=lambda solver: seen.append(solver.info),
        history=True,
        progress=True,
    )
    assert seen == list(result.history)
    assert len(seen) == result.info.iter
    assert "NLS" in capsys.readouterr().err
    assert str(result).startswith("CONVERGED")


def test_the_history_can_be_plotted():
    pytest.importorskip("matplotlib")
    result = nls(DECAY.residual, DECAY.x0, history=True)
    heights = plot_history(result).axes[1].lines[0].get_ydata()
    assert list(heights) == [info.r_norm for info in result.history]


def test_a_callback_may_stop_the_fit():
    result = nls(DECAY.residual, DECAY.x0, callback=lambda s: s.info.iter == 2 and s.stop())
    assert (result.status, result.info.iter) == (Status.STOPPED, 2)


@pytest.mark.parametrize("kind", ["matrix", "operator"])
def test_a_jacobian_that_is_not_finite_ends_the_fit(kind):
    def jacobian(x):
        J = DECAY.matrix(x) * (1.0 if x[2] == 0.0 else np.nan)
        return J if kind == "matrix" else Operator(J.shape, J.__matmul__, J.T.__matmul__)

    with pytest.warns(ConvergenceWarning, match="Jacobian"):
        result = nls(DECAY.residual, DECAY.x0, jacobian)
    assert (result.info.reason, result.info.iter) == (Reason.NOT_FINITE, 1)


@pytest.mark.parametrize("calls_allowed", [2, 9, 40, 77])
def test_a_checkpoint_survives_a_failure(calls_allowed, tmp_path):
    fit, path, calls = chain(14), tmp_path / "fit.npz", iter(range(calls_allowed))

    def failing(function):
        def call(x):
            if next(calls, None) is None:
                raise OSError
            return function(x)

        return call

    def jacobian(x):
        J = fit.operator(x)
        return Operator(J.shape, failing(J.matvec), failing(J.rmatvec))

    with pytest.raises(OSError, match=r"^$"):
        nls(failing(fit.residual), fit.x0, jacobian, checkpoint=path)
    expected = nls(fit.residual, fit.x0, fit.operator)
    for _ in range(2):  # the second time, the file holds the answer
        result = nls(fit.residual, fit.x0, fit.operator, checkpoint=path)
        np.testing.assert_array_equal(result.x, expected.x)
        assert result.info == expected.info


def test_a_checkpoint_takes_new_limits_but_no_other_problem(tmp_path):
    path = tmp_path / "fit.npz"
    with pytest.warns(ConvergenceWarning):
        nls(DECAY.residual, DECAY.x0, checkpoint=path, max_evaluations=17)
    for other in {"x0": DECAY.x0 + 1}, {"weights": 1 + TIMES}, {"method": "cubic"}:
        with pytest.raises(CheckpointError, match="cannot resume"):
            nls(DECAY.residual, **{"x0": DECAY.x0} | other, checkpoint=path)
    with pytest.raises(CheckpointError, match="NLS"):
        lsqr(np.eye(3), np.ones(3), checkpoint=path)
    result = nls(DECAY.residual, DECAY.x0, checkpoint=path)
    np.testing.assert_array_equal(result.x, nls(DECAY.residual, DECAY.x0).x)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"residual": lambda x: x * np.nan}, "residual at x0"),
        ({"residual": lambda x: None}, "must return"),
        ({"residual": lambda x: 1j * x}, "real and imaginary parts"),
        ({"residual": lambda x: x[x == DECAY.x0]}, r"must have shape \(3,\)"),
        ({"residual": np.ones(3)}, "must be a function"),
        ({"jacobian": np.eye(3)}, "must be a function"),
        ({"jacobian": lambda x: DECAY.matrix(x).T}, r"must have shape \(25, 3\)"),
        ({"x0": {"a": np.ones(3)}}, "only of PyTorch or JAX"),
        ({"weights": np.ones(3)}, "weights must have shape"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nls(**{"residual": DECAY.residual, "x0": DECAY.x0} | arguments)
