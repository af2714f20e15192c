"""A plain pip install, outside the checkout and without MPI or PETSc."""

import shutil
import sys
from pathlib import Path

import pytest
from support.cases import ROOT
from support.commands import execute, launcher


def succeed(*words, **environment):
    outcome = execute(words, PYTHONPATH="", **environment)
    assert outcome.status == 0, outcome.output + outcome.errors
    return outcome.output


@pytest.mark.slow
def test_the_wheel_installs_without_compiling_and_runs_the_nozzle():
    unwanted = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "*.h5")
    shutil.copytree(ROOT, "source", symlinks=True, ignore=unwanted)
    succeed(sys.executable, "-m", "build", "--outdir", "dist", "source")
    shutil.rmtree("source")
    succeed(sys.executable, "-m", "venv", "clean")
    succeed(
        "clean/bin/pip",
        "install",
        "--only-binary",
        ":all:",
        "--no-compile",
        *Path("dist").glob("*.whl"),
    )

    program = "clean/bin/hpcipm"
    assert "one process only" in succeed(program, "doctor")
    succeed(program, "example", "nozzle")
    assert "Finished" in succeed(program, "nozzle.toml", "--set", "time.end=0.1")
    assert "nozzle.png" in succeed(program, "plot", "nozzle.h5")
    for name in ("rocket", "wing"):
        succeed(program, "example", name)
        assert "valid" in succeed(program, "check", f"{name}.toml")

    launched = execute([*launcher(3), program, "nozzle.toml"])
    assert launched.status == 2
    assert "hpcipm[parallel]" in launched.message
