"""Which options of a solve the command offers, and their values from its flags."""

import argparse
import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from attrs import NOTHING, frozen

import lsqsolve
from lsqsolve.cli._dataset import read_factor
from lsqsolve.solvers._declaring import declarations
from lsqsolve.solvers._options import (
    BllsOptions,
    DampedOptions,
    LscvOptions,
    LsdpOptions,
    LsqrOptions,
    LsrtOptions,
    LstrOptions,
)

METHODS = {
    "lsqr": LsqrOptions,
    "lsmr": DampedOptions,
    "lstr": LstrOptions,
    "lsrt": LsrtOptions,
    "lsdp": LsdpOptions,
    "lscv": LscvOptions,
    "blls": BllsOptions,
}
_PLAIN = "lsqr", "lsmr"
_DAMPED = *_PLAIN, "blls"
_WITH_SPECFILES = "lstr", "lsrt"


@frozen
class Flag:
    name: str  # of the keyword argument that it sets
    convert: Callable[[str], object]
    metavar: str
    meaning: str
    methods: tuple[str, ...]
    is_required: bool = False

    @property
    def spelling(self) -> str:
        return "--" + self.name.replace("_", "-")


def _declared(name: str, convert: Callable[[str], object] = float, metavar: str = "NUMBER") -> Flag:
    """Make the flag of a solver's option, which says itself what it means and who takes it."""
    methods = tuple(method for method, kind in METHODS.items() if name in declarations(kind))
    declared = declarations(METHODS[methods[0]])[name]
    meaning = declared.meaning.replace("``", "").replace("None means", "The default is")
    # A one-call function may have another default than its solver.
    default = inspect.signature(getattr(lsqsolve, methods[0])).parameters[name].default
    if declared.default is not NOTHING and default is not None:
        meaning += f" The default is {default if isinstance(default, str) else f'{default:g}'}."
    meaning += " With blls it is 0." * (name == "conlim")
    return Flag(name, convert, metavar, meaning, methods, declared.default is NOTHING)


def _count_or_auto(text: str) -> int | str:
    """Any other word is left for the option's own check, which says what it takes."""
    return int(text) if text.removeprefix("-").isdecimal() else text


FLAGS = (
    Flag(
        "precond",
        str,
        "columns|auto|cholesky",
        "Scale the columns of A to unit length, factorise the normal matrix if that seems to pay, "
        "or always factorise it.",
        _DAMPED,
    ),
    Flag(
        "inverse_scale",
        str,
        "columns",
        "Measure each entry of x by the length of its column of A. This changes the problem.",
        tuple(method for method in METHODS if method not in _DAMPED),
    ),
    _declared("damp"),
    Flag("penalty", str, "FILE", "Damp ‖Lx‖, for the matrix or diagonal L in this file.", _DAMPED),
    Flag("variance", float, "NUMBER", "That of the noise, for --standard-errors.", _PLAIN),
    Flag("lower", str, "BOUND", "A lower bound on x: a number, a list a,b,c or a file.", ("blls",)),
    Flag("upper", str, "BOUND", "An upper bound on x, likewise.", ("blls",)),
    _declared("radius"),
    _declared("sigma"),
    _declared("p"),
    _declared("noise"),
    _declared("atol"),
    _declared("btol"),
    _declared("conlim"),
    _declared("stop_relative"),
    _declared("stop_absolute"),
    _declared("xtol"),
    _declared("least_singular_value"),
    _declared("reorthogonalise", _count_or_auto, "COUNT|auto"),
    _declared("itmax", int, "COUNT"),
    _declared("time_limit", metavar="SECONDS"),
)


def method_of(arguments: argparse.Namespace) -> str:
    return arguments.method or ("blls" if arguments.lower or arguments.upper else "lsqr")


def _bound(text: str) -> Any:
    """The readers of A and b refuse the infinities that a plain list of bounds may hold."""
    with suppress(ValueError):
        return np.array(text.split(","), float)
    with suppress(ValueError, OSError):
        return np.array(Path(text).read_text("utf-8").split(), float)
    return read_factor(text)


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    method, options = method_of(arguments), {}
    if arguments.specfile is not None:
        if method not in _WITH_SPECFILES:
            raise ValueError("--specfile is for --method lstr or lsrt")
        options = lsqsolve.read_specfile(arguments.specfile, method)
    for flag in FLAGS:
        if (value := getattr(arguments, flag.name)) is not None:
            if method not in flag.methods:
                methods = " or ".join(flag.methods)
                raise ValueError(f"{flag.spelling} is for --method {methods}, not {method}")
            options[flag.name] = value
        elif flag.is_required and method in flag.methods:
            raise ValueError(f"--method {method} needs {flag.spelling}")
    if arguments.standard_errors:
        if method not in _PLAIN:
            raise ValueError(f"--standard-errors is for --method lsqr or lsmr, not {method}")
        options["covariance"] = True
    elif "variance" in options:
        raise ValueError("--variance needs --standard-errors")
    if "penalty" in options:
        if "damp" not in options:
            raise ValueError("--penalty needs --damp, which says how much it weighs")
        options["penalty"] = read_factor(options["penalty"])
    if method == "blls":
        if not (arguments.lower or arguments.upper):
            raise ValueError("--method blls needs --lower or --upper")
        options["bounds"] = (
            _bound(options.pop("lower", "-inf")),
            _bound(options.pop("upper", "inf")),
        )
    return options
