"""The command's flags, and the options of a solve that they stand for."""

import argparse
from typing import Any, NamedTuple, NoReturn

import lsqsolve

_DAMPED, _TWO_PASS = ("lsqr", "lsmr"), ("lstr", "lsrt")


class _Option(NamedTuple):
    kind: type
    methods: tuple[str, ...]
    meaning: str


_OPTIONS = {
    "damp": _Option(float, _DAMPED, "the damping"),
    "radius": _Option(float, ("lstr",), "the radius of the trust region"),
    "sigma": _Option(float, ("lsrt",), "the weight of the penalty"),
    "p": _Option(float, ("lsrt",), "the order of the penalty, by default 3"),
    "precond": _Option(str, _DAMPED, "'columns' scales the columns of A to unit length"),
    "atol": _Option(float, _DAMPED, "the relative error in A"),
    "btol": _Option(float, _DAMPED, "the relative error in b"),
    "conlim": _Option(float, _DAMPED, "the limit on the condition number"),
    "stop_relative": _Option(float, _TWO_PASS, "the relative tolerance on the gradient"),
    "stop_absolute": _Option(float, _TWO_PASS, "the absolute tolerance on the gradient"),
    "itmax": _Option(int, _DAMPED + _TWO_PASS, "the limit on iterations"),
    "time_limit": _Option(float, _DAMPED + _TWO_PASS, "the limit on seconds"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="lsqsolve", description="Least-squares solvers.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"lsqsolve {lsqsolve.__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="solve a small example with four of the solvers")
    solve = commands.add_parser(
        "solve",
        help="solve a problem from files",
        description="Find the x that minimises |Ax - b|, perhaps with a penalty or a constraint.",
        epilog="Exit code: 0 converged, 1 not converged, 2 bad input.",
        allow_abbrev=False,
    )
    _add_inputs(solve)
    _add_options(solve)
    _add_outputs(solve)
    return top


def _add_inputs(solve: argparse.ArgumentParser) -> None:
    add = solve.add_argument_group("input").add_argument
    add("A", help="a Matrix Market, Harwell-Boeing, .mat, .npy, .npz, CSV or text file")
    add("b", nargs="?", help="the same; by default the b in A's file, or else all ones")
    add(
        "--column",
        action="append",
        default=[],
        metavar="NAME",
        help="the column that holds b, by name or by number from 1; without a file for b, it is "
        "taken out of A's table; repeat it for several solves",
    )
    add(
        "--ignore",
        action="append",
        default=[],
        metavar="NAME",
        help="a column of A's table to leave out; it may be repeated",
    )


def _add_options(solve: argparse.ArgumentParser) -> None:
    add = solve.add_argument_group("the solve").add_argument
    add("--method", choices=_DAMPED + _TWO_PASS, default="lsqr", help="by default lsqr")
    for name, (kind, methods, meaning) in _OPTIONS.items():
        text = f"{meaning} ({', '.join(methods)})"
        add(_flag(name), type=kind, metavar=kind.__name__.upper(), help=text)
    add("--specfile", metavar="FILE", help="GALAHAD options, which the flags override (lstr, lsrt)")


def _add_outputs(solve: argparse.ArgumentParser) -> None:
    add = solve.add_argument_group("output").add_argument
    add(
        "--output",
        metavar="FILE",
        help="write x here: .txt, .csv, .mtx and .mat as named, - to the terminal, and any other "
        "name in NPY format",
    )
    add("--json", action="store_true", help="print the status and info as JSON")
    add("--plot", metavar="FILE", help="draw the convergence here, as .png, .svg or .pdf")
    add("--checkpoint", metavar="FILE", help="save the solve here, and resume if the file exists")
    add("--checkpoint-every", type=float, default=60.0, metavar="SECONDS", help="by default 60")


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    method, options = arguments.method, {}
    if arguments.specfile is not None:
        if method not in _TWO_PASS:
            raise ValueError("--specfile is for --method lstr or lsrt")
        options = lsqsolve.read_specfile(arguments.specfile, method)
    for name, (_, methods, _) in _OPTIONS.items():
        if (value := getattr(arguments, name)) is not None:
            if method not in methods:
                raise ValueError(
                    f"{_flag(name)} is for --method {' or '.join(methods)}, not {method}"
                )
            options[name] = value
        elif name in ("radius", "sigma") and method in methods:
            raise ValueError(f"--method {method} needs {_flag(name)}")
    return options
