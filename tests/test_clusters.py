"""What the file systems and launchers of real clusters do, played by stand-ins."""

import errno
import json
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.cases import ROOT, TUBE, assert_same_bits, solve, write_case
from support.commands import command, execute, launch, python_on

import hpcipm
from hpcipm.parallel.launch import launched_as
from hpcipm.results import files
from hpcipm.results.checksums import slab_sum
from hpcipm.setup.memory import MAX_CELLS
from hpcipm.setup.pieces import deal, pieces_per_rank, run_length
from hpcipm.simd.compiler import cache_folder

NODAL = {"method.name": "collocation", "output.probes.p": [0.5], "output.history": 1}
CHECKPOINT = Path("case.checkpoint.h5")


def stop_at(*steps):
    case = write_case(TUBE, NODAL)
    for step in steps:
        assert command(case, "--resume", "--set", f"time.max_steps={step}").status == 75
    return case


def overwrite(offset, content):
    with CHECKPOINT.open("r+b") as file:
        file.seek(offset)
        file.write(content)


def test_a_checksum_adds_up_over_any_slabs_and_sees_order():
    rows = np.random.default_rng(1).normal(size=(9000, 3))
    whole = slab_sum(rows, 0) % 2**64
    for cut in (0, 1, 5461, 9000):
        assert (slab_sum(rows[:cut], 0) + slab_sum(rows[cut:], cut)) % 2**64 == whole
    for other in (rows[::-1], -rows, 0 * rows):
        assert slab_sum(other, 0) % 2**64 != whole


def test_one_wrong_bit_in_any_array_is_refused_by_name():
    case, places = stop_at(3), {}
    whole = CHECKPOINT.read_bytes()
    with h5py.File(CHECKPOINT) as file:
        file.visititems(
            lambda name, item: places.update(
                {name: item.id.get_offset()} if "shape" in dir(item) else {}
            )
        )
    assert {"restart/cells/flows", "units/speed", "probes/p/density/history/mean"} < set(places)
    for name, offset in places.items():
        if offset:
            overwrite(offset, bytes([whole[offset] ^ 1]))
            outcome = command(case, "--resume")
            assert outcome.status == 2
            assert f"{CHECKPOINT} is damaged" in outcome.message
            assert name in outcome.message or name == "checksums"
            overwrite(0, whole)


@pytest.mark.parametrize("harm", ["time", "array", "table", "length"])
def test_a_damaged_checkpoint_points_to_the_one_before(harm):
    case = stop_at(3, 6)
    with h5py.File(CHECKPOINT, "r+") as file:
        if harm == "time":
            file.attrs["time"] = 0.0
        elif harm != "length":
            del file["checksums" if harm == "table" else "restart/changes"]
    if harm == "length":
        os.truncate(CHECKPOINT, 9000)
    outcome = command(case, "--resume")
    assert outcome.status == 2
    assert f"copy {Path.cwd() / 'case.previous.h5'} to {CHECKPOINT.absolute()}" in outcome.message
    shutil.copy("case.previous.h5", CHECKPOINT)
    assert "at step 3" in command(case, "--resume").output
    assert not Path("case.previous.h5").exists()
    assert_same_bits(hpcipm.read_result("case.h5"), solve(case, output="whole.h5"))


def test_a_damaged_earlier_state_is_not_recommended():
    case = stop_at(3, 6)
    for path in (CHECKPOINT, "case.previous.h5"):
        os.truncate(path, 9000)
    assert "no earlier state" in command(case, "--resume").message


LOG_SYNCS = """
import os, sys
from mpi4py import MPI
from hpcipm.cli import main
def logged(word, call):
    def wrapper(*arguments):
        call(*arguments)
        with open("calls.log", "a") as log:
            log.write(f"{word}{MPI.COMM_WORLD.rank} ")
    return wrapper
from hpcipm.results import writer
writer.sync, writer.Path.replace = logged("sync", writer.sync), logged("name", os.replace)
sys.exit(main())
"""


@pytest.mark.mpirun
def test_all_ranks_sync_before_the_rename_and_give_the_checksums_of_one():
    case, tables = stop_at(3), []
    CHECKPOINT.rename("alone.h5")
    execute([*python_on(3), "-c", LOG_SYNCS, case, "--set", "time.max_steps=3"])
    before_the_rename = Path("calls.log").read_text().split("name0")[0]
    assert set(before_the_rename.split()) == {"sync0", "sync1", "sync2"}
    for path in ("alone.h5", CHECKPOINT):
        with h5py.File(path) as file:
            tables.append(json.loads(file["checksums"][()])["arrays"])
            flows = file["restart/cells/flows"].id
            end = flows.get_offset() + flows.get_storage_size()
    assert tables[0] == tables[1]

    overwrite(end - 4096, bytes(4096))  # in the last rank's slab
    outcome = launch(2, case, "--resume")
    assert outcome.status == 2
    assert "restart/cells/flows does not match" in outcome.message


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
        ("srun", f"[ -e {CHECKPOINT} ] || {stop}; exit 137"),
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


@pytest.mark.parametrize("ranks", [2, 7, 64])
@pytest.mark.parametrize("extents", [[1.0], [3.0, 1.0], [1.0, 2.0, 1.5]])
def test_pieces_share_any_wave_evenly(extents, ranks):
    generator, dimension = np.random.default_rng(5), len(extents)
    points = generator.uniform(size=(200_000, dimension)) ** 1.3 * extents  # a graded mesh
    owners = deal(points, np.ones(len(points)), 48 * ranks, ranks)
    assert np.ptp(np.bincount(owners, minlength=ranks)) <= 48  # one point for each piece
    directions = [*np.eye(dimension), *generator.normal(size=(3, dimension))]
    arrivals = [points @ direction for direction in directions]
    for arrival in (*arrivals, np.linalg.norm(points - 0.5, axis=1)):
        reached = np.bincount(owners[arrival < np.quantile(arrival, 0.4)], minlength=ranks)
        assert reached.max() < 1.3 * reached.mean()  # compact parts give 2 or 2.5


@pytest.mark.parametrize(("length", "joined"), [(6.0, True), (1.5, False)])
def test_in_a_duct_the_pieces_join_up_to_strips_that_share_a_cross_front(length, joined):
    points = np.random.default_rng(7).uniform(size=(40_000, 2))
    width = 1 - 0.6 * np.sin(np.pi * points[:, 0]) * joined
    owners = deal(
        np.stack([length * points[:, 0], width * points[:, 1]], 1), np.ones(40_000), 160, 4, True
    )
    assert (np.mean(owners == (4 * points[:, 1]).astype(int)) > 0.9) == joined
    reached = np.bincount(owners[points[:, 0] < 0.3])
    assert reached.max() < 1.1 * reached.mean()


@pytest.mark.parametrize("ranks", [2, 64, 1024, 16384])
def test_the_table_that_every_rank_holds_is_small_for_the_largest_mesh(ranks):
    runs = MAX_CELLS // run_length(MAX_CELLS, ranks, 3)
    assert 8 * ranks * pieces_per_rank(MAX_CELLS, ranks, 3) <= runs <= 2**20


def test_pieces_follow_the_weights():
    points = np.random.default_rng(6).uniform(size=(50_000, 2))
    weights = np.where(np.hypot(*points.T) < 0.2, 100.0, 1.0)
    shares = np.bincount(deal(points, weights, 40, 5), weights)
    np.testing.assert_allclose(shares, weights.sum() / 5, rtol=0.02)
