"""The manual's pages, the package's public names, and a way to run what they show."""

import enum
import importlib
import inspect
import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from spaces.test_mpi import MPIEXEC

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]

# Compiling takes most of the time of a small JAX example.
_ENVIRONMENT = {"PYTHONUTF8": "1", "MPLBACKEND": "agg", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}


def public_modules():
    """Every module without an underscore that declares names which lsqsolve does not repeat."""
    for path in sorted(ROOT.glob("lsqsolve/**/*.py")):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        if "._" not in name and "\n__all__ = " in path.read_text("utf-8"):
            module = importlib.import_module(name)
            top = sys.modules["lsqsolve"]
            if module is top or any(
                getattr(module, each) is not getattr(top, each, None) for each in module.__all__
            ):
                yield module


PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in public_modules()
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


def members_of(thing):
    """The methods and properties that a public class has from this package."""
    if not inspect.isclass(thing) or issubclass(thing, enum.Enum):
        return {}
    ours = [base for base in thing.__mro__ if base.__module__.startswith("lsqsolve")]
    members = {name: getattr(thing, name) for base in ours for name in vars(base) if name[0] != "_"}
    return {
        name: member
        for name, member in members.items()
        if inspect.isroutine(member) or isinstance(member, property)
    }


def skip_unless_installed(code):
    for module in re.findall(r"\b(?:import|from) (torch|jax|mpi4py|pandas|pylops)\b", code):
        if not find_spec(module) or (module == "mpi4py" and not MPIEXEC):
            pytest.skip(f"needs {module}")


def run_python(*arguments, folder, ranks=0):
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks else []
    return subprocess.run(
        [*launcher, sys.executable, "-W", "error", *arguments],
        cwd=folder,
        env=os.environ | _ENVIRONMENT,
        capture_output=True,
        encoding="utf-8",
        timeout=150,
    )


def blocks_of(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
