"""What a release promises: its public names, and that its checkpoints open."""

import enum
import importlib
import inspect
import re
from pathlib import Path

import attrs
import pytest
from problems import SOLVERS, Oracle, assert_close, assert_described, each_solver, galahad

from lsqsolve import Status, load, run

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


@each_solver
def test_format_1_resumes(kind):
    """The files were saved in mid-solve on GALAHAD's example with n = 8. Never make them again."""
    (A, b), solver = galahad(8), load(FIXTURES / "format1" / f"{kind.__name__.lower()}.npz")
    problem = SOLVERS[kind] or {"damp": 0.5}
    assert type(solver) is kind
    assert solver.status in (Status.FORWARD, Status.ADJOINT)
    before = solver.info.products
    result = run(solver, A, b)
    assert result.status is Status.CONVERGED
    assert 0 < result.info.products - before < 15
    assert_close(result.x, Oracle(A, b).solve(**problem), 1e-7)
    assert_described(result.info, A, b, result.x)
    assert [info.iter for info in result.history] == list(range(1, result.info.iter + 1))
    if hasattr(solver, "restart"):
        solver.restart(0.3)
        assert_close(run(solver, A, b).x, Oracle(A, b).solve(**dict.fromkeys(problem, 0.3)), 1e-6)
    elif hasattr(solver, "se"):
        assert result.se[0] == pytest.approx(result.info.rbar_norm / (16 * 2.25) ** 0.5)
