"""What `lsqsolve.autodiff` needs of PyTorch or JAX, and what it offers them."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, Protocol

Leaves = Sequence[Any]
Named = dict[str, Any]
Surrogate = Callable[[Leaves], Any]

# Numerical work, given matrices, and arrays whose last axis runs over the columns of b. It returns
# arrays of that kind, and treats the columns independently.
Pass = Callable[[Named, Named], Named]

IN_A_FIT = (
    "Inside the residual of nls, give nls a jacobian= that works in reverse mode, such as "
    "jax.jacrev(residual) or lambda x: torch.autograd.functional.jacobian(residual, x)"
)


class Implicit(Protocol):
    """A function of some arrays, whose derivative is not found by going through its steps.

    `varying` numbers the arrays with respect to which it is being differentiated.
    """

    def forward(self, values: Leaves, varying: Collection[int]) -> Named:
        """The result, named "x", and what else the backward pass needs."""

    def backward(
        self, values: Leaves, varying: Collection[int], solution: Named, x_bar: Any
    ) -> Surrogate:
        """A real function of the arrays, whose gradient is that of Re⟨x̄, x⟩."""


class Binding(Protocol):
    """A module for one library."""

    def flatten(self, tree: Any) -> tuple[list[Any], Any]:
        """The leaves of a tree, and a structure with the method ``unflatten``."""

    def is_tracked(self, leaf: Any) -> bool:
        """Whether a transform of the library follows this leaf."""

    def constant(self, leaf: Any) -> Any:
        """A tracked leaf, with no derivative."""

    def asarray(self, value: Any, like: Any) -> Any:
        """An array on the device of `like`, which is still tracked if the value was."""

    def multiply(self, matrix: Any, X: Any) -> Any:
        """A stored matrix times some columns, differentiably."""

    def exposed(self, matrices: Named, culprit: str, dtype: Any) -> Named:
        """The same, with the tracked arrays that they refer to as leaves. Or else refuse them."""

    def evaluate(
        self, function: Pass, matrices: Named, columns: Named, shapes: Named, watchers: list[str]
    ) -> Named:
        """Run a pass where that is quickest.

        `shapes` has the leading shape and the dtype of all that it may return. `watchers` are the
        options that see its vectors, so that those must stay in the library.
        """

    def call(self, function: Implicit, tracked: Leaves, others: Leaves) -> Any:
        """The function's result, tied to the tracked leaves."""
