"""What the file systems and launchers of real clusters do, played by stand-ins."""

import errno
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.cases import NODAL, ROOT, TUBE, assert_same_bits, solve, write_case
from support.commands import command, execute, launch, python_on

import hpcipm
from hpcipm.parallel.launch import launched_as
from hpcipm.results import files
from hpcipm.simd.compiler import cache_folder


def test_a_mount_that_answers_flock_with_524_is_used_without_locks(monkeypatch):
    def flock(*_):
        raise OSError(524, "Unknown error 524")

    monkeypatch.setattr("fcntl.flock", flock)
    assert command(write_case(TUBE, NODAL)).status == 0


def test_without_fallocate_nothing_is_written_and_a_full_disk_is_still_found(monkeypatch):
    monkeypatch.setattr(files, "_allocate", lambda *_: errno.EOPNOTSUPP)
    monkeypatch.setattr(Path, "unlink", lambda _: None)
    files.reserve(Path("room"), 10**7)
    assert Path("room").stat().st_blocks == 0
    full = shutil.disk_usage(".")._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
        files.reserve(Path("room"), 10**7)


@pytest.mark.parametrize(
    ("inherited", "expected"),
    [
        ({}, (1, 0)),
        ({"PMI_SIZE": "8"}, (1, 0)),
        ({"PMI_SIZE": "2", "MPI_LOCALNRANKS": "2"}, (2, 0)),
    ],
)
def test_a_command_in_an_interactive_step_is_alone_unless_launched(
    inherited, expected, monkeypatch
):
    step = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "40000"}
    for name, value in (step | inherited).items():
        monkeypatch.setenv(name, value)
    keyboard, terminal = pty.openpty()
    found = []
    for source in (terminal, subprocess.DEVNULL):  # the step's shell, and a further srun's task
        with subprocess.Popen(["sleep", "60"], stdin=source) as task:
            monkeypatch.setenv("SLURM_TASK_PID", str(task.pid))
            found.append(launched_as())
            task.kill()
    os.close(keyboard)
    os.close(terminal)
    assert found[0] == expected
    assert found[1][0] > 1


@pytest.mark.mpirun
def test_ranks_that_know_only_their_pmix_rank_work_together():
    program = "import os, sys; os.environ.pop('OMPI_COMM_WORLD_SIZE', None)\n"
    program += "from hpcipm.cli import main; sys.exit(main())"
    assert execute([*python_on(2), "-c", program, write_case(TUBE, NODAL)]).status == 0
    assert hpcipm.read_result("case.h5").ranks == 2


@pytest.mark.mpirun
def test_pals_with_a_foreign_mpi_is_refused_unless_it_starts_one_process():
    case = write_case(TUBE, NODAL)
    assert (
        "believes that it is alone" in launch(1, case, PALS_RANKID="0", PALS_LOCAL_SIZE="4").message
    )
    assert launch(1, case, PALS_RANKID="0", PALS_LOCAL_SIZE="1").status == 0


def test_a_step_killed_after_a_clean_stop_is_requeued_and_a_crash_is_not(tmp_path):
    stop = '"$PYTHON" -m hpcipm "$CASE" --set time.walltime=00:00:00.001'
    for name, body in (
        ("srun", f"[ -e case.checkpoint.h5 ] || {stop}; exit 137"),
        ("scontrol", "echo $@"),
    ):
        Path(name).write_text(f"#!/bin/sh\n{body}\n")
        Path(name).chmod(0o755)
    site = {"PYTHON": sys.executable, "CASE": write_case(TUBE, NODAL), "SLURM_JOB_ID": "7"}
    site["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    first, second = (execute(["bash", ROOT / "jobscripts/nozzle.sbatch"], **site) for _ in "12")
    assert (first.status, "requeue 7" in first.output) == (75, True)
    assert (second.status, second.output) == (137, "")


@pytest.mark.mpirun
@pytest.mark.parametrize(
    ("output", "in_parallel"),
    [("12:30" + "a" * 220 + ".h5", True), ("12:30/a.h5", False), ("a" * 250 + "/a.h5", False)],
    ids=["odd name", "colon in the folder", "long folder"],
)
def test_paths_that_mpi_io_cannot_take(output, in_parallel):
    outcome = launch(
        2, write_case(TUBE, NODAL), "--output", output, OMPI_MCA_io="^ompio" * (":" in output)
    )
    assert outcome.status == 0
    assert ("MPI-IO" not in outcome.output) == in_parallel
    assert_same_bits(hpcipm.read_result(output), solve("case.toml"))


def test_a_sweep_over_long_values_keeps_them_apart():
    values = [f'"1 + {"0 * x + " * 20}{k}"' for k in (1, 2)]
    case = write_case(TUBE, NODAL)
    reference = solve(case).path
    outcome = command(
        "sweep", case, "initial.density=" + ",".join(values), "--reference", reference
    )
    assert outcome.status == 0, outcome.errors
    assert len(list(Path("case.sweep").glob("*.h5"))) == 2


def test_a_cache_of_another_user_is_named(monkeypatch, tmp_path):
    case = write_case(TUBE, NODAL)
    assert cache_folder() != tmp_path  # and stays as it is for this process
    monkeypatch.setenv("HPCIPM_CACHE", str(tmp_path))
    monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + 1)
    assert "belongs to another user" in " ".join(command(case).output.split())


def test_windows_gets_one_line(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    outcome = command("doctor")
    assert (outcome.status, outcome.errors.count("\n")) == (2, 1)
    assert "WSL" in outcome.message
