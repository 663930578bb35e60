"""The state behind one of GALAHAD's modules, which like the original holds one solve at a time."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from lsqsolve._warn import warn
from lsqsolve.compat._galahad_options import controls_of, translate
from lsqsolve.protocol import Action, ProtocolError, Status
from lsqsolve.solvers._lsrt import LSRT
from lsqsolve.solvers._lstr import LSTR
from lsqsolve.solvers._two_pass import newton_steps

_BAD_ARGUMENT, _BAD_STATUS = -3, -25


class Session:
    def __init__(self, kind: type[LSTR] | type[LSRT]) -> None:
        self._kind = kind
        self._defaults = {
            name: control.default for name, control in controls_of(kind._NAME).items()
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
        """
        self._options, self._solver, self._status = dict(self._defaults), None, 0
        return dict(self._defaults)

    def load_options(self, options: Mapping[str, Any] | None = None) -> None:
        """Set the options for the solves that follow.

        Parameters
        ----------
        options : dict, optional
            Any of the keys that `initialize` returns. Another key warns.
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
        """Free the solver's storage. `information` then has only the last status to report."""
        self._solver = None

    def _current_options(self) -> dict[str, Any]:
        if self._options is None:
            raise ProtocolError("the package has not been initialised: call initialize() first")
        return self._options

    def _solver_options(self, m: int, n: int) -> dict[str, Any]:
        given, ours = self._current_options(), attrs.fields_dict(self._kind._OPTIONS)
        options = {name: translate(name, value) for name, value in given.items() if name in ours}
        if options["itmax"] is None:
            options["itmax"] = max(m, n) + 1
        if given["out"] <= 0:
            options["print_level"] = 0
        return {
            name: ours[name].default if value is None else value for name, value in options.items()
        }

    def solve(
        self, status: int, m: int, n: int, problem: dict[str, Any], u: Any, v: Any
    ) -> tuple[int, Any, Any, Any]:
        self._current_options()
        valid = min(m, n, *problem.values()) > 0 and problem.get("p", 2.0) >= 2.0
        if status <= 0 or not valid:
            self._status, self._solver = _BAD_STATUS if valid else _BAD_ARGUMENT, None
            return self._status, np.zeros(max(n, 0)), u, v

        solver = self._solver
        if status == Status.START:
            if np.shape(u) != (m,):
                raise ValueError(f"u must have shape ({m},), not {np.shape(u)}")
            options = {**self._solver_options(m, n), **problem}
            solver = self._solver = self._kind(u, n, dtype=np.float64, **options)
        elif solver is None or status not in (Status.RESTART, solver.status):
            expected = (
                "1" if solver is None else "1 or 5" if not solver.action else int(solver.status)
            )
            raise ProtocolError(f"status must be {expected}, not {status}")
        elif status == Status.RESTART:
            options = {**self._solver_options(m, n), **problem}
            del options["extra_vectors"]  # the storage is as the first solve set it
            solver.restart(**options)
        elif status == Status.ADJOINT:
            solver.v = v
        else:
            solver.u = u

        if solver.step() is Action.RESET and status == Status.RESTART:  # u holds b already
            solver.u = u
            solver.step()
        self._status = int(solver.status)
        return self._status, solver.x, solver.u, solver.v
