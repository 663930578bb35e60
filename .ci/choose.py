"""Print the requirements or the tests that a job of .ci/jobs needs. Run it in a checkout."""

import re
import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree


def project() -> dict:
    return tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]


def floors() -> list[str]:
    """What the tests require, with every lower bound made exact."""
    required = project()["dependencies"] + project()["optional-dependencies"]["test"]
    return [requirement.replace(">=", "==") for requirement in required]


def skipped(report: str) -> list[str]:
    """The tests, or whole modules, that a JUnit report shows as skipped."""
    found = []
    for case in ElementTree.parse(report).iterfind(".//testcase[skipped]"):
        module, name = case.attrib["classname"], case.attrib["name"]
        path = f"{(module or name).replace('.', '/')}.py"
        # Without its parameters, which may depend on what is installed.
        found.append(f"{path}::{name.partition('[')[0]}" if module else path)
    return list(dict.fromkeys(found))


def uses_mpi(test: str) -> bool:
    return not {"mpi", "ranks"}.isdisjoint(re.split(r"\W|_", test))


match sys.argv[1:]:
    case ["floors"]:
        lines = floors()
    case ["extras"]:
        lines = [",".join(project()["optional-dependencies"])]
    case ["skipped", report]:
        lines = [test for test in skipped(report) if not uses_mpi(test)]
    case ["skipped-mpi", report]:
        lines = [test for test in skipped(report) if uses_mpi(test)]
    case _:
        sys.exit("usage: choose.py floors | extras | skipped REPORT | skipped-mpi REPORT")
print("\n".join(lines))
