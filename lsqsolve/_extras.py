"""Import optional dependencies when they are first needed."""

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Return the module, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}: install lsqsolve with the extra "
            f"'{extra}' (in its checkout, pip install '.[{extra}]')"
        ) from error
