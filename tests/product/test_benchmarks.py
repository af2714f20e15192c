"""The benchmarks still fit the package, and share only `benchmarks.problems` with the tests."""

import ast
import sys

from support.cases import ROOT
from support.commands import execute


def imports(folder):
    """The full names of all that the files in this folder import."""
    names = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return names


def test_the_benchmarks_import_nothing_of_the_tests():
    ours = {"tests", *(path.name for path in (ROOT / "tests").iterdir())}
    ours -= sys.stdlib_module_names
    assert not {name.split(".")[0] for name in imports("benchmarks")} & ours


def test_the_tests_and_the_problems_import_no_study():
    names = [name.split(".") for name in imports("tests") | imports("benchmarks/problems")]
    assert {name[1] for name in names if name[0] == "benchmarks"} == {"problems"}


def test_every_study_can_be_imported():
    """In a process of its own, since a study turns the package's notes off."""
    studies = ", ".join(f"benchmarks.{path.stem}" for path in ROOT.glob("benchmarks/[!_]*.py"))
    outcome = execute([sys.executable, "-c", f"import {studies}"], PYTHONPATH=str(ROOT))
    assert outcome.status == 0, outcome.errors
