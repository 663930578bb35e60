"""Every public name has a docstring that covers its parameters, with an example that runs."""

import doctest
import inspect
import pydoc
import re

import attrs
import pytest
from docs.manual import PUBLIC, ROOT, members_of, run_python, skip_unless_installed

import lsqsolve

DOCUMENTED = PUBLIC | {
    f"{name}.{member_name}": member
    for name, thing in PUBLIC.items()
    for member_name, member in members_of(thing).items()
}
EXAMPLES = {
    name: thing.__doc__ for name, thing in DOCUMENTED.items() if ">>>" in str(thing.__doc__)
}


def test_every_name_and_parameter_is_described():
    for name, thing in DOCUMENTED.items():
        assert thing.__doc__, name
        refers_to_namesake = "The other arguments of `lsqsolve." in thing.__doc__
        if inspect.isroutine(thing) and ".Space." not in name and not refers_to_namesake:
            described = set(re.findall(r"\w+", thing.__doc__.partition("Parameters")[2]))
            assert set(inspect.signature(thing).parameters) - {"self"} <= described, name


def test_every_function_describes_its_result():
    for name, thing in PUBLIC.items():
        if inspect.isroutine(thing) and inspect.signature(thing).return_annotation is not None:
            assert "Returns\n" in thing.__doc__, name


def test_every_name_has_an_example():
    assert [name for name in PUBLIC if name not in EXAMPLES] == []


@pytest.mark.parametrize("name", [name for name in EXAMPLES if "mpi4py" not in EXAMPLES[name]])
def test_example(name, tmp_path, monkeypatch):
    skip_unless_installed(EXAMPLES[name])
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], {}, name, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0


@pytest.mark.parametrize("name", [name for name in EXAMPLES if "mpi4py" in EXAMPLES[name]])
def test_example_under_mpi(name, tmp_path):
    skip_unless_installed(EXAMPLES[name])
    (tmp_path / "example.txt").write_text(EXAMPLES[name], "utf-8")
    done = run_python("-m", "doctest", "example.txt", folder=tmp_path, ranks=1)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_package_points_to_no_file_that_is_not_installed():
    for path in ROOT.glob("lsqsolve/**/*.py"):
        assert not re.search(r"\w\.md\b|\b(docs|benchmarks)/", path.read_text("utf-8")), path


@pytest.mark.parametrize("kind", ["LSQR", "LSMR", "LSTR", "LSRT", "LSDP"])
def test_help_leads_with_step_and_shows_no_internals(kind):
    solver = getattr(lsqsolve, kind)
    assert "`step`" in solver.__doc__.partition("\n")[0]
    assert not re.search("attrs|_stepper|_OPTIONS", pydoc.plain(pydoc.render_doc(solver)))


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if attrs.has(thing)])
def test_help_of_a_record_shows_its_members_and_nothing_of_attrs(name):
    text = pydoc.plain(pydoc.render_doc(PUBLIC[name]))
    assert "attrs" not in text
    assert all(f"|  {member}" in text for member in members_of(PUBLIC[name]))


def test_help_of_a_fit_shows_nothing_of_attrs():
    result = lsqsolve.nls(lambda x: x - 1, [0.0])
    for thing in (result, result.info):
        assert "attrs" not in pydoc.render_doc(type(thing))


def test_the_common_keywords_come_first_and_the_rest_in_groups():
    common, _, rest = lsqsolve.lsqr.__doc__.partition("When to stop:\n")
    described = re.findall(r"^ *(\w+) : ", common + rest, re.M)
    assert described == list(inspect.signature(lsqsolve.lsqr).parameters)
    assert described[:4] == ["A", "b", "damp", "weights"]
    assert common.count(" : ") <= 10
