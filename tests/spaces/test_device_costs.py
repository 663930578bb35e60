"""What an iteration would cost on a GPU: the operations that it launches, and its host reads."""

from collections import Counter

import numpy as np
import pytest
from spaces import imitation_cupy
from spaces.backends import TorchDevice, opened

from lsqsolve import LSMR, LSQR, Operator, lsmr, lsqr, run

MOST = {LSQR: 18, LSMR: 20}
FIRST, LAST = 10, 30  # the iterations between which to count


def torch_log(monkeypatch):
    """A way to make tensors, a list of what is done to them, and the context that fills it."""
    torch, log = opened(TorchDevice, monkeypatch).xp, []
    from torch.utils._python_dispatch import TorchDispatchMode

    class Noting(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            if not function.is_view:
                log.append("read" if "_local_scalar" in str(function) else str(function))
            return function(*args, **kwargs or {})

    def noted(read):
        return lambda x, **options: log.append("read") or read(x, **options)

    for name in ("tolist", "numpy"):
        monkeypatch.setattr(torch.Tensor, name, noted(getattr(torch.Tensor, name)))
    return torch.tensor, log, Noting()


def cupy_log(monkeypatch):
    pytest.importorskip("array_api_compat")
    return imitation_cupy.Array, imitation_cupy.operations, imitation_cupy.Device(0)


@pytest.mark.parametrize("library", [torch_log, cupy_log])
@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.parametrize("kind", MOST)
@pytest.mark.parametrize("way", ["step object", "stored", "operator"])
@pytest.mark.parametrize("options", [{"reorthogonalise": 0}, {}, {"reorthogonalise": 40}])
def test_an_iteration(library, dtype, kind, way, options, monkeypatch):
    put, log, noting = library(monkeypatch)
    d = np.geomspace(1000, 10, 400, dtype=dtype)  # far from 1, so u is scaled for every product
    diagonal, b = put(d), put(np.ones_like(d))
    A = put(np.diag(d)) if way == "stored" else Operator((400, 400), *[diagonal.__mul__] * 2)
    marks = {}

    def mark(solver):
        marks[solver.info.iter] = len(log)
        if solver.info.iter == LAST:
            solver.stop()

    with noting:
        if way == "step object":
            run(kind(b, 400, **options), A, b, callback=mark)
        else:
            (lsqr if kind is LSQR else lsmr)(A, b, callback=mark, **options)
    done = Counter(log[marks[FIRST] : marks[LAST]])
    # The array API has no fused operations, so there the stored vectors come on top.
    is_plain = options.get("reorthogonalise", way != "step object") == 0
    most = MOST[kind] + (0 if library is torch_log or is_plain else 6)
    # "auto" reads once more in the iteration at which it starts to work.
    assert 0 <= done.pop("read") - 2 * (LAST - FIRST) <= (not options)
    assert done.total() <= most * (LAST - FIRST), done
