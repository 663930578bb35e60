"""An iteration on NumPy costs no more calls than it did in the release.

On a small problem these calls are the time, and unlike the time they repeat exactly.
"""

import sys
from collections import Counter
from pathlib import Path
from statistics import median

import numpy as np
import pytest
from problems import galahad, make, serve

import lsqsolve
from lsqsolve import LSMR, LSQR, LSRT, LSTR, Action
from lsqsolve.kernels._select import native

A, b = galahad(100)
PACKAGE = str(Path(lsqsolve.__file__).parent)
KERNELS = str(Path(PACKAGE, "kernels"))
REDUCTIONS = "square", "dot", "length"


class CallCounter:
    """A profiler. A kernel counts as one call, whether it is compiled or its NumPy twin."""

    def __init__(self):
        self.counts, self._twin = Counter(), None

    def __call__(self, frame, event, function):
        if self._twin is not None:
            if event == "return" and frame is self._twin:
                self._twin = None
        elif event == "call" and frame.f_code.co_filename.startswith(KERNELS):
            self._twin = frame
            self._count_kernel(frame.f_code.co_name)
            if not frame.f_back.f_code.co_filename.startswith(PACKAGE):
                self.counts["python"] -= 1  # the twin's decorator
        elif event == "call":
            self.counts["python"] += 1
        elif event == "c_call" and str(function.__module__).startswith("lsqsolve"):
            self._count_kernel(function.__name__)

    def _count_kernel(self, name):
        self.counts["kernels"] += not name.startswith("is_safe")  # which reads no vector
        self.counts["reads"] += name.startswith(REDUCTIONS)

    def step(self, solver):
        profiler = sys.getprofile()
        sys.setprofile(self)
        try:
            return solver.step()
        finally:
            sys.setprofile(profiler)


def typical_counts(solver, second_pass):
    """The medians over the 20th to 40th iterations of a pass. A few solve for the multiplier."""
    while second_pass and solver.action is not Action.RESET:
        assert solver.step()
        serve(solver, A, b)
    iterations = []
    for _ in range(40):
        counter = CallCounter()
        for _ in range(2):
            assert counter.step(solver) in (Action.FORWARD, Action.ADJOINT)
            serve(solver, A, b)
        iterations.append(counter.counts)
    return {
        name: median(counts[name] for counts in iterations[19:])
        for name in ("python", "kernels", "reads")
    }


@pytest.mark.parametrize(
    ("kind", "options", "second_pass", "python_calls"),
    [
        pytest.param(LSQR, {}, False, 12, id="LSQR"),
        pytest.param(LSQR, {"damp": 0.1}, False, 12, id="LSQR-damped"),
        pytest.param(LSQR, {"x0": np.full(100, 0.1)}, False, 12, id="LSQR-guess"),
        pytest.param(LSMR, {}, False, 12, id="LSMR"),
        pytest.param(LSMR, {"damp": 0.1}, False, 12, id="LSMR-damped"),
        pytest.param(LSTR, {"radius": 100.0}, False, 13, id="LSTR-inside"),
        pytest.param(LSTR, {"radius": 0.5}, False, 13, id="LSTR-search"),
        pytest.param(LSTR, {"radius": 0.5}, True, 13, id="LSTR-second-pass"),
        pytest.param(LSRT, {"p": 2}, False, 13, id="LSRT-quadratic"),
        pytest.param(LSRT, {}, False, 13, id="LSRT-search"),
        pytest.param(LSRT, {}, True, 13, id="LSRT-second-pass"),
    ],
)
@pytest.mark.skipif(native is None, reason="the guarded length has no twin")
def test_calls_and_reads(kind, options, second_pass, python_calls):
    counts = typical_counts(make(kind, b, 100, **options), second_pass)
    assert 2 <= counts["python"] <= python_calls
    assert counts["kernels"] <= 4
    assert counts["reads"] == 2  # the lengths of u and of v
