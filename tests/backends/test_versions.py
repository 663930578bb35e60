"""A solve goes on where a library lacks a private function, or is an older release."""

import numpy as np
import pytest
from problems import Oracle, assert_close, random_problem

from lsqsolve import lsqr

pytest.importorskip("array_api_compat")


def test_torch_without_its_private_functions(monkeypatch):
    torch, (A, b) = pytest.importorskip("torch"), random_problem()
    monkeypatch.setattr("lsqsolve.backends.torch._cpu.native", None)
    monkeypatch.delattr(torch, "_foreach_mul_")
    monkeypatch.delattr(torch._C, "_are_functorch_transforms_active")
    assert_close(lsqr(torch.tensor(A), torch.tensor(b)).x.numpy(), Oracle(A, b).damped(), 1e-6)


@pytest.mark.filterwarnings("ignore:torch.*is deprecated:DeprecationWarning")
def test_autocast_is_seen_as_in_torch_2_3(monkeypatch):
    torch = pytest.importorskip("torch")
    from lsqsolve.backends.torch._versions import autocast_eps

    with torch.autocast("cpu", torch.bfloat16), monkeypatch.context() as older:
        older.delattr(torch, "get_autocast_dtype", raising=False)
        assert autocast_eps(torch.device("cpu")) == 2.0**-7
    assert autocast_eps(torch.device("cpu")) == 0.0


def test_jax_without_the_option_of_xla(monkeypatch):
    jax = pytest.importorskip("jax")
    from lsqsolve.backends.jax import _versions

    monkeypatch.setattr(_versions, "_ONE_THREAD", {"xla_no_such_option": True})
    jit = _versions.jit_on_one_thread.__wrapped__()
    np.testing.assert_array_equal(jit(jax.numpy.negative)(np.ones(2, np.float32)), -1.0)
