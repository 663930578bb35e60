"""The binding of `lsqsolve.autodiff` to PyTorch."""

from typing import Any

import torch

from lsqsolve.backends import outside_compilers
from lsqsolve.backends._binding import IN_A_FIT, Implicit, Leaves, Named, Pass
from lsqsolve.backends.torch._cpu import is_plain
from lsqsolve.backends.torch._vectors import product, without_autocast
from lsqsolve.backends.torch._versions import is_transformed, pytree

_REVERSE_ONLY = (
    "lsqsolve.autodiff works with backward and autograd.grad, but not in forward mode, under "
    "torch.func, or with vectorize=True or is_grads_batched=True. In place of vmap, give b a "
    f"column for each problem. {IN_A_FIT}"
)
_OF_NUMPY = torch.float32, torch.float64, torch.complex64, torch.complex128


def flatten(tree: Any) -> tuple[list[Any], Any]:
    leaves, structure = pytree.tree_flatten(tree)
    if is_transformed() or any(map(_has_tangent, leaves)):
        raise TypeError(_REVERSE_ONLY)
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


def asarray(value: Any, like: Any) -> Any:
    return torch.as_tensor(value, device=like.device)


def multiply(matrix: Any, X: Any) -> Any:
    matrix = matrix.to(X.dtype)
    if matrix.layout == torch.strided:
        return product(matrix, X)
    # Unlike @, this keeps the gradient to the matrix's own entries.
    return torch.sparse.mm(matrix.to_sparse_coo(), X)


def exposed(matrices: Named, culprit: str, dtype: Any) -> Named:
    raise ValueError(
        f"the products of {culprit} depend on arrays that are being differentiated, and their "
        "gradients would be lost: make those constant, or for A pass them as params="
    )


def evaluate(
    function: Pass, matrices: Named, columns: Named, shapes: Named, watchers: list[str]
) -> Named:
    """On the CPU, NumPy does the same work in the tensors' own memory, with less overhead."""
    arrays = *matrices.values(), *columns.values()
    if watchers or not all(
        is_plain(x) and x.layout == torch.strided and x.dtype in _OF_NUMPY for x in arrays
    ):
        return function(matrices, columns)
    found = function(*pytree.tree_map(lambda x: x.numpy(force=True), (matrices, columns)))
    return {name: torch.from_numpy(array) for name, array in found.items()}


class _Solve(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, function: Implicit, others: Leaves, *tracked: Any) -> Any:
        context.function, context.varying = function, range(len(tracked))
        context.save_for_backward(*tracked, *others)  # so that a later change of one is noticed
        context.solution = function.forward([x.detach() for x in tracked], context.varying)
        return context.solution["x"].clone(memory_format=torch.contiguous_format)

    @staticmethod
    @outside_compilers
    def backward(context: Any, x_bar: Any) -> Any:
        if torch.is_grad_enabled():
            raise RuntimeError(
                "lsqsolve.autodiff gives first derivatives only: leave create_graph=False"
            )
        try:
            x_bar.untyped_storage()
        except RuntimeError:  # a tensor that stands for a batch has no memory of its own
            raise TypeError(_REVERSE_ONLY) from None
        values = [context.saved_tensors[i].detach() for i in context.varying]
        surrogate = context.function.backward(values, context.varying, context.solution, x_bar)
        with torch.enable_grad():
            value = surrogate([x.requires_grad_() for x in values])
        if not value.requires_grad:
            return None, None, *map(torch.zeros_like, values)
        with without_autocast(x_bar.device):
            return None, None, *torch.autograd.grad(value, values, materialize_grads=True)


def call(function: Implicit, tracked: Leaves, others: Leaves) -> Any:
    tensors = [leaf for leaf in others if torch.is_tensor(leaf) and not leaf.is_inference()]
    return _Solve.apply(function, tensors, *tracked)
