"""The code is laid out as docs/architecture.md says."""

import ast
import re

import pytest
from docs.manual import ROOT

PAGE = (ROOT / "docs/architecture.md").read_text("utf-8")
PACKAGE = ROOT / "lsqsolve"
SOURCES = {path: ast.parse(path.read_text("utf-8")) for path in sorted(PACKAGE.rglob("*.py"))}

# The imports that point up the table, which the page explains.
UPWARD = {
    ("storage", "lsqsolve.solvers._declaring"),
    ("spaces", "lsqsolve.backends"),
    ("backends", "lsqsolve.operators._layout"),
    ("backends", "lsqsolve.operators._operator"),
}


def section(title):
    return PAGE.partition(f"\n## {title}\n")[2].partition("\n## ")[0]


def rows_of_the_packages():
    places = re.findall(r"^\| (`.*?) \|", section("The packages"), re.MULTILINE)
    return {
        name: row for row, cell in enumerate(places) for name in re.findall(r"`(\w+)[/.]", cell)
    }


def imports_of(node):
    """The modules that are imported at run time, at once or later."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield node.module
    elif not (isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")):
        for child in ast.iter_child_nodes(node):
            yield from imports_of(child)


def place_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def test_every_package_is_in_the_table():
    places = {place_of(path) for path in SOURCES}
    assert {place for place in places if place[0] != "_"} == set(rows_of_the_packages())


def test_imports_point_down_the_table():
    rows, upward = rows_of_the_packages(), set()
    for path, tree in SOURCES.items():
        place = place_of(path)
        for module in imports_of(tree):
            package, _, other = ".".join(module.split(".")[:2]).partition(".")
            is_between_rows = package == "lsqsolve" and place != other and {place, other} <= {*rows}
            if is_between_rows and rows[other] <= rows[place]:
                upward.add((place, module))
    assert upward == UPWARD


@pytest.mark.parametrize("library", ["torch", "jax", "cupy"])
def test_only_its_backend_imports_an_array_library(library):
    for path, tree in SOURCES.items():
        if library in {module.partition(".")[0] for module in imports_of(tree)}:
            assert path.parent == PACKAGE / "backends" / library


def test_each_equation_is_where_the_page_says():
    places = re.findall(r"`(\S+\.py)`: (.*) \|", section("From the papers to the code"))
    assert len(places) > 10
    for file, names in places:
        definitions = ast.walk(SOURCES[PACKAGE / file])
        defined = {node.name for node in definitions if isinstance(node, ast.FunctionDef)}
        assert set(re.findall(r"`(\w+)`", names)) <= defined
