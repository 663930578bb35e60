"""Reverse-communication least-squares solvers: LSQR, LSMR, LSTR and LSRT.

The classes are step objects, which ask their caller for products with A. The functions of the
same names in lower case do that for a caller who has A at hand.
"""

from lsqsolve._config import show_config
from lsqsolve._plot import plot_history
from lsqsolve.checkpoint import load
from lsqsolve.compat._specfile import read_specfile
from lsqsolve.drivers._checks import SolutionCheck, check_adjoint, check_solution
from lsqsolve.drivers._functions import lsmr, lsqr, lsrt, lstr
from lsqsolve.drivers._operator import Operator
from lsqsolve.drivers._result import Result
from lsqsolve.drivers._run import run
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
from lsqsolve.solvers._lsmr import LSMR
from lsqsolve.solvers._lsqr import LSQR
from lsqsolve.solvers._lsrt import LSRT
from lsqsolve.solvers._lstr import LSTR

__version__ = "1.0.0"

__all__ = [
    "LSMR",
    "LSQR",
    "LSRT",
    "LSTR",
    "Action",
    "AdjointWarning",
    "CheckpointError",
    "ConvergenceTest",
    "ConvergenceWarning",
    "Info",
    "Operator",
    "ProtocolError",
    "Reason",
    "Result",
    "SolutionCheck",
    "Status",
    "check_adjoint",
    "check_solution",
    "load",
    "lsmr",
    "lsqr",
    "lsrt",
    "lstr",
    "plot_history",
    "read_specfile",
    "run",
    "show_config",
]
