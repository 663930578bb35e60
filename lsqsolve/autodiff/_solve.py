"""From the arguments of a differentiable function to its x."""

from typing import Any

import numpy as np

from lsqsolve._arguments import flag
from lsqsolve._warn import warn
from lsqsolve.autodiff._derivative import SCALARS
from lsqsolve.autodiff._implicit import MATRICES, ImplicitSolve
from lsqsolve.autodiff._passes import Passes, with_tight_tolerances
from lsqsolve.autodiff._refusals import check_arguments, check_options
from lsqsolve.backends import backend_of_tree, library_of, outside_compilers
from lsqsolve.backends._binding import Binding, Named
from lsqsolve.drivers._inputs import Inputs, refuse_other_scaling, split_by_column
from lsqsolve.drivers._launch import factor_names, solve
from lsqsolve.operators._layout import Shaped, namespace_of, reshaped, structured
from lsqsolve.preconditioners._base import Preconditioner
from lsqsolve.solvers._solver import Solver, options_class
from lsqsolve.spaces._dtypes import asked_dtype

_ARRAYS = *MATRICES, *SCALARS, "params", "b", "x0"


@outside_compilers
def differentiable(kind: type[Solver], /, **arguments: Any) -> Any:
    """x, tied to whatever is tracked in the arguments."""
    check_arguments(arguments)
    refuse_other_scaling(arguments, options_class(kind).scaling_name, kind.__name__.lower())
    options = {name: value for name, value in arguments.items() if name in _ARRAYS}
    if backend := backend_of_tree(options):
        leaves, structure = backend.binding.flatten(options)
        options = structure.unflatten(leaves)
    options = {**arguments, **options}
    A, b, params = options.pop("A"), options.pop("b"), options.pop("params")
    matrix, keepdims = A if params is None else A(params), options.pop("keepdims", None)
    factors: Named = {name: options.get(name) for name in factor_names(kind)}
    inputs = Inputs(matrix, b, options.get("x0"), space=options.get("space"), **factors)
    dtype = options["dtype"] = asked_dtype(options.get("dtype") or inputs.dtype() or "float64")
    if keepdims is None and inputs.b.is_column:
        warn(
            "b has one column but x is flat, so A @ x - b would broadcast to a matrix: pass "
            "keepdims=True for an x of one column, or keepdims=False to keep it flat",
            UserWarning,
        )
    if backend is None:  # as when a check by finite differences passes NumPy arrays
        options = with_tight_tolerances(kind, options, np.finfo(dtype).eps)
        return solve(kind, matrix, b, options | {"keepdims": keepdims or False}).x
    if keepdims is not None and flag(keepdims, "keepdims"):
        inputs.keep_dimensions()
    arrays = _arrays(inputs, options, backend.binding)
    arrays |= {} if params is None else {"A": A, "params": params}
    options = {name: options[name] for name in options if name not in arrays}
    check_options(options, backend.binding)
    x = ImplicitSolve(Passes(kind, options), arrays, backend.binding).checked().result()
    if inputs.b.count is None:
        return structured(x[:, 0], inputs.layout)
    return reshaped(x, (*inputs.layout.shape, -1)) if isinstance(inputs.layout, Shaped) else x


def _arrays(inputs: Inputs, options: Named, binding: Binding) -> Named:
    """The matrices, and b, x0 and the scalars with a last axis for the columns of b."""
    b, count = inputs.b.values, inputs.b.count or 1
    xp, scaling, real = namespace_of(b), inputs.scaling, np.finfo(options["dtype"]).dtype.type
    arrays = {"A": inputs.matrix, "weights": inputs.weights, "penalty": inputs.penalty}
    arrays[inputs.scaling_name] = None if isinstance(scaling, Preconditioner) else scaling
    arrays["b"] = b if inputs.b.count else b[:, None]
    if inputs.x is not None:
        x0 = binding.asarray(inputs.x.values, b)
        arrays["x0"] = x0 if inputs.x.count else xp.broadcast_to(x0[:, None], (len(x0), count))
    for name in options.keys() & SCALARS:
        if library_of(options[name]) and np.shape(options[name]) in ((), (count,)):
            arrays[name] = xp.broadcast_to(binding.asarray(options[name], b), (count,))
        elif hasattr(options[name], "__len__"):
            each = split_by_column(options, [name], count)
            # A Python number is read in the working precision, not in the library's default.
            numbers = [x if library_of(x := own[name]) else real(x) for own in each]
            arrays[name] = xp.stack([binding.asarray(number, b) for number in numbers])
    return {name: value for name, value in arrays.items() if value is not None}
