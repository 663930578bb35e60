"""Calls whose gradient would be wrong or incomplete, which are refused before any solve."""

from collections.abc import Mapping, Set
from typing import Any

from lsqsolve.backends._binding import Binding
from lsqsolve.operators._recognising import is_operator


def check_arguments(arguments: Mapping[str, Any]) -> None:
    is_function = callable(arguments["A"]) and not is_operator(arguments["A"])
    if arguments["params"] is not None and not is_function:
        raise TypeError("with params=, A must be a function that makes an Operator from them")
    if arguments["params"] is None and is_function:
        raise TypeError("A is a function: pass what it takes as params=")
    if "bounds" in arguments:
        raise TypeError(
            "lsqsolve.autodiff cannot differentiate a solve with bounds=. Find the entries that "
            "lie on a bound with lsqsolve.blls, and differentiate a solve for the others"
        )


def check_options(options: Mapping[str, Any], binding: Binding) -> None:
    if options.get("space") is not None:
        raise ValueError("lsqsolve.autodiff does not work with space=")
    for name, value in options.items():
        if binding.is_tracked(value):
            raise ValueError(
                f"x cannot be differentiated with respect to {name}, nor may it be traced: pass a "
                "Python number"
            )
    if options.get("steihaug_toint") or options.get("fraction_opt", 1.0) != 1.0:
        raise ValueError(
            "steihaug_toint and fraction_opt end short of the solution, and only the solution "
            "itself can be differentiated: leave them out"
        )


def check_varying(names: Set[str], options: Mapping[str, Any]) -> None:
    """Given the arguments with respect to which x is being differentiated."""
    for name in names & {"precond", "inverse_scale"}:
        raise ValueError(
            f"x cannot be differentiated with respect to {name}: make it a constant, with "
            "detach() or jax.lax.stop_gradient"
        )
    if isinstance(options.get("inverse_scale"), str) and names & {"A", "params", "weights"}:
        raise ValueError(
            'inverse_scale="columns" depends on A in a way that cannot be differentiated: pass a '
            "constant vector, or scale the columns of A yourself"
        )
