"""Trees of PyTorch tensors, and the Jacobians of functions on them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from math import prod
from typing import Any

import torch
from torch.nn.attention import SDPBackend, sdpa_kernel

from lsqsolve.backends._trees import TreeLayout
from lsqsolve.backends.torch._vectors import refuse_transforms
from lsqsolve.backends.torch._versions import autocast_eps, pytree
from lsqsolve.spaces._base import Vector
from lsqsolve.spaces._probe import irregular

Leaves = Sequence[Any]


class Tree(TreeLayout):
    library = "torch"

    def __init__(self, tree: Any, name: str) -> None:
        leaves, structure = pytree.tree_flatten(tree)
        super().__init__(leaves, structure, name)
        if len(devices := {str(leaf.device) for leaf in leaves}) > 1:
            raise ValueError(f"{name} must be on one device, but is on {sorted(devices)}")
        self._device, self._sizes = leaves[0].device, list(map(prod, self.shapes))

    def like(self) -> Vector:
        return torch.zeros(1, dtype=getattr(torch, self.dtype.name), device=self._device)

    def _is_leaf(self, value: Any) -> bool:
        return bool(pytree.tree_structure(value).is_leaf())

    def _number(self, value: complex) -> Any:
        return self.like()[0] + value

    def join(self, leaves: Leaves) -> Vector:
        flat = [leaf.reshape(-1) for leaf in leaves]
        if len(flat) == 1:
            return flat[0]
        with torch.autocast(self._device.type, enabled=False):  # it refuses to mix half types
            return torch.cat(flat)

    def split(self, vector: Vector, *, own_types: bool) -> list[Any]:
        pieces = vector.split(self._sizes)
        leaves = [piece.reshape(shape) for piece, shape in zip(pieces, self.shapes, strict=True)]
        return list(map(_converted, leaves, self.dtypes)) if own_types else leaves


def _converted(leaf: Any, dtype: Any) -> Any:
    if leaf.dtype == dtype:
        return leaf
    return (leaf if dtype.is_complex else leaf.real).to(dtype)


@contextmanager
def _recording() -> Iterator[None]:
    with torch.inference_mode(False), torch.enable_grad():
        yield


def _pull_back(outputs: Leaves, inputs: Leaves, weights: Leaves, *, record: bool = False) -> Leaves:
    """The gradient of Σ⟨weight, output⟩, with zeros for inputs on which nothing depends."""
    live = [i for i, output in enumerate(outputs) if output.requires_grad]
    found = torch.autograd.grad(
        [outputs[i] for i in live],
        inputs,
        [weights[i] for i in live],
        retain_graph=True,
        create_graph=record,
        allow_unused=True,
    )
    return [torch.zeros_like(x) if g is None else g for x, g in zip(inputs, found, strict=True)]


def _real_inner(tree: Tree, xs: Leaves, ys: Leaves) -> float:
    x, y = (tree.join(leaves).detach().to(tree.like()) for leaves in (xs, ys))
    return float((x.conj() * y).real.sum())


class Derivative:
    """f, evaluated once at x, and its graph.

    Going back through the graph gives Jᵀu. That is linear in u, so going back through *its* graph
    gives Jv, and f is not evaluated again.
    """

    def __init__(self, function: Callable[[Any], Any], x: Any) -> None:
        refuse_transforms()
        self._function, self.domain = function, Tree(x, "x")
        # The fused forms of attention cannot give Jv.
        with _recording(), sdpa_kernel(SDPBackend.MATH):
            # A copy, since an optimiser will go on to change x in place.
            self._x = [leaf.detach().clone().requires_grad_() for leaf in pytree.tree_leaves(x)]
            value = function(self.domain.structure.unflatten(self._x))
        self.image, self._y = Tree(value, "f(x)"), pytree.tree_leaves(value)
        self.value = self.image.structure.unflatten([y.detach() for y in self._y])
        if not any(y.requires_grad for y in self._y):
            raise ValueError(
                "f(x) does not depend on x by operations that PyTorch can differentiate: "
                "f must not detach x, leave PyTorch, or run under no_grad"
            )

    def vjp(self, u: Leaves) -> Leaves:
        return _pull_back(self._y, self._x, list(map(_converted, u, self.image.dtypes)))

    def jvp(self, v: Leaves) -> Leaves:
        return self._jvp(list(map(_converted, v, self.domain.dtypes)))

    @cached_property
    def _jvp(self) -> Callable[[Leaves], Leaves]:
        with _recording():
            values = torch.as_tensor(irregular(self.image.size)).to(self.image.like())
            u = [x.clone().requires_grad_() for x in self.image.split(values, own_types=True)]
            try:
                back = _pull_back(self._y, self._x, u, record=True)
                is_whole = self._are_adjoint(u, back, _pull_back(back, u, back))
            except RuntimeError:  # an operation has no second derivative
                is_whole = False
        return (lambda v: _pull_back(back, u, v)) if is_whole else self._forward_mode

    def _are_adjoint(self, u: Leaves, back: Leaves, forth: Leaves) -> bool:
        """Whether ⟨u, JJᵀu⟩ = ‖Jᵀu‖². A backward that leaves no graph drops its part silently."""
        eps = max(torch.finfo(kind).eps for kind in (*self.domain.dtypes, *self.image.dtypes))
        eps = max(eps, autocast_eps(self._x[0].device))
        square = _real_inner(self.domain, back, back)
        return not abs(_real_inner(self.image, u, forth) - square) > eps**0.5 * square

    def _forward_mode(self, v: Leaves) -> Leaves:
        def on_leaves(*leaves: Any) -> Any:
            return pytree.tree_leaves(self._function(self.domain.structure.unflatten(leaves)))

        try:
            with torch.inference_mode(False), torch.no_grad():
                x, tangents = tuple(x.detach() for x in self._x), tuple(t.clone() for t in v)
                return list(torch.func.jvp(on_leaves, x, tangents)[1])
        except RuntimeError as error:
            raise TypeError(
                "PyTorch cannot form Jv for this f: one of its operations has neither a "
                "differentiable backward nor a forward derivative. Give it one, or build an "
                "Operator from products of your own"
            ) from error
