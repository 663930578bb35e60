"""Which options of a solve the command offers, and their values from its flags."""

import argparse
from collections.abc import Callable
from typing import Any

from attrs import NOTHING, frozen

from lsqsolve import read_specfile
from lsqsolve.solvers._declaring import declarations
from lsqsolve.solvers._options import DampedOptions, LsqrOptions, LsrtOptions, LstrOptions

METHODS = {"lsqr": LsqrOptions, "lsmr": DampedOptions, "lstr": LstrOptions, "lsrt": LsrtOptions}
_DAMPED = "lsqr", "lsmr"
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
    if declared.default not in (None, NOTHING):
        meaning += f" The default is {declared.default:g}."
    return Flag(name, convert, metavar, meaning, methods, declared.default is NOTHING)


FLAGS = (
    Flag("precond", str, "columns", "Scale the columns of A to unit length.", _DAMPED),
    _declared("damp"),
    _declared("radius"),
    _declared("sigma"),
    _declared("p"),
    _declared("atol"),
    _declared("btol"),
    _declared("conlim"),
    _declared("stop_relative"),
    _declared("stop_absolute"),
    _declared("itmax", int, "COUNT"),
    _declared("time_limit", metavar="SECONDS"),
)


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    method, options = arguments.method, {}
    if arguments.specfile is not None:
        if method not in _WITH_SPECFILES:
            raise ValueError("--specfile is for --method lstr or lsrt")
        options = read_specfile(arguments.specfile, method)
    for flag in FLAGS:
        if (value := getattr(arguments, flag.name)) is not None:
            if method not in flag.methods:
                methods = " or ".join(flag.methods)
                raise ValueError(f"{flag.spelling} is for --method {methods}, not {method}")
            options[flag.name] = value
        elif flag.is_required and method in flag.methods:
            raise ValueError(f"--method {method} needs {flag.spelling}")
    return options
