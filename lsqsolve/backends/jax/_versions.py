"""JAX's private names, and those that its releases differ in, each with a fallback."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import numpy as np

if jax.__version_info__ < (0, 4, 30):
    raise ImportError(f"lsqsolve needs JAX 0.4.30 or later, not {jax.__version__}")

try:  # it lends XLA's own buffers, which saves a transfer in each direction
    from jax.experimental.buffer_callback import buffer_callback
except ImportError:
    buffer_callback = None

_ONE_THREAD = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


def is_committed(array: Any) -> bool:
    """Whether JAX may not move the array to another device. If it will not say, assume so."""
    return bool(getattr(array, "committed" if hasattr(array, "committed") else "_committed", True))


@cache
def jit_on_one_thread() -> Any:
    """`jax.jit` with an option that is internal to XLA, or without it where that is refused."""
    jit = partial(jax.jit, compiler_options=_ONE_THREAD)
    try:
        jit(lambda x: -x).lower(np.float32(0)).compile()
    except (TypeError, RuntimeError):
        return jax.jit
    return jit


def host_callback(function: Callable[..., None], shapes: Any, *arguments: Any) -> Any:
    """Have function(out, *arguments) fill arrays of these shapes. It sees only NumPy's arrays."""

    def in_place(_: Any, *buffers: Any) -> None:
        function(*jax.tree.map(np.asarray, buffers))

    def with_copies(*given: Any) -> Any:
        out = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)
        in_place(None, out, *given)
        return out

    if jax.__version_info__ < (0, 8):  # the XLA of 0.6 aborts on a callback in such loops
        raise ImportError(
            f"a solve under a transform needs JAX 0.8 or later, not {jax.__version__}"
        )
    if buffer_callback is None or jax.default_backend() != "cpu":
        return jax.pure_callback(with_copies, shapes, *arguments)
    return buffer_callback(in_place, shapes)(*arguments)
