"""The shipped job scripts on a real SLURM. `make test-slurm` provides one."""

import contextlib
import os
import pty
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

from support.cases import ROOT, TUBE, assert_same_bits, solve, write_case
from support.commands import command, execute

import hpcipm

SHORT = ["--set", "time.end=0.1"]


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, log()
        time.sleep(0.2)


def log():
    return "".join(path.read_text() for path in sorted(Path().glob("slurm-*.out")))


def submit(script, *arguments, options=()):
    shutil.copy(ROOT / "nozzle.toml", ".")
    shutil.copytree(ROOT / "meshes", "meshes")
    words = [
        "sbatch",
        "--parsable",
        "--ntasks=2",
        *options,
        ROOT / "jobscripts" / script,
        *arguments,
    ]
    outcome = execute(words, PYTHON=sys.executable)
    assert outcome.status == 0, outcome.errors
    return outcome.output.strip()


def wait_until_idle():
    wait_for(lambda: not execute(["squeue", "--noheader"]).output.strip())


def test_a_signalled_job_requeues_resumes_and_ends_with_the_right_result():
    job = submit("nozzle.sbatch")
    wait_for(lambda: "%  step" in log())
    time.sleep(1)
    assert execute(["scancel", "--signal=USR1", job]).status == 0
    wait_until_idle()
    assert re.search(r"received SIGUSR1.*Requeueing.*Resuming from.*Finished", log(), re.DOTALL), (
        log()
    )
    result = hpcipm.read_result("nozzle.h5")
    assert result.ranks == 2
    assert_same_bits(result, solve("nozzle.toml"))


def test_a_job_that_reached_max_steps_is_not_requeued():
    submit("nozzle.sbatch", "--set", "time.max_steps=5")
    wait_until_idle()
    assert "max_steps is reached" in log()
    assert "Requeueing" not in log()


def test_the_array_leaves_results_that_sweep_takes_up():
    submit("filter-sweep.sbatch", *SHORT, options=["--array=0-1"])
    wait_until_idle()
    solve("nozzle.toml", {"time.end": 0.1, "method.name": "collocation"})
    outcome = command(
        "sweep", "nozzle.toml", "filter.strength=0.1,0.3", "--reference", "case.h5", *SHORT
    )
    assert outcome.output.count("already done") == 2, log()


def test_the_scaling_study_prints_its_table():
    submit("scaling.sbatch", *SHORT)
    wait_until_idle()
    assert re.search(r"efficiency\n +1 .*100%\n +2 ", log()), log()


def test_status_75_under_pmi2_lets_the_other_ranks_finish():
    script = "if [ $PMI_RANK = 0 ]; then sleep 2; echo finished; fi; exit 75"
    options = ["--mpi=pmi2", "--kill-on-bad-exit=0", "--wait=0", "--ntasks=2"]
    outcome = execute(["srun", *options, "sh", "-c", script])
    assert (outcome.status, outcome.output) == (75, "finished\n")


def test_an_interactive_step_runs_one_process_or_launches_several():
    run = f"{sys.executable} -m hpcipm {write_case(TUBE)} --output"
    keyboard, terminal = pty.openpty()
    words = ["srun", "--mpi=pmix", "--ntasks=2", "--pty", "bash", "--norc"]
    # srun drops --pty unless its output is a terminal too.
    shell = subprocess.Popen(words, stdin=terminal, stdout=terminal)
    os.close(terminal)
    os.read(keyboard, 4096)  # the prompt
    os.write(keyboard, f"{run} 1.h5; srun --overlap --mpi=pmix -n 2 {run} 2.h5; exit\n".encode())
    with contextlib.suppress(OSError):  # which is how a terminal ends
        while shown := os.read(keyboard, 4096):
            print(shown.decode(errors="replace"), end="")
    assert shell.wait(timeout=200) == 0
    assert [hpcipm.read_result(f"{ranks}.h5").ranks for ranks in (1, 2)] == [1, 2]
