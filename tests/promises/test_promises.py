"""The public names that a release promises."""

import enum
import importlib
import inspect
import re
from pathlib import Path

import attrs
from problems import SOLVERS

FIXTURES = Path(__file__).parents[1] / "fixtures"
MODULES = [
    "lsqsolve",
    "lsqsolve.spaces",
    "lsqsolve.cli",
    "lsqsolve.compat.scipy",
    "lsqsolve.compat.nag",
    "lsqsolve.compat.galahad.lstr",
    "lsqsolve.compat.galahad.lsrt",
]


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return str(inspect.Signature(bare))


def members(kind):
    for name in dir(kind):
        owner = next((base for base in kind.__mro__ if name in vars(base)), object)
        if name[0] != "_" and owner.__module__.startswith("lsqsolve"):
            yield name, getattr(kind, name)


def public_things():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            yield f"{module.__name__}.{name}", thing
            if inspect.isclass(thing) and not issubclass(thing, enum.Enum):
                yield from ((f"{module.__name__}.{name}.{n}", m) for n, m in members(thing))


def public_api():
    for name, thing in public_things():
        if isinstance(thing, enum.EnumType):
            for member in thing:
                yield f"{name}.{member.name}" + f" = {member.value}" * isinstance(member, int)
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            yield f"{name}: {thing.__base__.__name__}"
        else:
            is_protocol = getattr(thing, "_is_protocol", False)
            yield name + (signature(thing) if callable(thing) and not is_protocol else "")
    for kind in SOLVERS:
        for option in attrs.fields(kind._OPTIONS):
            default = "" if option.default is attrs.NOTHING else f" = {option.default!r}"
            yield f"option {kind.__name__}: {option.name}{default}"
    usage = importlib.import_module("lsqsolve.cli")._parser()._subparsers._group_actions[0]
    for command, parser in usage.choices.items():
        for flag in ["", *re.findall(r" --[\w-]+", parser.format_usage().replace("[", " "))]:
            yield f"lsqsolve {command}{flag}"


def test_public_api():
    assert list(public_api()) == (FIXTURES / "public_api.txt").read_text("utf-8").splitlines()


def test_public_names_have_docstrings():
    for name, thing in public_things():
        if callable(thing) or isinstance(thing, property):
            assert thing.__doc__, name
        if inspect.isroutine(thing) and ".Space." not in name:
            documented = set(re.findall(r"\w+", thing.__doc__.partition("Parameters")[2]))
            assert set(inspect.signature(thing).parameters) - {"self"} <= documented, name
