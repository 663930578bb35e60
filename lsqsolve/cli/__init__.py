"""The command ``lsqsolve``, which solves a problem that is given in files."""

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from lsqsolve.cli._demo import demo
from lsqsolve.cli._parser import parser
from lsqsolve.cli._solve import solve

__all__ = ["main"]

_BAD_INPUT = 2
_INTERRUPTED, _PIPE_CLOSED = 130, 141  # what a shell reports after SIGINT and SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments, by default those of the process.

    Returns
    -------
    int
        The exit code: 0 if the solve converged, 1 if it did not, 2 for bad input, 130 if it was
        interrupted, and 141 if the reader of its output went away.

    Examples
    --------
    >>> from lsqsolve.cli import main
    >>> main(["solve", "no such file.mtx"])
    2
    """
    try:
        try:
            return _run(argv)
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()  # so that a closed pipe shows here, and not as Python exits
    except BrokenPipeError:
        _discard_output()
        return _PIPE_CLOSED
    except KeyboardInterrupt:
        _say("stopped", "interrupted")
        return _INTERRUPTED
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except MemoryError:
        _say("error", "the problem does not fit in memory")
    except (ValueError, TypeError, ImportError) as error:
        _say("error", error)
    return _BAD_INPUT


def _run(argv: Sequence[str] | None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "backslashreplace":
        sys.stdout.reconfigure(errors="backslashreplace")  # not every terminal can show ‖x‖
    words = "\0".join(sys.argv[1:] if argv is None else argv)
    # argparse would take a bound such as -1e3 or -inf,0 for a flag.
    words = re.sub(r"(--lower|--upper)\0(?=-[\d.iI])", r"\1=", words)
    arguments = parser().parse_args(words.split("\0") if words else [])
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        warnings.simplefilter("default", UserWarning)  # once each: a file may be read twice
        return demo() if arguments.command == "demo" else solve(arguments)


def _say(kind: str, message: object) -> None:
    print(f"lsqsolve: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _discard_output() -> None:
    """Give what is left in a broken stream's buffer somewhere to go when Python exits."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except BrokenPipeError:
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
