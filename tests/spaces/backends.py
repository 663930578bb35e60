"""The array libraries, as backends of the conformance suite."""

import numpy as np
import pytest
from conformance import Backend


class Strict(Backend):
    """On a device from which an implicit copy to the host fails."""

    device = "device1"

    def __init__(self):
        self.xp = pytest.importorskip("array_api_strict")

    def put(self, values):
        return self.xp.asarray(values, device=self.xp.Device(self.device), copy=True)

    def get(self, x):
        return np.from_dlpack(x)


class StrictSingle(Strict):
    device, dtypes = "no_float64", "fF"


class Torch(Backend):
    def __init__(self):
        self.xp = pytest.importorskip("torch")

    def put(self, values):
        return self.xp.tensor(values)


class TorchDevice(Torch):
    """The path that a GPU takes."""


class Jax(Backend):
    def __init__(self):
        pytest.importorskip("jax").config.update("jax_enable_x64", "d" in self.dtypes)
        self.xp = pytest.importorskip("jax.numpy")

    def put(self, values):
        return self.xp.array(values)


class JaxSingle(Jax):
    dtypes = "fF"


LIBRARIES = [Strict, StrictSingle, Torch, TorchDevice, Jax, JaxSingle]


def opened(library, monkeypatch):
    """A backend, which lasts as long as the monkeypatch."""
    backend = library()
    if library is TorchDevice:
        monkeypatch.setattr("lsqsolve.backends.torch._cpu.native", None)
    return backend
