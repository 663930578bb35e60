"""The state behind one of GALAHAD's modules, which like the original holds one solve at a time."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from lsqsolve._warn import warn
from lsqsolve.compat._galahad_options import controls_of, is_silenced, translate
from lsqsolve.protocol import Action, ProtocolError, Status
from lsqsolve.solvers._declaring import declarations
from lsqsolve.solvers._lsrt import LSRT
from lsqsolve.solvers._lstr import LSTR
from lsqsolve.solvers._options import LsrtOptions, LstrOptions
from lsqsolve.solvers._two_pass import newton_steps

_BAD_ARGUMENT, _BAD_STATUS = -3, -25
_TOLERANCES = "stop_relative", "stop_absolute"


class Session:
    def __init__(self, kind: type[LSTR] | type[LSRT]) -> None:
        self._kind = kind
        self._declared = declarations(LstrOptions if kind is LSTR else LsrtOptions)
        self._defaults = {
            name: control.default for name, control in controls_of(kind.__name__).items()
        }
        self._options: dict[str, Any] | None = None
        self._solver: LSTR | LSRT | None = None
        self._status = 0

    def initialize(self) -> dict[str, Any]:
        """Begin to use the package.

        Returns
        -------
        dict
            GALAHAD's default options.

        Examples
        --------
        >>> from lsqsolve.compat.galahad import lstr
        >>> lstr.initialize()["itmax"]
        -1
        """
        self._options, self._solver, self._status = dict(self._defaults), None, 0
        return dict(self._defaults)

    def load_options(self, options: Mapping[str, Any] | None = None) -> None:
        """Set the options for the solves that follow.

        Parameters
        ----------
        options : dict, optional
            Any of the keys that `initialize` returns. Another key warns.

        Examples
        --------
        >>> from lsqsolve.compat.galahad import lstr
        >>> lstr.load_options(lstr.initialize() | {"stop_relative": 1e-6})
        """
        current = self._current_options()
        for name, value in (options or {}).items():
            if name in current:
                current[name] = value
            else:
                warn(f"unrecognised option {name!r}", UserWarning)

    def information(self) -> dict[str, Any]:
        """Report on the solve.

        Returns
        -------
        dict
            GALAHAD's inform keys. The ``biter`` keys count the solves of the secular equation,
            which is not solved at every iteration, and their Newton steps.

        Examples
        --------
        >>> from lsqsolve.compat.galahad import lstr
        >>> options = lstr.initialize()
        >>> lstr.information()["iter"]
        0
        """
        self._current_options()
        solver = self._solver
        info, steps = solver and solver.info, newton_steps(solver) if solver else []
        inform = {"status": self._status, "alloc_status": 0, "bad_alloc": " " * 80}
        inform |= {name: getattr(info, name, 0) for name in ("iter", "iter_pass2")}
        inform |= {
            "biters": len(steps),
            "biter_min": min(steps, default=0),
            "biter_max": max(steps, default=0),
        }
        names = ("obj",) * (self._kind is LSRT) + ("multiplier", "x_norm", "r_norm")
        inform |= {name: getattr(info, name, 0.0) for name in names}
        return inform | {
            "Atr_norm": getattr(info, "grad_norm", 0.0),
            "biter_mean": sum(steps) / max(len(steps), 1),
        }

    def terminate(self) -> None:
        """Free the solver's storage. `information` then has only the last status to report.

        Examples
        --------
        >>> from lsqsolve.compat.galahad import lstr
        >>> options = lstr.initialize()
        >>> lstr.terminate()
        """
        self._solver = None

    def _current_options(self) -> dict[str, Any]:
        if self._options is None:
            raise ProtocolError("the package has not been initialised: call initialize() first")
        return self._options

    def solve(
        self, *, status: int, m: int, n: int, problem: Mapping[str, float], u: Any, v: Any
    ) -> tuple[int, Any, Any, Any]:
        """Take one step. `problem` holds the radius, or sigma and p."""
        self._current_options()
        is_valid = all(value > 0 for value in (m, n, *problem.values()))
        is_valid = is_valid and problem.get("p", 2.0) >= 2.0
        if status <= 0 or not is_valid:
            self._status, self._solver = _BAD_STATUS if is_valid else _BAD_ARGUMENT, None
            return self._status, np.zeros(max(n, 0)), u, v

        if status == Status.START:
            if np.shape(u) != (m,):
                raise ValueError(f"u must have shape ({m},), not {np.shape(u)}")
            self._solver = self._kind(u, n, dtype=np.float64, **self._keywords(m, n, problem))
        solver = self._expecting(status)
        if status == Status.RESTART:
            keywords = self._keywords(m, n, problem)
            del keywords["extra_vectors"]  # the storage stays as the first solve set it
            solver.restart(**keywords)
        elif status == Status.ADJOINT:
            solver.v = v
        elif status != Status.START:
            solver.u = u

        if solver.step() is Action.RESET and status == Status.RESTART:  # u holds b already
            solver.u = u
            solver.step()
        self._status = int(solver.status)
        return self._status, solver.x, solver.u, solver.v

    def _expecting(self, status: int) -> LSTR | LSRT:
        """Return the solver, if it can take a call with this status."""
        solver = self._solver
        if solver is None:
            raise ProtocolError(f"status must be 1, not {status}")
        if status not in (Status.RESTART, solver.status):
            expected = int(solver.status) if solver.action else "1 or 5"
            raise ProtocolError(f"status must be {expected}, not {status}")
        return solver

    def _keywords(self, m: int, n: int, problem: Mapping[str, float]) -> dict[str, Any]:
        """Return every option, so that neither our defaults nor an earlier solve's apply."""
        controls = self._current_options()
        defaults = {name: declared.default for name, declared in self._declared.items()}
        defaults |= {name: self._defaults[name] for name in _TOLERANCES} | {"itmax": max(m, n) + 1}
        keywords: dict[str, Any] = {"unit_vectors": True, "reorthogonalise": 0}
        for name in controls.keys() & defaults.keys():
            value = translate(name, controls[name])
            keywords[name] = defaults[name] if value is None else value
        if is_silenced(controls):
            keywords["print_level"] = 0
        # GALAHAD takes any real number for these, where our own classes want a finite one.
        reals = {name: max(keywords[name], 0.0) for name in _TOLERANCES} | dict(problem)
        return keywords | {name: min(value, sys.float_info.max) for name, value in reals.items()}
