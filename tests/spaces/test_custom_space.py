"""Vectors of the caller's own kind."""

import numpy as np
import pytest
from problems import SOLVERS, Oracle, assert_close, each_solver, one_call, random_problem

from lsqsolve import LSMR, LSQR, CheckpointError, Operator, load, lscv, lsqr

A, b = random_problem()


class Tuples:
    """The least that a Space needs, on immutable vectors."""

    size = staticmethod(len)
    copy = staticmethod(tuple)

    def zeros(self, n):
        return (0.0,) * n

    def scale(self, a, y):
        return tuple(a * yi for yi in y)

    def axpy(self, a, x, y):
        return tuple(a * xi + yi for xi, yi in zip(x, y, strict=True))

    def inner(self, x, y):
        return sum(xi * yi for xi, yi in zip(x, y, strict=True))


class SavedTuples(Tuples):
    to_numpy = staticmethod(np.array)

    def from_numpy(self, values, role):
        assert len(values) == {"u": 30, "v": 12}[role]
        return tuple(values)


OPERATOR = Operator(A.shape, lambda v: tuple(A @ v), lambda u: tuple(A.T @ u))


@each_solver
def test_six_methods_are_enough(kind, tmp_path):
    options = {"x0": (1.0,) * 12, "damp": 0.5} if kind in (LSQR, LSMR) else {"extra_vectors": 0}
    result = one_call(kind, OPERATOR, tuple(b), space=Tuples(), local_size=3, **options)
    assert type(result.x) is tuple
    assert_close(np.array(result.x), Oracle(A, b).solve(**SOLVERS[kind] | options), 1e-6)
    with pytest.raises(TypeError, match="to_numpy"):
        result.solver.save(tmp_path / "solver")
    assert list(tmp_path.iterdir()) == []


def test_checkpoints_and_standard_errors(tmp_path):
    options = {"space": SavedTuples(), "wantse": True, "checkpoint": tmp_path / "solver"}
    lsqr(OPERATOR, tuple(b), callback=lambda solver: solver.stop(), **options)
    with pytest.raises(CheckpointError, match="space="):
        load(tmp_path / "solver")
    assert_close(np.array(lsqr(OPERATOR, tuple(b), **options).se), lsqr(A, b, wantse=True).se, 1e-9)


def test_cross_validation_needs_the_optional_methods():
    fitted = A @ np.ones(12) + 0.1 * b
    with pytest.raises(TypeError, match="LSCV need a space with from_numpy"):
        lscv(OPERATOR, tuple(fitted), space=Tuples())
    x = lscv(OPERATOR, tuple(fitted), space=SavedTuples()).x
    assert_close(np.array(x), lscv(A, fitted).x, 1e-6)
