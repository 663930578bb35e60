"""Editors, type checkers and help() all see the options."""

import inspect
import pydoc
import re
import shutil
import subprocess
import sys
import typing
from pathlib import Path

import attrs
import pytest

import lsqsolve
from lsqsolve.solvers._declaring import declarations
from lsqsolve.solvers._solver import stepper_of

PROBLEMS = {
    "LSQR": {},
    "LSMR": {},
    "LSTR": {"radius": 1},
    "LSRT": {"sigma": 1},
    "LSDP": {"noise": 1},
    "LSCV": {},
    "BLLS": {"bounds": (0, 1)},
}
each_name = pytest.mark.parametrize("name", [*PROBLEMS, *map(str.lower, PROBLEMS)])


def declared(name):
    solver = getattr(lsqsolve, name.upper())([1.0], 1, **PROBLEMS[name.upper()])
    return declarations(type(stepper_of(solver).options))


@each_name
def test_the_signature_and_the_docstring_show_every_option(name):
    target = getattr(lsqsolve, name)
    parameters, text = inspect.signature(target).parameters, " ".join(target.__doc__.split())
    assert not any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    for option, declaration in declared(name).items():
        if option in PROBLEMS[name.upper()] or option == "p":
            continue
        assert f"{option} : " in text
        assert declaration.meaning in text
        if name.isupper():
            assert parameters[option].default == declaration.default


@each_name
def test_the_typed_keywords_are_the_declared_options(name):
    target = getattr(lsqsolve, name)
    hints = dict((target.__init__ if name.isupper() else target).__annotations__)
    (keywords,) = typing.get_args(hints.pop("options"))
    setup = {"dtype", "space", "out"} | ({"x0"} if "damp" in declared(name) else set())
    if name.islower():
        setup |= set(inspect.signature(lsqsolve.run).parameters) - {"solver", "A", "b"} | {
            "keepdims"
        }
        setup -= {"inverse_scale"} if "x0" in setup else {"precond", "penalty"}
    assert (
        set((typing.get_origin(keywords) or keywords).__annotations__)
        == set(declared(name)) - set(hints) | setup
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_help_leads_with_step_and_has_no_internals(name):
    text = pydoc.render_doc(getattr(lsqsolve, name), renderer=pydoc.plaintext)
    assert "step" in getattr(lsqsolve, name).__doc__.splitlines()[0]
    assert "attrs" not in text
    assert not attrs.has(getattr(lsqsolve, name))


PROGRAM = """\
import numpy as np
from lsqsolve import LSTR, lsqr, lstr
A, b = np.eye(2), np.ones(2)
lsqr(A, b, damp=1, atol=np.float32(0.1), reorthogonalise="auto", x0=b).info.x_error + 1
LSTR(b, 2, radius=1, itmax=np.int64(3)).restart(0.5, itmax=9)
lsqr(A, b, dampp=1)  # wrong
lsqr(A, b, atol="x")  # wrong
LSTR(b, 2, radius=1, itmax="many")  # wrong
lstr(A, b, radius=1, damp=1)  # wrong
LSTR(b, 2, radius=1).resume(itmax="many")  # wrong
"""


@pytest.mark.parametrize("checker", ["mypy", "pyright"])
def test_type_checkers_reject_wrong_options(checker, tmp_path):
    pytest.importorskip(checker)
    shutil.copytree(Path(lsqsolve.__file__).parent, tmp_path / "lsqsolve")
    (tmp_path / "program.py").write_text(PROGRAM)
    flags = ["--follow-imports=silent", "--ignore-missing-imports"]
    flags = flags if checker == "mypy" else ["--pythonpath", sys.executable]
    command = [sys.executable, "-m", checker, *flags, "program.py"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    found = {int(line) for line in re.findall(r"program\.py:(\d+).* error", output)}
    assert found == {i + 1 for i, line in enumerate(PROGRAM.splitlines()) if "wrong" in line}, (
        output
    )


@pytest.mark.parametrize(
    ("name", "option", "hint"),
    [
        ("LSQR", "iter_lim", "called 'itmax'"),
        ("LSMR", "maxiter", "called 'itmax'"),
        ("LSMR", "show", "called 'print_level'"),
        ("LSQR", "calc_var", "called 'wantse'"),
        ("LSMR", "calc_var", "only LSQR"),
        ("LSQR", "tol", "called 'atol' or 'btol'"),
        ("LSTR", "rtol", "called 'stop_relative'"),
        ("LSDP", "itmaxx", "did you mean 'itmax'"),
    ],
)
def test_another_name_for_an_option_gets_ours(name, option, hint):
    with pytest.raises(TypeError, match=hint):
        getattr(lsqsolve, name)([1.0], 1, **PROBLEMS[name], **{option: 1})
