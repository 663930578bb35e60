"""Calls whose gradient would be wrong or incomplete, which are refused before any solve."""

from typing import Any

from lsqsolve.autodiff._problem import Arguments, Problem
from lsqsolve.backends._binding import Binding
from lsqsolve.operators._factors import sample
from lsqsolve.operators._recognising import is_operator

_DIFFERENTIABLE = "A", "b", "params", "weights", "penalty", "x0", "damp", "radius", "sigma", "p"


def _tracks(value: Any, binding: Binding) -> bool:
    return any(map(binding.is_tracked, binding.flatten(value)[0]))


def tracked_names(arguments: Arguments, binding: Binding) -> set[str]:
    return {name for name, value in arguments.items() if _tracks(value, binding)}


def check_arguments(arguments: Arguments, binding: Binding) -> None:
    A, tracked = arguments["A"], tracked_names(arguments, binding)
    if arguments.get("params") is not None and (not callable(A) or is_operator(A)):
        raise TypeError("with params=, A must be a function that makes an Operator from them")
    if arguments.get("params") is None and callable(A) and not is_operator(A):
        raise TypeError("A is a function: pass what it takes as params=")
    if arguments.get("space") is not None:
        raise ValueError("lsqsolve.autodiff does not work with space=")
    if arguments.get("steihaug_toint") or arguments.get("fraction_opt", 1.0) != 1.0:
        raise ValueError(
            "steihaug_toint and fraction_opt end short of the solution, and only the solution "
            "itself can be differentiated: leave them out"
        )
    if fixed := sorted(tracked.difference(_DIFFERENTIABLE)):
        raise ValueError(
            f"x cannot be differentiated with respect to {fixed[0]}: make it a constant, with "
            "detach() or jax.lax.stop_gradient"
        )
    if isinstance(arguments.get("inverse_scale"), str) and tracked & {"A", "params", "weights"}:
        raise ValueError(
            'inverse_scale="columns" depends on A in a way that cannot be differentiated: pass a '
            "constant vector, or scale the columns of A yourself"
        )


def check_hidden_arrays(constant: Problem, binding: Binding) -> None:
    """Refuse an operator that still depends on tracked arrays when the arguments are constant."""
    factors = {
        "A": constant.A,
        "weights": constant.W,
        "penalty": constant.L,
        constant.scaling_name: constant.P,
    }
    for name, factor in factors.items():
        if _depends_on_tracked(constant, factor, binding):
            raise ValueError(
                f"the products of {name} depend on arrays that are being differentiated, and "
                "their gradients would be lost: make those constant, or for A pass them as params="
            )


def check_params_matter(problem: Problem, binding: Binding) -> None:
    if not _depends_on_tracked(problem, problem.A, binding):
        raise ValueError(
            "the products of A(params) do not depend on params by operations that can be "
            "differentiated: they must not detach them or leave their library"
        )


def _depends_on_tracked(problem: Problem, factor: Any, binding: Binding) -> bool:
    if not is_operator(factor):
        return _tracks(factor, binding)
    return binding.is_tracked(problem.times(factor, sample(factor.shape[1], problem.vectors)))
