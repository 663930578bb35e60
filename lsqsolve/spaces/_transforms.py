"""Refusing to run under a function transform.

A solve reads numbers to decide when to stop, and a transform has none to give.
"""

import sys
from typing import Any

_DERIVATIVES = "For derivatives of x, use lsqsolve.autodiff"


def refuse_jax_tracer(value: Any) -> None:
    if isinstance(value, sys.modules["jax"].core.Tracer):
        raise TypeError(
            "a solve cannot run inside jax.jit, vmap, grad or another transform, since it reads "
            "numbers to decide when to stop. Call it outside, and jit the products instead. "
            f"In place of vmap, give b a column for each problem. {_DERIVATIVES}"
        )


def refuse_torch_transforms() -> None:
    if sys.modules["torch"]._C._are_functorch_transforms_active():
        raise TypeError(
            "a solve cannot run inside torch.func.vmap, grad or another transform, since it reads "
            "numbers to decide when to stop. Call it outside, and transform or compile (jit) the "
            f"products instead. In place of vmap, give b a column for each problem. {_DERIVATIVES}"
        )
