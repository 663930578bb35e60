"""Load the compiled extension, and make its threads obey the limits of their surroundings.

The package imports this at once. A `threadpoolctl` limit reaches only the libraries that are loaded
when it is set, and that may be before the first solver is imported.
"""

import importlib
import os
from typing import Any

from lsqsolve._limits import cpu_quota
from lsqsolve.kernels._threadpoolctl import obey_threadpoolctl

twins_were_asked_for = os.environ.get("LSQSOLVE_PURE", "") not in ("", "0")


def _load() -> tuple[Any, str]:
    if twins_were_asked_for:
        return None, "LSQSOLVE_PURE is set"
    try:
        extension = importlib.import_module("lsqsolve.kernels._native")
    except ImportError as error:
        return None, f"the extension is not available: {error}"
    extension.set_cpu_quota(cpu_quota() or 0)
    obey_threadpoolctl()
    return extension, ""


native, why_not_native = _load()
