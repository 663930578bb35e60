"""Put the kernels' threads under the control of threadpoolctl, in programs that import it.

That may be before or after lsqsolve, which must not import an optional package itself. So if it
has not been imported yet, a hook waits for it.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_NAME = "threadpoolctl"


def _register(threadpoolctl: Any) -> None:
    if not hasattr(threadpoolctl, "register"):  # older than 3.2
        return
    native = importlib.import_module("lsqsolve.kernels._native")

    class Controller(threadpoolctl.LibController):  # type: ignore[misc]
        user_api = internal_api = "lsqsolve"
        filename_prefixes = ("_native",)
        check_symbols = ("lsqsolve_kernels",)  # other packages have a _native too

        def get_num_threads(self) -> int:
            return int(native.thread_count())

        def set_num_threads(self, num_threads: int) -> None:
            native.set_thread_count(num_threads)

        def get_version(self) -> str:
            return str(importlib.import_module("lsqsolve").__version__)

        def set_additional_attributes(self) -> None:
            """There are none, but older versions of threadpoolctl require this method."""

    threadpoolctl.register(Controller)


class _RegisteringLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _register(module)


class _Finder:
    """Finds threadpoolctl where Python would, and no other module."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name == _NAME else None
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        spec.loader = _RegisteringLoader(name, spec.loader.path)
        return spec


def obey_threadpoolctl() -> None:
    if _NAME in sys.modules:
        _register(sys.modules[_NAME])
    elif PathFinder in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder())
