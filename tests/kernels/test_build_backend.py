"""The build backend asks for a limited-API wheel only where CPython has that API."""

import runpy
import sys
import sysconfig
from types import ModuleType

import pytest


@pytest.mark.parametrize(
    ("free_threaded", "given", "options"),
    [
        (0, None, ["--py-limited-api=cp311"]),
        (None, {"--build-option": "-p any"}, ["--py-limited-api=cp311", "-p", "any"]),
        (1, None, None),
    ],
)
def test_wheel_options(free_threaded, given, options, monkeypatch, pytestconfig):
    setuptools = ModuleType("setuptools")
    setuptools.build_meta = hooks = ModuleType("setuptools.build_meta")
    hooks.build_wheel = lambda folder, settings, metadata: settings.get("--build-option")
    for module in (setuptools, hooks):
        monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr(sysconfig, "get_config_var", {"Py_GIL_DISABLED": free_threaded}.get)
    backend = runpy.run_path(str(pytestconfig.rootpath / ".build" / "backend.py"))
    assert backend["build_wheel"]("dist", given) == options
