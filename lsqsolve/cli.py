"""The command ``lsqsolve``. Exit code: 0 converged, 1 not converged, 2 bad input."""

import argparse
import json
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from math import isfinite
from typing import Any, NoReturn

import attrs
import numpy as np

import lsqsolve
from lsqsolve._archive import replacing
from lsqsolve._demo import demo
from lsqsolve._extras import require
from lsqsolve._files.problem_files import read_matrix, read_right_hand_side

__all__ = ["main"]

_DAMPED, _TWO_PASS = ("lsqr", "lsmr"), ("lstr", "lsrt")

# Solver options that are flags: their type, the methods that take them, and their help.
_OPTIONS: dict[str, tuple[type, tuple[str, ...], str]] = {
    "damp": (float, _DAMPED, "the damping"),
    "radius": (float, ("lstr",), "the radius of the trust region"),
    "sigma": (float, ("lsrt",), "the weight of the penalty"),
    "p": (float, ("lsrt",), "the order of the penalty, by default 3"),
    "atol": (float, _DAMPED, "the relative error in A"),
    "btol": (float, _DAMPED, "the relative error in b"),
    "conlim": (float, _DAMPED, "the limit on the condition number"),
    "stop_relative": (float, _TWO_PASS, "the tolerance on the gradient, relative to its first"),
    "stop_absolute": (float, _TWO_PASS, "the absolute tolerance on the gradient"),
    "itmax": (int, _DAMPED + _TWO_PASS, "the limit on iterations"),
    "time_limit": (float, _DAMPED + _TWO_PASS, "the limit on seconds"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parser() -> _Parser:
    parser = _Parser(prog="lsqsolve", description="Least-squares solvers.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"lsqsolve {lsqsolve.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="solve a small example with all four solvers")
    add = commands.add_parser(
        "solve",
        help="solve a problem from files",
        epilog="Exit code: 0 converged, 1 not converged, 2 bad input.",
        allow_abbrev=False,
    ).add_argument
    add("A", help="a Matrix Market (perhaps gzipped), .npy or sparse .npz file")
    add("b", nargs="?", help="the same, or text with one row or column; by default all ones")
    add("--method", choices=_DAMPED + _TWO_PASS, default="lsqr", help="by default lsqr")
    for name, (kind, methods, text) in _OPTIONS.items():
        add(
            _flag(name),
            type=kind,
            metavar=kind.__name__.upper(),
            help=f"{text} ({', '.join(methods)})",
        )
    add("--specfile", metavar="FILE", help="GALAHAD options, which the flags override (lstr, lsrt)")
    add("--checkpoint", metavar="FILE", help="save the solve here, and resume if the file exists")
    add("--checkpoint-every", type=float, default=60.0, metavar="SECONDS", help="by default 60")
    add("--output", metavar="FILE", help="write x here, in .npy format")
    add("--plot", metavar="FILE", help="draw the convergence here, as .png, .svg or .pdf")
    add("--json", action="store_true", help="print the status and info as JSON")
    return parser


def _solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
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


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Fail now rather than after a long solve, and never write over an input."""
    taken = {
        os.path.realpath(path) for path in (arguments.A, arguments.b, arguments.specfile) if path
    }
    for name in ("checkpoint", "output", "plot"):
        if (path := getattr(arguments, name)) is None:
            continue
        target = os.path.realpath(path)
        if target in taken:
            raise ValueError(f"--{name} {path} would overwrite another file of this command")
        is_special = os.path.exists(target) and not os.path.isfile(target)
        if is_special or not os.access(os.path.dirname(target) + os.sep, os.W_OK):
            raise ValueError(f"--{name} {path} is not a file in a folder that can be written to")
        taken.add(target)
    if arguments.plot is not None:
        canvas = require("matplotlib.backend_bases", "plot", "--plot").FigureCanvasBase
        if os.path.splitext(arguments.plot)[1][1:].lower() not in canvas.get_supported_filetypes():
            raise ValueError(f"--plot {arguments.plot} must end in .png, .svg or .pdf")


def _report(result: lsqsolve.Result[Any], as_json: bool) -> None:
    status, info = result.status, result.info
    fields = attrs.asdict(info) | {"reason": info.reason.name}
    if as_json:
        fields = {
            k: None if isinstance(v, float) and not isfinite(v) else v for k, v in fields.items()
        }
        print(json.dumps({"status": int(status), **fields, "message": info.reason.message}))
        return
    print(f"{status.name}: {info.reason.message}")
    for name, value in fields.items():
        if name not in ("converged", "reason"):
            print(f"  {name:<11} {value:.10g}")


def _solve(arguments: argparse.Namespace) -> int:
    options = _solver_options(arguments)
    _check_outputs(arguments)
    A = read_matrix(arguments.A)
    m = A.shape[0]
    b = np.ones(m, A.dtype) if arguments.b is None else read_right_hand_side(arguments.b, m)
    result = getattr(lsqsolve, arguments.method)(
        A,
        b,
        progress=sys.stderr.isatty() and find_spec("tqdm") is not None,
        checkpoint=arguments.checkpoint,
        checkpoint_every=arguments.checkpoint_every,
        history=arguments.plot is not None,
        out=sys.stderr if arguments.json else sys.stdout,
        **options,
    )
    if arguments.output is not None:
        with replacing(arguments.output) as file:
            np.save(file, result.x)
    _report(result, arguments.json)
    if arguments.plot is not None:
        lsqsolve.plot_history(result).savefig(arguments.plot)
    return 0 if result.info.converged else 1


def _say(kind: str, message: object) -> None:
    print(f"lsqsolve: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments, by default those of the process.

    Returns
    -------
    int
        The exit code.
    """
    try:
        arguments = _parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            warnings.simplefilter("always", UserWarning)
            warnings.simplefilter("ignore", lsqsolve.ConvergenceWarning)  # the report says it
            return demo() if arguments.command == "demo" else _solve(arguments)
    except KeyboardInterrupt:
        _say("stopped", "interrupted")
        return 130
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except MemoryError:
        _say("error", "the problem does not fit in memory")
    except (ValueError, TypeError, ImportError) as error:
        _say("error", error)
    return 2
