"""A solver holds the vectors that the manual says, and a step allocates none."""

import tracemalloc

import numpy as np
import pytest
from problems import (
    galahad,
    make,
)

from lsqsolve import LSMR, LSQR, LSRT, LSTR, Action, Status

A, b = galahad()


@pytest.mark.parametrize(
    ("kind", "options", "vectors"),
    [
        (LSQR, {}, 3),
        (LSQR, {"damp": 0.1, "wantse": True, "local_size": 3}, 7),
        (LSMR, {}, 4),
        (LSTR, {}, 5),
        (LSRT, {}, 5),
    ],
)
def test_storage_and_that_a_step_allocates_no_vector(kind, options, vectors):
    n = 200_000
    d, b = np.linspace(1, 2, n), np.ones(n)
    tracemalloc.start()
    try:
        solver = make(kind, b, n, itmax=10**12, **options)
        held, peak = tracemalloc.get_traced_memory()
        assert held <= peak < (1 + vectors + 0.2) * b.nbytes
        while True:
            tracemalloc.reset_peak()
            action = solver.step()
            assert tracemalloc.get_traced_memory()[1] - held < 0.2 * b.nbytes
            if action is Action.DONE:
                break
            if action is Action.RESET:
                solver.u = b
            elif action is Action.FORWARD:
                solver.u += d * solver.v
            else:
                solver.v += d * solver.u
    finally:
        tracemalloc.stop()
    assert solver.status is Status.CONVERGED
