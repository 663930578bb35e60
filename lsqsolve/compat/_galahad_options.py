"""GALAHAD's options: their names, specfile keywords and defaults, and what they mean here."""

from collections.abc import Mapping
from math import inf
from typing import Any, NamedTuple

import numpy as np


class Control(NamedTuple):
    keyword: str
    default: Any  # which also gives the type
    solvers: tuple[str, ...] = ("LSTR", "LSRT")
    used: bool = True


CONTROLS = {
    "error": Control("error-printout-device", 6, used=False),
    "out": Control("printout-device", 6, used=False),
    "print_level": Control("print-level", 0),
    "start_print": Control("start-print", -1),
    "stop_print": Control("stop-print", -1),
    "print_gap": Control("iterations-between-printing", 1),
    "itmin": Control("minimum-number-of-iterations", -1),
    "itmax": Control("maximum-number-of-iterations", -1),
    "itmax_on_boundary": Control("maximum-number-of-boundary-iterations", -1, ("LSTR",)),
    "bitmax": Control("maximum-number-of-inner-iterations", -1),
    "extra_vectors": Control("number-extra-n-vectors-used", 0),
    "stopping_rule": Control("stopping-rule", 1, ("LSRT",), used=False),
    "freq": Control("bi-diagonal-solve-frequency", 1, ("LSRT",), used=False),
    "stop_relative": Control("relative-accuracy-required", float(np.finfo(float).eps) ** 0.5),
    "stop_absolute": Control("absolute-accuracy-required", 0.0),
    "fraction_opt": Control("fraction-optimality-required", 1.0),
    "time_limit": Control("maximum-time-limit", -1.0),
    "steihaug_toint": Control("stop-as-soon-as-boundary-encountered", False, ("LSTR",)),
    "space_critical": Control("space-critical", False, used=False),
    "deallocate_error_fatal": Control("deallocate-error-fatal", False, used=False),
    "prefix": Control("output-line-prefix", '""'.ljust(30)),
}


def controls_of(solver: str) -> dict[str, Control]:
    return {name: control for name, control in CONTROLS.items() if solver in control.solvers}


def translate(name: str, value: Any) -> Any:
    """Return our value of a GALAHAD option, or None where the default applies."""
    if not CONTROLS[name].used:
        return None
    if name == "prefix":
        text = str(value).strip()
        return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text
    if name == "fraction_opt":
        return min(max(value, 0.0), 1.0)
    if name == "time_limit":
        return None if value < 0 or value == inf else value
    if value == -1 or (value < 0 and type(CONTROLS[name].default) is int):
        return None
    return max(value, 1) if name in ("print_gap", "bitmax") else value


def is_silenced(controls: Mapping[str, Any]) -> bool:
    """GALAHAD prints only on a device with a positive number, whatever the print level."""
    return bool(controls.get("out", CONTROLS["out"].default) <= 0)
