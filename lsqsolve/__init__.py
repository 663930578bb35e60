"""Iterative least-squares solvers that need only products with A and its transpose.

The classes are step objects, which ask their caller for products with A. The functions of the
same names in lower case do that for a caller who has A at hand.
"""

import importlib as _importlib
import typing as _typing

from lsqsolve.kernels import _extension  # noqa: F401 (registers the kernels with threadpoolctl)
from lsqsolve.protocol import (
    Action,
    AdjointWarning,
    CheckpointError,
    ConvergenceTest,
    ConvergenceWarning,
    Info,
    ProtocolError,
    Reason,
    Status,
)

if _typing.TYPE_CHECKING:
    from lsqsolve._config import show_config
    from lsqsolve._plot import plot_history
    from lsqsolve.bounded._solver import BLLS
    from lsqsolve.checkpoint import load
    from lsqsolve.compat._specfile import read_specfile
    from lsqsolve.drivers._checks import SolutionCheck, check_adjoint, check_solution
    from lsqsolve.drivers._functions import blls, lscv, lsdp, lsmr, lsqr, lsrt, lstr
    from lsqsolve.drivers._result import Result, Results
    from lsqsolve.drivers._run import run
    from lsqsolve.nonlinear._function import nls
    from lsqsolve.nonlinear._solver import NLS
    from lsqsolve.operators._operator import Operator
    from lsqsolve.preconditioners._recycler import Recycler
    from lsqsolve.solvers._l_curve import LCurve
    from lsqsolve.solvers._lscv import LSCV
    from lsqsolve.solvers._lsdp import LSDP
    from lsqsolve.solvers._lsmr import LSMR
    from lsqsolve.solvers._lsqr import LSQR
    from lsqsolve.solvers._lsrt import LSRT
    from lsqsolve.solvers._lstr import LSTR

__version__ = "1.2.0"

__all__ = [
    "BLLS",
    "LSCV",
    "LSDP",
    "LSMR",
    "LSQR",
    "LSRT",
    "LSTR",
    "NLS",
    "Action",
    "AdjointWarning",
    "CheckpointError",
    "ConvergenceTest",
    "ConvergenceWarning",
    "Info",
    "LCurve",
    "Operator",
    "ProtocolError",
    "Reason",
    "Recycler",
    "Result",
    "Results",
    "SolutionCheck",
    "Status",
    "blls",
    "check_adjoint",
    "check_solution",
    "load",
    "lscv",
    "lsdp",
    "lsmr",
    "lsqr",
    "lsrt",
    "lstr",
    "nls",
    "plot_history",
    "read_specfile",
    "run",
    "show_config",
]

# Each of these is imported when it is first used, since most programs need only a few.
_LATER = {
    **{
        name: f"solvers._{name.lower()}"
        for name in ("LSQR", "LSMR", "LSTR", "LSRT", "LSDP", "LSCV")
    },
    "BLLS": "bounded._solver",
    "LCurve": "solvers._l_curve",
    "show_config": "_config",
    "plot_history": "_plot",
    "load": "checkpoint",
    "read_specfile": "compat._specfile",
    **dict.fromkeys(("SolutionCheck", "check_adjoint", "check_solution"), "drivers._checks"),
    **dict.fromkeys(("blls", "lscv", "lsdp", "lsmr", "lsqr", "lsrt", "lstr"), "drivers._functions"),
    "NLS": "nonlinear._solver",
    "nls": "nonlinear._function",
    "Operator": "operators._operator",
    **dict.fromkeys(("Result", "Results"), "drivers._result"),
    "Recycler": "preconditioners._recycler",
    "run": "drivers._run",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LATER:
            raise AttributeError(f"module 'lsqsolve' has no attribute {name!r}")
        value = globals()[name] = getattr(
            _importlib.import_module(f"lsqsolve.{_LATER[name]}"), name
        )
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LATER})
