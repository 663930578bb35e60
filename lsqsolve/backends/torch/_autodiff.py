"""The binding to PyTorch."""

from typing import Any

import torch

from lsqsolve.backends._binding import Implicit, Leaves
from lsqsolve.backends.torch._vectors import refuse_transforms
from lsqsolve.backends.torch._versions import pytree


def flatten(tree: Any) -> tuple[list[Any], Any]:
    refuse_transforms()
    leaves, structure = pytree.tree_flatten(tree)
    if any(map(_has_tangent, leaves)):
        raise TypeError("lsqsolve.autodiff has no forward mode: use backward or autograd.grad")
    return leaves, structure


def _has_tangent(leaf: Any) -> bool:
    is_dense = torch.is_tensor(leaf) and leaf.layout == torch.strided
    return is_dense and torch.autograd.forward_ad.unpack_dual(leaf).tangent is not None


def is_tracked(leaf: Any) -> bool:
    return bool(torch.is_tensor(leaf) and leaf.requires_grad and torch.is_grad_enabled())


def constant(leaf: Any) -> Any:
    if leaf.layout not in (torch.strided, torch.sparse_coo, torch.sparse_csr):
        raise TypeError(f"PyTorch cannot keep a gradient in {leaf.layout}: use COO or CSR")
    return leaf.detach()


def multiply(matrix: Any, v: Any) -> Any:
    matrix = matrix.to(v.dtype)
    if matrix.layout == torch.strided:
        with torch.autocast(v.device.type, enabled=False):
            return matrix @ v
    # Unlike @, this keeps the gradient to the matrix's own entries.
    return torch.sparse.mm(matrix.to_sparse_coo(), v[:, None])[:, 0]


class _Solve(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, function: Implicit, others: Leaves, *tracked: Any) -> Any:
        context.function, context.count = function, len(tracked)
        context.save_for_backward(*tracked, *others)  # so that a later change of one is noticed
        return tuple(x.clone() for x in function.forward([leaf.detach() for leaf in tracked]))

    @staticmethod
    def backward(context: Any, *weights: Any) -> Any:
        if torch.is_grad_enabled():
            raise RuntimeError(
                "lsqsolve.autodiff gives first derivatives only: leave create_graph=False"
            )
        tracked = [x.detach().requires_grad_() for x in context.saved_tensors[: context.count]]
        surrogate = context.function.backward(weights)
        with torch.enable_grad():
            value = surrogate(tracked)
        if not value.requires_grad:
            return None, None, *map(torch.zeros_like, tracked)
        return None, None, *torch.autograd.grad(value, tracked, materialize_grads=True)


def call(function: Implicit, tracked: Leaves, others: Leaves) -> Leaves:
    tensors = [leaf for leaf in others if torch.is_tensor(leaf) and not leaf.is_inference()]
    return list(_Solve.apply(function, tensors, *tracked))
