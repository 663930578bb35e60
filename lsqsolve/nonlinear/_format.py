"""Every key of a fit's saved state, and the attribute that it is written from.

The rules are those of the linear solvers' format 2, whose state is nested under "linear".
"""

from typing import Any, TextIO

from lsqsolve import LSRT, LSTR
from lsqsolve.nonlinear._check import JacobianCheck
from lsqsolve.nonlinear._columns import DenseJacobian, Effort, RandomProbes
from lsqsolve.nonlinear._degeneracy import Detour
from lsqsolve.nonlinear._evaluation import Evaluation
from lsqsolve.nonlinear._fit import Fit, Linearisation, Phase
from lsqsolve.nonlinear._info import NlsInfo
from lsqsolve.nonlinear._region import CubicPenalty, TrustRegion
from lsqsolve.nonlinear._scaling import Scaling
from lsqsolve.nonlinear._stepper import FitExchange, FitStepper
from lsqsolve.nonlinear._subproblem import Face, Step, Subproblem
from lsqsolve.nonlinear._termination import Magnitudes, ModestChange, Routine, Verification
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
        "point scaling stopping=magnitudes effort jacobian region subproblem check phase ending "
        "iter step_norm trusts_adjoint",
        later="box stage face step detour detours",
    ),
    Record(
        "point",
        Evaluation,
        "x r x_norm r_norm slope grad_norm",
        later="given_r given_r_norm loss_derivative",
    ),
    Record(
        "scaling",
        Scaling,
        "shape adapts columns longest longest_ever",
        later="has_crawled slow_steps r_norm_to_beat",
    ),
    Record("stopping", Magnitudes, "eps largest has_settled", later="x0"),
    Record("routine", Routine, "", later="failed_length failed_rise"),
    Record(
        "verification", Verification, "is_near full_reduction", later="failed_length failed_rise"
    ),
    Record("modest change", ModestChange, "failed_length failed_rise"),
    Record("effort", Effort, "n table_bytes last_cost tolerance"),
    Record(
        "linearisation", Linearisation, "has_lengths is_stored survey=estimator", later="is_given"
    ),
    Record("table", DenseJacobian, "n"),
    Record("sketch", RandomProbes, "m seed wanted root_sum taken looks_uneven"),
    Record("trust-region", TrustRegion, "radius"),
    Record("cubic", CubicPenalty, "leeway=inverse_weight"),
    Record("subproblem", Subproblem, "inverse_scale"),
    Record("face", Face, "corner predicted_reduction inverse_scale longest"),
    Record("step", Step, "x length predicted_reduction is_held_back is_accurate"),
    Record("detour", Detour, "origin reason steps_left"),
    Record("check", JacobianCheck, "eps direction product quotient defect better"),
)


class _FitFormat(Format):
    def encode(self, stepper: FitStepper) -> State:
        state, fit = super().encode(stepper), stepper.machine
        estimator = fit.jacobian.estimator
        columns = estimator.columns if isinstance(estimator, DenseJacobian) else []
        state.tree["table_columns"] = len(columns)
        state.arrays |= {f"table.{j}": ("u", column) for j, column in enumerate(columns)}
        nest(state, fit.subproblem.solver if fit.subproblem else None)
        return state

    def decode(self, state: State, options_class: Any, *, space: Any, out: TextIO | None) -> Any:
        stepper: Any = super().decode(state, options_class, space=space, out=out)
        fit = stepper.machine
        if fit.phase is Phase.TRIAL and fit.step is None:  # release 1.1.0 did not save it
            fit.step = fit.subproblem.krylov_step(fit.point)
        return stepper

    def _extras(self, state: State, space: Any) -> dict[str, Any]:
        if "stage" not in state.tree["fit"]:
            state.tree = _from_release_1_1(state.tree)
        columns = [state.arrays[f"table.{j}"][1] for j in range(state.tree["table_columns"])]
        return {"columns": columns, "solver": nested(state, (LSTR, LSRT), space)}


def _from_release_1_1(tree: dict[str, Any]) -> dict[str, Any]:
    """Its last tests were other ones, so a fit that was among them goes on afresh from its x."""
    fit = dict(tree["fit"])
    old, tree = fit["stopping"], tree | {"fit": fit}
    if old["care"] == "VERIFY":
        is_judged = fit["phase"] == "TRIAL" or (fit["subproblem"] or {}).get("restarts")
        full = 1.0 if is_judged else None
        fit["stage"] = {"kind": "verification", "is_near": old["is_near"], "full_reduction": full}
    if fit["phase"] == "CHECK" or (old["care"] == "LAST" and fit["phase"] != "DONE"):
        fit |= dict.fromkeys(("region", "subproblem", "check", "ending")) | {"phase": "JACOBIAN"}
        tree["awaits_answer"] = False
    return tree


FORMAT = _FitFormat(RECORDS, like="point.x")
