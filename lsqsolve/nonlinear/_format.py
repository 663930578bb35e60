"""Every key of a fit's saved state, and the attribute that it is written from.

The rules are those of the linear solvers' format 2, whose state is nested under "linear".
"""

from typing import Any

from lsqsolve.nonlinear._check import JacobianCheck
from lsqsolve.nonlinear._columns import DenseJacobian, Effort, Sketch
from lsqsolve.nonlinear._evaluation import Evaluation
from lsqsolve.nonlinear._exchange import FitExchange
from lsqsolve.nonlinear._fit import Fit, Linearisation
from lsqsolve.nonlinear._info import NlsInfo
from lsqsolve.nonlinear._region import CubicPenalty, TrustRegion
from lsqsolve.nonlinear._scaling import Scaling
from lsqsolve.nonlinear._stepper import FitStepper
from lsqsolve.nonlinear._subproblem import Subproblem
from lsqsolve.nonlinear._termination import Stopping
from lsqsolve.solvers._lsrt import LSRT
from lsqsolve.solvers._lstr import LSTR
from lsqsolve.solvers._shell import nest, nested
from lsqsolve.storage._codec import Record
from lsqsolve.storage._format import Format
from lsqsolve.storage._state import State

RECORDS = (
    Record(
        "stepper",
        FitStepper,
        "fit=machine exchange halting shape origin action reason=ending awaits_answer must_name_x "
        "evaluations products shown history",
    ),
    Record("exchange", FitExchange, "u v trial r factor r_touched r_eps"),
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
    Record("point", Evaluation, "x r x_norm r_norm slope grad_norm"),
    Record(
        "scaling",
        Scaling,
        "shape adapts columns longest longest_ever",
        later="has_crawled slow_steps r_norm_to_beat",
    ),
    Record(
        "stopping",
        Stopping,
        "eps largest care=stage failures has_stalled vanishing_steps "
        "halving_steps has_settled is_near",
    ),
    Record("effort", Effort, "n table_bytes last_cost tolerance"),
    Record("linearisation", Linearisation, "has_lengths is_stored survey=estimator"),
    Record("table", DenseJacobian, "n"),
    Record("sketch", Sketch, "m seed wanted root_sum taken looks_uneven"),
    Record("trust-region", TrustRegion, "radius"),
    Record("cubic", CubicPenalty, "leeway=inverse_weight"),
    Record("subproblem", Subproblem, "inverse_scale restarts"),
    Record("check", JacobianCheck, "eps direction product quotient defect is_flat better"),
)


class _FitFormat(Format):
    def encode(self, stepper: FitStepper) -> State:
        state, fit = super().encode(stepper), stepper.machine
        columns = (
            fit.jacobian.estimator.columns
            if isinstance(fit.jacobian.estimator, DenseJacobian)
            else []
        )
        state.tree["table_columns"] = len(columns)
        state.arrays |= {f"table.{j}": ("u", column) for j, column in enumerate(columns)}
        nest(state, fit.subproblem.solver if fit.subproblem else None)
        return state

    def _extras(self, state: State, space: Any) -> dict[str, Any]:
        columns = [state.arrays[f"table.{j}"][1] for j in range(state.tree["table_columns"])]
        return {"columns": columns, "solver": nested(state, (LSTR, LSRT), space)}


FORMAT = _FitFormat(RECORDS, like="point.x")
