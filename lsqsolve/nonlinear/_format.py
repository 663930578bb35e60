"""Every key of a fit's saved state, and the attribute that it is written from.

The rules are those of the linear solvers' format 2, whose state is nested under "linear".
"""

from typing import Any, TextIO

import attrs

from lsqsolve.nonlinear._check import JacobianCheck
from lsqsolve.nonlinear._effort import Effort
from lsqsolve.nonlinear._fit import Fit, Linearisation
from lsqsolve.nonlinear._info import NlsInfo
from lsqsolve.nonlinear._options import NlsOptions
from lsqsolve.nonlinear._point import Point
from lsqsolve.nonlinear._region import CubicPenalty, TrustRegion
from lsqsolve.nonlinear._request import Exchange
from lsqsolve.nonlinear._scaling import Scaling
from lsqsolve.nonlinear._stepper import FitStepper
from lsqsolve.nonlinear._stopping import Stopping
from lsqsolve.nonlinear._subproblem import Subproblem
from lsqsolve.nonlinear._survey import Sketch, Table
from lsqsolve.protocol import CheckpointError
from lsqsolve.solvers._declaring import make_options
from lsqsolve.solvers._lsrt import LSRT
from lsqsolve.solvers._lstr import LSTR
from lsqsolve.solvers._solver import restored, state_of
from lsqsolve.spaces._choose import choose_vectors
from lsqsolve.stepping._halting import Clock, Halting
from lsqsolve.storage import _format2
from lsqsolve.storage._codec import Codec, Record, copy_arrays
from lsqsolve.storage._state import State

RECORDS = (
    Record(
        "stepper",
        FitStepper,
        "fit exchange halting shape origin action reason awaits_answer must_name_x evaluations "
        "products shown history",
    ),
    Record("exchange", Exchange, "u v trial r factor r_touched r_eps"),
    *(record for record in _format2.RECORDS if record.cls in (Halting, Clock)),
    Record(
        "info",
        NlsInfo,
        "converged reason iter evaluations products r_norm grad_norm x_norm step_norm obj",
    ),
    Record(
        "fit",
        Fit,
        "point scaling stopping effort jacobian region subproblem check phase ending iter "
        "step_norm trusts_adjoint",
    ),
    Record("point", Point, "x r x_norm r_norm slope grad_norm"),
    Record(
        "scaling",
        Scaling,
        "shape adapts columns longest longest_ever",
        later="has_crawled slow_steps r_norm_to_beat",
    ),
    Record(
        "stopping",
        Stopping,
        "eps largest care failures has_stalled vanishing_steps halving_steps has_settled is_near",
    ),
    Record("effort", Effort, "n table_bytes last_cost tolerance"),
    Record("linearisation", Linearisation, "has_lengths is_stored survey"),
    Record("table", Table, "n"),
    Record("sketch", Sketch, "m seed wanted root_sum taken looks_uneven"),
    Record("trust-region", TrustRegion, "radius"),
    Record("cubic", CubicPenalty, "leeway"),
    Record("subproblem", Subproblem, "inverse_scale restarts"),
    Record("check", JacobianCheck, "eps direction product quotient defect is_flat better"),
)
_CODEC = Codec(RECORDS)
_LINEAR: dict[str, type[LSTR] | type[LSRT]] = {"LSTR": LSTR, "LSRT": LSRT}


def encode(stepper: FitStepper, *, copy: bool) -> State:
    fit = stepper.fit
    stepper.halting.clock.read()
    tree, arrays = _CODEC.encode(stepper)
    tree["options"] = attrs.asdict(fit.options) | {"ctest": int(fit.options.ctest)}
    columns = fit.jacobian.survey.columns if isinstance(fit.jacobian.survey, Table) else []
    tree["table_columns"], tree["linear"] = len(columns), None
    arrays |= {f"table.{j}": ("u", column) for j, column in enumerate(columns)}
    if fit.subproblem is not None:
        linear = state_of(fit.subproblem.solver, copy=False)
        tree["linear"] = {"solver": linear.solver, "state": linear.tree}
        arrays |= {f"linear.{name}": entry for name, entry in linear.arrays.items()}
    arrays = copy_arrays(arrays, fit.vectors) if copy else arrays
    return State(solver="NLS", tree=tree, arrays=arrays, vectors=fit.vectors)


def decode(state: State, *, space: Any, out: TextIO | None) -> FitStepper:
    tree, arrays = state.tree, state.arrays
    try:
        supplied = {
            "options": make_options(NlsOptions, tree["options"], "NLS"),
            "columns": [arrays[f"table.{j}"][1] for j in range(tree["table_columns"])],
            "solver": None if tree["linear"] is None else _linear_solver(state, space),
        }
    except CheckpointError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise CheckpointError(f"the checkpoint is corrupted: {error!r}") from None
    supplied |= {"vectors": state.vectors, "space": space, "out": out}
    return _CODEC.decode(FitStepper, tree, arrays, supplied)


def _linear_solver(state: State, space: Any) -> LSTR | LSRT:
    node, (_, like) = state.tree["linear"], state.arrays["point.x"]
    nested = State(
        solver=node["solver"],
        tree=node["state"],
        arrays={
            name.removeprefix("linear."): entry
            for name, entry in state.arrays.items()
            if name.startswith("linear.")
        },
        vectors=choose_vectors(like, state.vectors.dtype, space),
    )
    solver: LSTR | LSRT = restored(_LINEAR[nested.solver], nested, space=space, out=None)
    return solver
