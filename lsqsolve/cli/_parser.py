"""The command's arguments, and its help."""

import argparse
from typing import NoReturn

import lsqsolve
from lsqsolve.cli._options import FLAGS, METHODS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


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
    add("A", help="A Matrix Market, Harwell-Boeing, .mat, .npy, .npz, CSV or text file.")
    add("b", nargs="?", help="Such a file too. The default is the b in A's file, or else ones.")
    add(
        "--column",
        action="append",
        default=[],
        metavar="NAME",
        help="The column that holds b, by name or by number from 1. Without a file for b, it is "
        "taken out of A's table. Repeat the flag for several solves.",
    )
    add(
        "--ignore",
        action="append",
        default=[],
        metavar="NAME",
        help="A column of A's table to leave out. The flag may be repeated.",
    )


def _add_options(solve: argparse.ArgumentParser) -> None:
    add = solve.add_argument_group("the solve").add_argument
    add("--method", choices=list(METHODS), help="The default is lsqr, or with bounds blls.")
    for flag in FLAGS:
        scope = f" For {', '.join(flag.methods)}." * (len(flag.methods) < len(METHODS))
        text = (flag.meaning + scope).replace("%", "%%")
        choices = flag.metavar.split("|") if "columns" in flag.metavar else None
        add(flag.spelling, type=flag.convert, choices=choices, metavar=flag.metavar, help=text)
    add(
        "--verify",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="Whether to recheck a converged x with two more products.",
    )
    add(
        "--specfile",
        metavar="FILE",
        help="GALAHAD's options, which the flags override. For lstr, lsrt.",
    )


def _add_outputs(solve: argparse.ArgumentParser) -> None:
    add = solve.add_argument_group("output").add_argument
    add(
        "--output",
        metavar="FILE",
        help="Write x here: .txt, .csv, .tsv, .mtx and .mat as named, - to the terminal, and any "
        "other name in NPY format.",
    )
    add(
        "--standard-errors",
        action="store_true",
        help="Give each entry of x with its name and standard error. For lsqr, lsmr.",
    )
    add("--json", action="store_true", help="Print the report as JSON.")
    add("--plot", metavar="FILE", help="Draw the convergence here, as .png, .svg or .pdf.")
    add("--checkpoint", metavar="FILE", help="Save the solve here, or resume it from here.")
    add(
        "--checkpoint-every", type=float, default=60.0, metavar="SECONDS", help="The default is 60."
    )
