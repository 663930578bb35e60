"""Whatever a release offered is still there, and can be called as it was.

The files fixtures/public_api*.txt list it, and are never made again. `make_api_list.py` writes one.
"""

import ast
import inspect
import pkgutil
import re
from contextlib import suppress
from inspect import Parameter

import numpy as np
import pytest
from problems import SOLVERS
from promises.pinned import FIXTURES

import lsqsolve
from lsqsolve.cli import main

LINES = [
    line
    for path in FIXTURES.glob("public_api*.txt")
    for line in path.read_text("utf-8").splitlines()
]
POSITIONAL = Parameter.POSITIONAL_OR_KEYWORD
VARIADIC = Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD


def listed(pattern):
    found = [match.groups() for line in LINES if (match := re.fullmatch(pattern, line))]
    assert found, pattern
    return found


def released_parameters(text):
    namespace = {"inf": np.inf}
    exec(f"def released({text}): pass", namespace)
    return inspect.signature(namespace["released"]).parameters


def broken_calls(released, function):
    """Yield the ways in which a call that suited the released parameters could now go astray."""
    now = inspect.signature(function).parameters
    before, after = ([n for n, p in ps.items() if p.kind is POSITIONAL] for ps in (released, now))
    if after[: len(before)] != before:
        yield f"the positional parameters were {before}"
    for name, old in released.items():
        if old.kind in VARIADIC:  # what they stood for is listed as options
            continue
        if name not in now or now[name].kind not in (old.kind, POSITIONAL):
            yield f"{name} is gone, or of another kind"
        elif old.default is not old.empty and now[name].default != old.default:
            yield f"the default of {name} was {old.default}"
    for name, new in now.items():
        if name not in released and new.default is new.empty and new.kind not in VARIADIC:
            yield f"{name} is new and required"


def test_names_are_there():
    for (name,) in listed(r"(lsqsolve\.[\w.]+).*"):
        path, _, last = name.rpartition(".")
        owner = pkgutil.resolve_name(path)
        assert hasattr(owner, last), name
        assert not inspect.ismodule(owner) or last in owner.__all__, name


def test_signatures_take_the_released_calls():
    broken = [
        f"{name}: {fault}"
        for name, text in listed(r"(lsqsolve\.[\w.]+)\((.*)\)")
        for fault in broken_calls(released_parameters(text), pkgutil.resolve_name(name))
    ]
    assert broken == []


@pytest.mark.parametrize(
    ("function", "is_broken"),
    [
        (lambda a, b=1, new=0, *, c=2, newer=0: None, False),
        (lambda a=0, b=1, c=2: None, False),
        (lambda a, new=0, b=1, *, c=2: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, /, b=1, *, c=2: None, True),
        (lambda a, b=1: None, True),
        (lambda a, b=1, *, c=3: None, True),
        (lambda a, b=1, *, c=2, new: None, True),
    ],
)
def test_the_check_tells_an_addition_from_a_break(function, is_broken):
    assert any(broken_calls(released_parameters("a, b=1, *, c=2"), function)) == is_broken


def test_enums_keep_their_numbers():
    for name, number in listed(r"(lsqsolve\.[\w.]+) = (-?\d+)"):
        assert pkgutil.resolve_name(name) == int(number), name


def test_exceptions_keep_their_bases():
    for name, base in listed(r"(lsqsolve\.\w+): (\w+)"):
        assert issubclass(pkgutil.resolve_name(name), pkgutil.resolve_name(f"builtins.{base}"))


@pytest.mark.parametrize("kind", SOLVERS)
def test_options_take_their_released_defaults(kind):
    options = SOLVERS[kind] | {
        name: lsqsolve.ConvergenceTest.SOLVER if name == "ctest" else ast.literal_eval(default)
        for name, default in listed(rf"option {kind.__name__}: (\w+) = (.*)")
    }
    A, b = np.diag([1.0, 2.0]), np.array([3.0, 4.0])
    given, default = (lsqsolve.run(kind(b, 2, **o), A, b) for o in (options, SOLVERS[kind]))
    assert given.info == default.info
    assert getattr(lsqsolve, kind.__name__.lower())(A, b, **options).info.converged


def test_commands_keep_their_flags(capsys):
    for command, flag in listed(r"lsqsolve (\w+) ?(.*)"):
        with suppress(SystemExit):
            main([command, "--help"])
        assert (flag or command) in re.findall(r"[\w-]+", capsys.readouterr().out)
