"""The time to a solution where the products are costly, beside SciPy and PyLops."""

from collections.abc import Iterator

import numpy as np
import pylops

import lsqsolve
from benchmarks.cases import Case, Counted, fft_deblurring
from benchmarks.harness import Row, Size, best_of, compare, require_close
from benchmarks.problems import NO_TESTS, scipys
from benchmarks.products import FINEST, scipy_iterations


def _network(samples: int, inputs: int = 8, hidden: int = 64) -> Case:
    """A Gauss–Newton step for the weights W and c of the network X ↦ tanh(XW)c."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((samples, inputs))
    W = rng.standard_normal((inputs, hidden)) / inputs**0.5
    c = rng.standard_normal(hidden) / hidden**0.5
    H = np.tanh(X @ W)
    slope = (1 - H**2) * c

    def jvp(v):
        return (slope * (X @ v[hidden:].reshape(W.shape))).sum(axis=1) + H @ v[:hidden]

    def vjp(u):
        return np.r_[H.T @ u, (X.T @ (slope * u[:, None])).ravel()]

    n, b = hidden + W.size, np.sin(X[:, 0] * X[:, 1]) - H @ c
    return Case(f"a network's jvp and vjp, {n} weights", jvp, vjp, b, n, damp=0.1)


def _time_to_solution(case: Case, size: Size) -> Iterator[Row]:
    operator = Counted(case)

    def ours():
        return lsqsolve.lsqr(operator, case.b, damp=case.damp).x

    accuracy = max(case.backward_error(ours()), FINEST)
    products, iterations = (
        operator.products,
        scipy_iterations("lsqr", case, case.backward_error, accuracy),
    )

    def pylops_lsqr():
        options = {"damp": case.damp, "niter": iterations, "calc_var": False} | NO_TESTS
        return pylops.lsqr(pylops.aslinearoperator(operator), case.b, **options)[0]

    peers = {
        "SciPy lsqr": scipys("lsqr", operator, case.b, iterations, case.damp),
        "PyLops lsqr": pylops_lsqr,
    }
    times, x = best_of({"ours": ours} | peers, size(3, 1), size.rest)
    for peer in peers:
        require_close(x["ours"], x[peer], 1e-3, case.name)
        row = compare(f"lsqr, {case.name}", peer, times["ours"], times[peer])
        detail = f"{row.detail}; {products:,} products against {2 * iterations + 1:,}"
        yield Row(row.case, detail, peer, row.ratio, pictured=peer.startswith("SciPy"))


def deblurring(size: Size) -> Iterator[Row]:
    yield from _time_to_solution(fft_deblurring(size(256, 32)), size)


def network(size: Size) -> Iterator[Row]:
    yield from _time_to_solution(_network(size(2000, 100)), size)
