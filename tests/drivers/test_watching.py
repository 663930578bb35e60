"""Callbacks, progress bars and printed results."""

import re
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import (
    each_solver,
    galahad,
    one_call,
)

from lsqsolve import (
    Status,
    lsqr,
    lstr,
)


@each_solver
def test_callback(kind):
    (A, b), seen = galahad(), []
    result = one_call(kind, A, b, callback=lambda solver: seen.append(solver.info.iter))
    assert seen == list(range(1, result.info.iter + 1))
    assert_array_equal(result.x, one_call(kind, A, b).x)
    result = one_call(kind, A, b, callback=lambda solver: solver.info.iter == 35 and solver.stop())
    assert (result.status, result.info.iter, result.info.products) == (Status.STOPPED, 35, 71)


def test_progress(capsys, monkeypatch):
    lsqr(*galahad(), progress=True)
    assert re.search(r"r_norm 6.5073e\+00, gradient \S+, target \S+", capsys.readouterr().err)
    monkeypatch.setitem(sys.modules, "tqdm", None)
    with pytest.raises(ImportError, match="extra 'progress'"):
        lsqr(*galahad(), progress=True)


def test_printing_a_result():
    assert str(lsqr([[1], [1]], [1, 3])).startswith("CONVERGED: ")
    lines = str(lstr(*galahad(), radius=1, callback=lambda solver: solver.stop())).splitlines()
    assert lines[:2] == ["STOPPED: The caller asked to stop.", "LSTR, 1 iteration, 3 products"]
    assert len(lines) == 3
    assert str(lsqr(np.eye(2), np.eye(2))).startswith("CONVERGED: 2 columns\nLSQR, 1 to 1 ")
