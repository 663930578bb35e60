"""The reader of format 1, which lsqsolve 1.0 wrote. It turns that state into format 2's.

Both sides are plain data in formats that never change, so this file imports nothing of the
solvers and never needs to follow them. The arrays keep their names.
"""

from math import hypot, sqrt
from typing import Any

from lsqsolve.protocol import CheckpointError

Node = dict[str, Any]

_CTEST = {"CALLER": 1, "CALLER_WITH_NORMS": 2, "SOLVER": 3}
_ZERO = [0.0, 0.0]
_ITERATE = "x w qr rhs_norm rbar grad x_norm a_norm a_cond d_norm bound tracking dots x_scale"


def upgrade(state: Node, solver: str, dtype: str) -> Node:
    eps = 2.0**-23 if dtype in ("float32", "complex64") else 2.0**-52
    try:
        return _stepper(state, solver, eps)
    except (AttributeError, IndexError, KeyError, TypeError, ZeroDivisionError) as error:
        raise CheckpointError(f"the checkpoint is corrupted in its state: {error!r}") from None


def _same(node: Node, keys: str) -> Node:
    return {key: node[key] for key in keys.split()}


def _stepper(old: Node, solver: str, eps: float) -> Node:
    one_pass, delivered, redo = solver in ("LSQR", "LSMR"), old["delivered"], old["redo"]
    guess = None
    if one_pass and old["b"] is not None:
        damp = old["options"]["damp"]
        guess = _same(old, "b b_norm") | {"damp": damp, "kept": False, "scale": 1.0}
    return _same(old, "phase action products u_kept") | {
        "history": [info | {"x_error": "inf"} for info in old["history"]],
        "options": _options(old, one_pass, eps),
        "shape": [old["m"], old["n"]],
        "b_fingerprint": [old["b_norm"], old["b_probe"]],
        "frame": old["frame"] | {"penalty": None, "rechecked": False},
        "method": _one_pass(old, solver, eps) if one_pass else _two_pass(old, solver, eps),
        "guess": guess,
        "halting": _same(old, "clock stop_asked") | {"agreed": old["halt"]},
        "pending": old["suspended"]
        and {"phase": old["suspended"], "u": None, "v": None} | (redo or {}),
        "ending": delivered and {"reason": old["reason"], "point": _point(delivered)},
    }


def _options(old: Node, one_pass: bool, eps: float) -> Node:
    """Write out the tolerances that were the defaults then, so the solve ends as it would have."""
    options: Node = old["options"] | {"ctest": _CTEST[old["options"]["ctest"]]}
    for name in ("atol", "btol") if one_pass else ("stop_relative",):
        if options[name] is None:
            options[name] = eps**0.5
    if old["frame"]["shift"] is not None and old["b_norm"]:
        options["btol"] *= old["b_norm"] / old["frame"]["b"][0]  # it was relative to b − A·shift
    return options


def _method(old: Node, eps: float) -> Node:
    process = old["process"]
    test = {"active": process["checking"], "defect": process["adjoint_defect"], "unreported": False}
    return _same(old, "b_norm k iter iter_pass2") | {
        "process": _column(process)
        | _same(process, "largest tail damp")
        | {
            "rounding": eps * process["largest"],
            "adjoint_test": test | {"trust": process["trust"], "mismatch": 0.0},
            "kept": _kept(process["recent"], old["basis"]["stored"] if "basis" in old else None),
        }
    }


def _column(old: Node) -> Node:
    return _same(old, "k beta alpha v v_unit u u_length") | {
        "next_v_scale": old["turn"],
        "seam_size": 0.0,
        "stray": _ZERO,
    }


def _kept(recent: Node | None, stored: Node | None) -> Node | None:
    def ring(old: Node | None) -> Node | None:
        return (
            {"capacity": old["capacity"], "rows": old["items"]} if old and old["capacity"] else None
        )

    if not (ring(recent) or ring(stored)):
        return None
    return {
        "first": ring(stored),
        "first_used": 0,
        "first_replayed": stored["capacity"] if stored else 0,
        "recent": ring(recent),
        "probation": None,
        "tolerated": 0.0,
        "seam": None,
        "gram_schmidt": {"real_only": False, "in_doubt": True},
    }


def _point(old: Node) -> Node:
    return old | {"reach": "inf", "grad_bound": "inf"}


def _iterate(old: Node) -> Node:
    drift = {"x": _ZERO, "w": _ZERO, "h_bar": _ZERO, "grad": 0.0}
    return _same(old, _ITERATE) | {"w_norm": 1.0, "converged_d_norm": 0.0, "drift": drift}


def _lsqr_iterate(old: Node) -> Node:
    return _iterate(old) | _same(old, "variance variance_unit") | {"kind": "lsqr"}


def _lsmr_iterate(old: Node) -> Node:
    own = _same(old, "c_bar s_bar rho_bar zeta_bar gap extremes")
    return _iterate(old) | own | {"kind": "lsmr", "h_bar": old["h"]}


def _one_pass(old: Node, solver: str, eps: float) -> Node:
    iterate = (_lsqr_iterate if solver == "LSQR" else _lsmr_iterate)(old["iterate"])
    method = _method(old, eps) | {"kind": "one-pass", "iterate": iterate}
    method["stacked_damp"] = old["frame"]["damp"]
    method["guess_norm"] = "inf" if old["guessed"] else 0.0  # which was not recorded
    if old["frame"]["shift"] is not None:
        method["b_norm"] = old["frame"]["b"][0]
    return method


def _two_pass(old: Node, solver: str, eps: float) -> Node:
    basis, begun = old["basis"], old["held"]["grad_norm"] != "nan"
    frontier = basis["frontier"] and _column(basis["frontier"])
    return (
        _method(old, eps)
        | _same(old, "newton_steps extend")
        | {
            "kind": "two-pass",
            "iterate": _lsqr_iterate(old["iterate"]),
            "twin": _lsqr_iterate(old["twin"]),
            "basis": _same(basis, "current longest") | {"frontier": frontier},
            "stage": _stage(old, solver),
            "test": {"alpha_1": old["alpha_1"] if begun else "nan", "retries": old["retries"]},
            "met_bound_at": old["boundary_from"],
        }
    )


def _stage(old: Node, solver: str) -> Node:
    begins_direct = solver == "LSTR" or old["options"]["p"] == 2.0
    if old["mode"] == "DIRECT" or (old["phase"] == "START" and begins_direct):
        return {"kind": "direct"}
    if old["mode"] == "SEARCH":
        return {
            "kind": "search",
            "held": _point(old["held"]),
            "frozen": old["search"],
            "threshold": "inf",
            "next_solve": old["next_solve"],
            "next_solve_if_near": 1,
        }
    goal = old["goal"]
    rbar_norm = hypot(goal["phi_bar"], goal["psi_norm"]) * old["b_norm"]
    damped = goal["damp"] * goal["x_norm"]
    r_norm = sqrt(max(0.0, rbar_norm - damped)) * sqrt(rbar_norm + damped)
    qr = _same(goal, "damp rho_bar phi_bar psi_norm") | {"rho": 0.0, "theta": 0.0, "phi": 0.0}
    return {
        "kind": "rebuild",
        "goal": _same(goal, "k damp x_norm reach fit a_norm a_cond solved steps")
        | {"qr": qr, "r_norm": r_norm},
        "reason": old["goal_reason"],
        "gate": old["gate"],
    }
