"""Runs the program as a user would."""

import contextlib
import io
import json
import os
import subprocess
import sys
from typing import NamedTuple

from hpcipm.cli import main

#: These go in the environment, where any MPI but their own ignores them.
MPI_OPTIONS = {
    "MPIEXEC_TIMEOUT": "280",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",  # Open MPI 4
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # Open MPI 5
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # or MPICH crawls with more ranks than cores
}


class Outcome(NamedTuple):
    status: int
    output: str
    errors: str

    @property
    def message(self):
        """The program's one error message. The launcher may add words of its own."""
        assert "Traceback" not in self.errors
        (line,) = (line for line in self.errors.splitlines() if "hpcipm: error:" in line)
        return line


def command(*arguments):
    output, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        status = main([str(argument) for argument in arguments])
    return Outcome(status, output.getvalue(), errors.getvalue())


def compared(*arguments):
    return json.loads(command("compare", *arguments, "--json").output)["density"]


def launcher(ranks):
    options = (f"{name}={value}" for name, value in MPI_OPTIONS.items())
    return ["env", *options, "mpiexec", "-n", str(ranks)]


def python_on(ranks):
    return [*launcher(ranks) * (ranks > 1), sys.executable]


def execute(words, **environment):
    done = subprocess.run(
        [str(word) for word in words],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | environment,
    )
    return Outcome(done.returncode, done.stdout, done.stderr)


def launch(ranks, *arguments, **environment):
    return execute([*python_on(ranks), "-m", "hpcipm", *arguments], **environment)
