"""``lsqsolve solve``: read the problem, solve it, and write the answer."""

import argparse
import os
import sys
from importlib.util import find_spec

import lsqsolve
from lsqsolve._extras import require
from lsqsolve.cli._dataset import read_dataset
from lsqsolve.cli._files.writers import check_writer, write_solution
from lsqsolve.cli._options import method_of, solver_options
from lsqsolve.cli._report import advising, json_report, solution_of, text_report

_TERMINAL = "-"


def solve(arguments: argparse.Namespace) -> int:
    options = solver_options(arguments)
    _check_outputs(arguments)
    dataset = read_dataset(arguments.A, arguments.b, arguments.column, arguments.ignore)
    several = dataset.b.ndim == 2
    for name in ("plot", "checkpoint"):
        if several and getattr(arguments, name) is not None:
            raise ValueError(f"--{name} is for one solve: choose one column of b with --column")

    shows_x = arguments.output == _TERMINAL
    # JSON, or x, has the standard output to itself, so that another program can read it.
    remarks = sys.stderr if arguments.json or shows_x else sys.stdout
    with advising(dataset):
        outcome = getattr(lsqsolve, method_of(arguments))(
            dataset.A,
            dataset.b,
            verify=arguments.verify,
            progress=sys.stderr.isatty() and find_spec("tqdm") is not None,
            checkpoint=arguments.checkpoint,
            checkpoint_every=arguments.checkpoint_every,
            history=arguments.plot is not None,
            out=remarks,
            **options,
        )
    results = list(outcome) if several else [outcome]

    solution = solution_of(results, outcome.x, dataset)
    # Files first: a closed pipe must not lose them.
    if arguments.output is not None and not shows_x:
        write_solution(arguments.output, solution)
    if arguments.plot is not None:
        lsqsolve.plot_history(outcome).savefig(arguments.plot)
    if arguments.json:
        print(json_report(results, dataset, with_x=shows_x))
    else:
        if shows_x:
            print(solution.as_text(" "), end="", flush=True)
        print(text_report(results, dataset), file=remarks)
    return 0 if all(result.info.converged for result in results) else 1


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Fail now rather than after a long solve, and never write over an input."""
    inputs = arguments.A, arguments.b, arguments.specfile, arguments.penalty
    taken = {os.path.realpath(path) for path in (*inputs, arguments.lower, arguments.upper) if path}
    for name in ("checkpoint", "output", "plot"):
        path = getattr(arguments, name)
        if path is None or (name, path) == ("output", _TERMINAL):
            continue
        target = os.path.realpath(path)
        if target in taken:
            raise ValueError(f"--{name} {path} would overwrite another file of this command")
        is_special = os.path.exists(target) and not os.path.isfile(target)
        if is_special or not os.access(os.path.dirname(target) + os.sep, os.W_OK):
            raise ValueError(f"--{name} {path} is not a file in a folder that can be written to")
        taken.add(target)
    if arguments.output is not None:
        check_writer(arguments.output)
    if arguments.plot is not None:
        canvas = require("matplotlib.backend_bases", "plot", "--plot").FigureCanvasBase
        if os.path.splitext(arguments.plot)[1][1:].lower() not in canvas.get_supported_filetypes():
            raise ValueError(f"--plot {arguments.plot} must end in .png, .svg or .pdf")
