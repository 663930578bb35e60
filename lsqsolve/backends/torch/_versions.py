"""PyTorch's private functions, and those that its releases differ in, each with a fallback."""

from typing import Any

import torch

if torch.__version__ < (2, 3):  # older ones cannot exchange arrays with NumPy 2
    raise ImportError(f"lsqsolve needs PyTorch 2.3 or later, not {torch.__version__}")

try:
    from torch.utils import _pytree as pytree  # the trees of torch.func, which has no public name
except ImportError:
    import optree as pytree  # type: ignore[no-redef, import-not-found, unused-ignore]

__all__ = ["autocast_eps", "is_transformed", "multiply_each", "pytree", "rounds_block_products"]


def is_transformed() -> bool:
    """Whether a `torch.func` transform is active. If that is hidden, PyTorch will refuse for us."""
    return bool(getattr(torch._C, "_are_functorch_transforms_active", bool)())


def multiply_each(tensors: list[Any], factors: list[float]) -> None:
    """In place, and in one launch if that is offered."""
    if hasattr(torch, "_foreach_mul_"):
        torch._foreach_mul_(tensors, factors)
    else:
        for tensor, factor in zip(tensors, factors, strict=True):
            tensor.mul_(factor)


def autocast_eps(device: Any) -> float:
    """The precision to which autocast now lowers products on the device, or 0 if it is off."""
    if hasattr(torch, "get_autocast_dtype"):
        kind = device.type
        is_on = torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)
        dtype = is_on and torch.get_autocast_dtype(kind)
    elif device.type == "cpu":  # before 2.4, each kind of device has functions of its own
        dtype = torch.is_autocast_cpu_enabled() and torch.get_autocast_cpu_dtype()
    else:
        dtype = torch.is_autocast_enabled() and torch.get_autocast_gpu_dtype()
    return float(torch.finfo(dtype).eps) if dtype else 0.0


def rounds_block_products() -> bool:
    """Whether a product of two single-precision matrices may be lowered to TF32 or bfloat16."""
    try:
        return bool(torch.get_float32_matmul_precision() != "highest")
    except RuntimeError:  # from 2.9 on, if it has been set for one kind of device
        return True
