"""The manual's examples run, and its reference is in step with the code."""

import csv
import os
import re
import sys
from pathlib import Path

import pytest
from support.cases import ROOT
from support.commands import MPI_OPTIONS, execute
from support.schema import case_keys

import hpcipm
from hpcipm.case.expressions import FUNCTIONS
from hpcipm.case.schema import keys_of

DOCS = ROOT / "docs"
REFERENCE = (DOCS / "case-file.md").read_text()
SECTIONS = dict(re.findall(r"## `\[(\w+)[^\n]*\n(.*?)(?=\n## |\Z)", REFERENCE, re.DOTALL))


def follow(page):
    """Saves the page's files, and runs its commands."""
    text = (DOCS / page).read_text()
    blocks = list(re.finditer(r"```(\w+)\n(.*?)```", text, re.DOTALL))
    assert blocks
    environment = MPI_OPTIONS | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for start, block in zip([0, *(each.end() for each in blocks)], blocks, strict=False):
        language, code = block.groups()
        if names := re.findall(r"Save this\sas `(\S+)`", text[start : block.start()]):
            Path(names[-1]).write_text(code)
        else:
            runner = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}[language]
            outcome = execute([*runner, code], **environment)
            assert outcome.status == 0, code + outcome.errors


@pytest.mark.parametrize(
    "page",
    ["command-line.md", "python.md", pytest.param("own-equations.md", marks=pytest.mark.study)],
)
@pytest.mark.slow
def test_the_examples_run_as_written(page):
    follow(page)


@pytest.mark.study
@pytest.mark.parametrize(
    ("page", "table"),
    [
        pytest.param("tutorial.md", "foil.numbers.csv", marks=pytest.mark.mpirun),
        ("tutorial-nozzle.md", "motor.numbers.csv"),
    ],
)
def test_a_tutorial_ends_with_the_numbers_that_it_shows(page, table):
    """Another version of Gmsh makes another mesh."""
    follow(page)
    rows = csv.reader(Path(table).read_text().splitlines())
    found = {(name, statistic): value for name, statistic, value in rows}
    name, *shown = re.search(r"(?m)^ +(\w+) +(\S+) ± ([\d.]+)", (DOCS / page).read_text()).groups()
    for statistic, value in zip(("mean", "std"), shown, strict=True):
        assert float(found[name, statistic]) == pytest.approx(float(value), rel=0.03)


def test_the_case_reference_lists_exactly_the_keys_there_are():
    assert list(SECTIONS) == list(case_keys())
    for table, words in case_keys().items():
        assert words <= set(re.findall(r"`([\w-]+)`", SECTIONS[table])), table
        first_column = "".join(re.findall(r"(?m)^\| (`.*?) \|", SECTIONS[table]))
        assert set(re.findall(r"`(\w+)`", first_column)) <= words, table
    assert all(f"`{name}" in SECTIONS["initial"] for name in FUNCTIONS)


@pytest.mark.parametrize("table", ["method", "filter", "scheme", "time", "output", "parallel"])
def test_the_case_reference_has_the_right_defaults(table):
    for key, entry in keys_of(keys_of(hpcipm.Case)[table].type).items():
        if isinstance(entry.default, str | int | float):
            stated = re.search(rf"\| `{key}` \| (.*?) \|", SECTIONS[table])[1].strip('`"')
            assert stated == str(entry.default).lower() or float(stated) == entry.default


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *DOCS.glob("*.md")):
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / (target or page.name)
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", path.read_text().lower())
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], (
                    page.name,
                    anchor,
                )
