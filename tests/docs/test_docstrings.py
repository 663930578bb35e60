"""Every public name has a docstring that covers its parameters."""

import enum
import importlib
import inspect
import re

import pytest

MODULES = [
    "lsqsolve",
    "lsqsolve.spaces",
    "lsqsolve.cli",
    "lsqsolve.compat.scipy",
    "lsqsolve.compat.nag",
    "lsqsolve.compat.galahad.lstr",
    "lsqsolve.compat.galahad.lsrt",
]


def members(kind):
    for name in dir(kind):
        owner = next((base for base in kind.__mro__ if name in vars(base)), object)
        if name[0] != "_" and owner.__module__.startswith("lsqsolve"):
            yield name, getattr(kind, name)


def public_things(module):
    for name in module.__all__:
        thing = getattr(module, name)
        yield name, thing
        if inspect.isclass(thing) and not issubclass(thing, enum.Enum):
            yield from ((f"{name}.{member}", value) for member, value in members(thing))


@pytest.mark.parametrize("module", MODULES)
def test_public_names_have_docstrings(module):
    for name, thing in public_things(importlib.import_module(module)):
        if callable(thing) or isinstance(thing, property):
            assert thing.__doc__, name
        if inspect.isroutine(thing) and not name.startswith("Space."):
            documented = set(re.findall(r"\w+", thing.__doc__.partition("Parameters")[2]))
            assert set(inspect.signature(thing).parameters) - {"self"} <= documented, name
