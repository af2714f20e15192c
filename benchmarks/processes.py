"""Runs a case in a process of its own, with this code or with the last release."""

import functools
import io
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import time
import tomllib
from pathlib import Path
from typing import NamedTuple

import tomli_w

import hpcipm
from benchmarks.common import NOZZLE, ROOT, SCRATCH, Settings
from hpcipm.case.overrides import with_overrides

LAST_RELEASE = "253a14b"


@functools.cache
def release(commit: str = LAST_RELEASE) -> Path:
    """Unpacked from git. It needs meshio, which the tests' extra brings."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(SCRATCH / commit)
    return SCRATCH / commit


class Outcome(NamedTuple):
    result: hpcipm.Result  # until the next run overwrites it
    report: str  # on one line
    seconds: float  # of the whole process

    def phase(self, name: str) -> float:
        """Its seconds, from the summary."""
        return float(re.findall(rf"{name} ([\d.]+) s", self.report)[-1])


def _command(source: Path, settings: Settings) -> list[str]:
    """The case gets no defaults written out, so that the release knows all its keys."""
    tables = tomllib.loads(source.read_text())
    if "file" in tables["mesh"]:
        tables["mesh"]["file"] = str(source.parent / tables["mesh"]["file"])
    case = SCRATCH / "process.toml"
    case.write_text(tomli_w.dumps(with_overrides(tables, settings)))
    return [sys.executable, "-m", "hpcipm", str(case), "--overwrite"]


def launcher(ranks: int) -> list[str]:
    return ["mpirun", "--timeout", "3600", "--oversubscribe", "-n", str(ranks)] * (ranks > 1)


def run(settings: Settings, source: Path = NOZZLE, code: Path = ROOT, ranks: int = 1) -> Outcome:
    words, began = [*launcher(ranks), *_command(source, settings)], time.perf_counter()
    report = subprocess.check_output(words, cwd=code, text=True, env=dict(os.environ))
    seconds = time.perf_counter() - began
    return Outcome(hpcipm.read_result(SCRATCH / "process.h5"), " ".join(report.split()), seconds)


def cost(settings: Settings, source: Path) -> tuple[float, int]:
    """The seconds and the peak bytes of a whole process."""
    words, began = _command(source, settings), time.perf_counter()
    job = subprocess.Popen(words, cwd=ROOT, stdout=subprocess.DEVNULL, env=dict(os.environ))
    _, status, usage = os.wait4(job.pid, 0)
    job.returncode = os.waitstatus_to_exitcode(status)
    if job.returncode not in (0, 75):
        raise SystemExit(f"{source} has failed.")
    return time.perf_counter() - began, 1024 * usage.ru_maxrss


def two_at_once(settings: Settings, source: Path = NOZZLE) -> float:
    """The seconds until two separate jobs have both ended."""
    words, began = _command(source, settings), time.perf_counter()
    jobs = [
        subprocess.Popen(
            [*words, "--output", str(SCRATCH / f"job{k}.h5")],
            cwd=ROOT,
            stdout=subprocess.DEVNULL,
            env=dict(os.environ),
        )
        for k in range(2)
    ]
    if any([job.wait() for job in jobs]):  # noqa: C419 - both must end
        raise SystemExit(f"{source} has failed.")
    return time.perf_counter() - began


def side_by_side(settings: Settings) -> float:
    """The mean seconds of the time loops of two separate jobs that run at once."""
    two_at_once(settings)
    return sum(hpcipm.read_result(SCRATCH / f"job{k}.h5").loop_seconds for k in range(2)) / 2


def to_first_step(code: Path = ROOT, cold: bool = False) -> float:
    """Seconds from the start of the nozzle's process."""
    with tempfile.TemporaryDirectory() as cache:
        words, began = _command(NOZZLE, {"time.end": 0.001}), time.perf_counter()
        environment = os.environ | ({"HPCIPM_CACHE": cache} if cold else {})
        with subprocess.Popen(
            words, cwd=code, stdout=subprocess.PIPE, text=True, env=environment
        ) as job:
            next(line for line in job.stdout or () if "%  step" in line)
            seconds = time.perf_counter() - began
            job.communicate()
    return seconds
