"""The set-up script, with a talkative stand-in for apt."""

import os
import shutil
from pathlib import Path

from support.cases import ROOT
from support.commands import execute


def set_up(apt):
    Path(".ci").mkdir()
    shutil.copy(ROOT / ".ci" / "setup", ".ci")
    for name, script in {"apt-get": apt, "dpkg-query": "exit 1", "sudo": 'exec "$@"'}.items():
        Path(name).write_text(f"#!/bin/sh\n{script}\n")
        Path(name).chmod(0o755)
    path = f"{Path.cwd()}:{os.environ['PATH']}"
    return execute(["bash", ".ci/setup", "--apt", "gmsh"], PATH=path)


def test_what_apt_prints_goes_to_the_log():
    outcome = set_up('seq -f "Unpacking %g" 300; echo "a warning" >&2')
    assert (outcome.status, outcome.errors) == (0, "")
    assert len(outcome.output.splitlines()) <= 2
    assert "gmsh" in outcome.output
    assert Path("setup.log").read_text().count("Unpacking") == 600


def test_a_failure_ends_the_set_up_and_shows_the_log():
    outcome = set_up('echo "apt-get $1"; [ "$1" != update ] || { echo "E: No network"; exit 100; }')
    assert outcome.status == 100
    assert "E: No network" in outcome.errors
    assert "setup.log" in outcome.errors
    assert "apt-get install" not in Path("setup.log").read_text()
