"""Load the compiled extension, and make its threads obey the limits of their surroundings.

The package imports this at once. A `threadpoolctl` limit reaches only the libraries that are loaded
when it is set, and that may be before the first solver is imported.
"""

import importlib
import os
from typing import Any

from lsqsolve.kernels._cgroups import cpu_quota

twins_were_asked_for = os.environ.get("LSQSOLVE_PURE", "") not in ("", "0")


def _register_with_threadpoolctl(extension: Any) -> None:
    try:
        from threadpoolctl import LibController, register
    except ImportError:  # not installed, or older than 3.2
        return

    class Controller(LibController):  # type: ignore[misc]
        user_api = internal_api = "lsqsolve"
        filename_prefixes = ("_native",)
        check_symbols = ("lsqsolve_kernels",)  # other packages have a _native too

        def get_num_threads(self) -> int:
            return int(extension.thread_count())

        def set_num_threads(self, num_threads: int) -> None:
            extension.set_thread_count(num_threads)

        def get_version(self) -> str:
            return str(importlib.import_module("lsqsolve").__version__)

        def set_additional_attributes(self) -> None:
            """There are none, but older versions of threadpoolctl require this method."""

    register(Controller)


def _load() -> tuple[Any, str]:
    if twins_were_asked_for:
        return None, "LSQSOLVE_PURE is set"
    try:
        extension = importlib.import_module("lsqsolve.kernels._native")
    except ImportError as error:
        return None, f"the extension is not available: {error}"
    extension.set_cpu_quota(cpu_quota() or 0)
    _register_with_threadpoolctl(extension)
    return extension, ""


native, why_not_native = _load()
