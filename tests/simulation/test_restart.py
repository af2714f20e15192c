"""Stops, checkpoints and failures on one process."""

import errno
import os
import random
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support.cases import BOX, ERFC, TUBE, assert_same_bits, solve, write_case
from support.commands import command, launch

import hpcipm
from benchmarks.problems.squares import square, write_su2
from hpcipm.results.files import OutputFiles

MONITORED = ERFC | {
    "output": {"every": 0.03, "probes": {"p": [0.6]}, "forces": ["left"], "history": 2}
}
LONG = ERFC | {"mesh.cells": 3000, "time.end": 0.2}


def start(case, *arguments):
    """A run in another process, once it has begun to step."""
    job = subprocess.Popen(
        [sys.executable, "-m", "hpcipm", case, *arguments], stdout=subprocess.PIPE, text=True
    )
    next(line for line in job.stdout if "%  step" in line)
    return job


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_a_run_in_pieces_equals_an_unbroken_one(method, order):
    settings = MONITORED | {"method.name": method, "scheme.order": order}
    for steps in (0, 3, 4, 11):
        piece = solve(TUBE, settings | {"time.max_steps": steps}, resume=True)
        assert (piece.status, piece.step, Path("case.h5").exists()) == ("stopped", steps, False)
    assert_same_bits(solve(TUBE, settings, resume=True), solve(TUBE, settings, output="whole.h5"))
    assert not Path("case.checkpoint.h5").exists()
    assert Path("case.xdmf").read_text() == Path("whole.xdmf").read_text().replace("whole", "case")


@pytest.mark.parametrize("order", [1, 2])
def test_freeing_memory_for_the_output_changes_no_bit(order, monkeypatch):
    roomy = solve(TUBE, MONITORED | {"scheme.order": order})
    monkeypatch.setattr("hpcipm.scheme.cells.state._WORTH_FREEING", 0)
    assert_same_bits(solve(TUBE, MONITORED | {"scheme.order": order}), roomy)


def test_a_snapshot_serves_as_a_checkpoint_and_a_failure_does_not():
    whole = solve(TUBE, MONITORED, output="whole.h5")
    shutil.copy("whole.snapshot0001.h5", "case.checkpoint.h5")
    assert_same_bits(solve(TUBE, MONITORED, resume=True), whole)

    with pytest.raises(hpcipm.ComputationError):
        solve(TUBE, {"time": {"end": 9, "step": 0.09}})
    shutil.copy("case.failed.h5", "case.checkpoint.h5")
    with pytest.raises(hpcipm.InputError, match="failed run"):
        solve(TUBE, resume=True)


@pytest.mark.parametrize("solver", ["explicit", "implicit"])
def test_a_steady_run_in_pieces_equals_an_unbroken_one(solver):
    steady = ERFC | {
        "time.solver": solver,
        "time.steady": 1e-8,
        "mesh.cells": 8,
        "initial.velocity": 3,
        "boundary.right": "extrapolate",
    }
    steady |= {"initial.density": "1 + 0.1 * xi + x", "initial.pressure": 1}
    whole = solve(TUBE, steady, output="whole.h5")
    for steps in (2, whole.step - 4):
        solve(TUBE, steady | {"time.max_steps": steps}, resume=True)
    assert_same_bits(solve(TUBE, steady, resume=True), whole)


def test_a_finished_result_continues_to_a_later_end_or_has_nothing_to_do():
    case = write_case(TUBE, {"output.every": 0.05})
    command(case, "--set", "time.end=0.05")
    assert "Resuming" in command(case, "--resume").output
    assert "nothing to do" in command(case, "--resume").output
    assert "scheme.order" in command(case, "--resume", "--set", "scheme.order=2").message
    assert_same_bits(hpcipm.read_result("case.h5"), solve(case, output="whole.h5"))


def test_a_resumed_run_may_ask_for_other_output():
    solve(TUBE, MONITORED | {"time.max_steps": 6})
    result = solve(
        TUBE, MONITORED | {"output.quantiles": [0.5], "output.probes.p": [0.1]}, resume=True
    )
    assert result["probes/p/density/history/step"][0] == 6
    assert result["forces/left/history/step"][0] == 0
    references = re.findall(r">(case.*h5):(.*)<", Path("case.xdmf").read_text())
    assert ("case.h5", "/quantile/0.5/mach") in references
    assert all(name in hpcipm.read_result(file) for file, name in references)


def test_a_checkpoint_is_discarded_only_on_request():
    case = write_case(TUBE)
    command(case)
    finished = Path("case.h5").read_bytes()
    assert command(case, "--set", "time.max_steps=2").status == 75
    assert Path("case.h5").read_bytes() == finished
    assert "--overwrite" in command(case).message
    assert command(case, "--overwrite").status == 0


@pytest.mark.parametrize(
    ("setting", "difference"),
    [
        ("mesh.cells=61", "the mesh (60 cells there, 61 here)"),
        ("mesh.interval=[0, 2]", "the mesh"),
        ("equations.gamma=1.3", "equations.gamma (1.4 there, 1.3 here)"),
        ("method.degree=4", "method.degree (5 there, 4 here)"),
        ("method.name=collocation", "method.name"),
        ("random.xi.elements=2", "random.xi.elements"),
        ("constants.left=x < xi", "constants.left"),
        ("time.end=0.001", "past time.end"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused(setting, difference):
    command(write_case(TUBE), "--set", "time.max_steps=2")
    outcome = command("case.toml", "--resume", "--set", setting)
    assert outcome.status == 2
    assert difference in outcome.message
    assert hpcipm.read_result("case.checkpoint.h5").step == 2


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
@pytest.mark.slow
def test_a_signal_stops_a_run_cleanly(number):
    job = start(write_case(TUBE, LONG | {"time.end": 100}))
    job.send_signal(number)
    assert f"received {number.name}" in job.communicate(timeout=60)[0]
    assert job.returncode == 75
    assert hpcipm.read_result("case.checkpoint.h5").status == "stopped"


@pytest.mark.slow
def test_the_wall_time_comes_from_the_case_or_from_slurm():
    case = write_case(TUBE, LONG | {"time.end": 100})
    assert command(case, "--set", "time.walltime=00:00:00.2").status == 75
    outcome = launch(1, case, "--resume", SLURM_JOB_END_TIME=str(int(time.time()) + 8))
    assert (outcome.status, "wall time" in outcome.output) == (75, True)


@pytest.mark.slow
def test_twenty_kills_harm_no_file_and_no_bit():
    case = write_case(TUBE, LONG | {"output.checkpoint": "00:00:00", "output.every": 0.05})
    generator, inside_a_write = random.Random(3), 0
    for kill in range(20):
        job = start(case, "--resume")
        seen, checkpoint = set(), Path("case.checkpoint.h5")
        while len(seen) < 3:  # so that the run gets on between kills
            seen.add(checkpoint.exists() and checkpoint.stat().st_mtime_ns)
            assert job.poll() is None
            time.sleep(0.002)
        time.sleep(generator.uniform(0, 0.05))
        while kill % 2 and not any(Path().glob("*.partial")):
            assert job.poll() is None
        job.kill()
        job.communicate()
        inside_a_write += any(Path().glob("*.partial"))
        for path in Path().glob("*.h5"):
            assert np.isfinite(hpcipm.read_result(path)["restart/cells/coefficients"]).all()
    assert inside_a_write >= 3
    assert hpcipm.read_result("case.checkpoint.h5").step > 0
    calm = {"output.checkpoint": "01:00:00"}
    assert_same_bits(solve(case, calm, resume=True), solve(case, calm, output="whole.h5"))
    assert not any(Path().glob("*.partial"))


def test_a_second_run_on_one_output_is_refused():
    with OutputFiles(Path("case.h5")).claim():
        outcome = launch(1, write_case(TUBE))
    assert outcome.status == 2
    assert "Another run is writing" in outcome.message


@pytest.mark.parametrize("word", ["check", "run"])
@pytest.mark.parametrize(("name", "complaint"), [("a.vtu", "End it in .h5"), ("a", "is a folder")])
def test_check_and_run_refuse_the_same_output_names(word, name, complaint):
    Path("a").mkdir()
    outcome = command(word, write_case(TUBE, {"output.file": name}))
    assert (outcome.status, outcome.output) == (2, "")
    assert complaint in outcome.message


def test_a_folder_that_cannot_be_written_is_found_before_the_first_step():
    outcome = command(write_case(TUBE), "--output", "case.toml/a.h5")
    assert (outcome.status, outcome.output) == (2, "")
    assert "Cannot write case.toml/a.h5" in outcome.message


def test_running_out_of_room_harms_no_earlier_file():
    command(write_case(TUBE))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        outcome = command("case.toml")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert outcome.status == 1
    assert os.strerror(errno.EFBIG) in outcome.message
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("method", ["ipm", "collocation"])
def test_a_failure_names_its_cell_and_keeps_the_last_good_state(method, order):
    write_su2(square(6))
    unstable = {"time.step": 0.06, "time.end": 9, "method.name": method, "scheme.order": order}
    outcome = command(write_case(BOX, unstable))
    assert outcome.status == 1
    assert not Path("case.h5").exists()
    good = hpcipm.read_result("case.failed.h5")
    cell = int(outcome.message.split("In cell ")[1].split()[0])
    for part in (
        f"step {good.step + 1},",
        f"({good.centroids[cell, 0]:.6g}, ",
        "negative",
        "CFL number",
    ):
        assert part in outcome.message
    assert good.status == "failed"
    stopped = solve(BOX, unstable | {"time.max_steps": good.step})
    # IPM goes back to the last ansatz, which has the moments to the dual solve's tolerance.
    np.testing.assert_allclose(good.moments, stopped.moments, atol=1e-7 * (method == "ipm"))
    assert good.mean["pressure"].min() > 0
