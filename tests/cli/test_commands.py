"""sweep and check, and what plot says of a missing result."""

import csv
from pathlib import Path

from support.cases import BOX, TUBE, UNGUARDED, solve, write_case
from support.commands import command, compared

from benchmarks.problems.squares import square, write_su2


def test_a_sweep_skips_what_is_done_unless_the_case_has_changed():
    sweep = ["sweep", write_case(TUBE), "--exact"]
    assert command(*sweep, "mesh.cells=30,60").status == 0
    assert command(*sweep, "mesh.cells=30,60,120").output.count("already done") == 2
    with Path("case.sweep/mesh.cells.csv").open() as file:
        errors = [
            float(row["l1_mean"]) for row in csv.DictReader(file) if row["quantity"] == "density"
        ]
    assert errors[0] > errors[1] > errors[2]
    assert errors[1] == compared("case.sweep/mesh.cells=60.h5", "--exact")["l1_mean"]
    assert Path("case.sweep/mesh.cells.png").exists()
    assert "already done" not in command(*sweep, "mesh.cells=30", "--set", "time.end=0.05").output


def test_a_sweep_goes_on_past_a_value_that_fails():
    case = write_case(TUBE, UNGUARDED)  # or Galerkin would not fail
    outcome = command("sweep", case, "method.name=galerkin,ipm", "--exact")
    assert outcome.status == 1
    assert "galerkin is left out" in outcome.output
    assert Path("case.sweep/method.name=ipm.h5").exists()


def test_a_sweep_refuses_an_empty_window_before_it_runs():
    outcome = command("sweep", write_case(TUBE), "mesh.cells=30", "--exact", "--window", "-1e-1", 0)
    assert "No cell is in the window" in outcome.message
    assert not Path("case.sweep").exists()


def test_check_foresees_the_first_step_and_writes_nothing():
    write_su2(square(4))
    output = command(
        "check", write_case(BOX, {"initial.density": 1, "initial.pressure": "2 + xi"})
    ).output
    assert {path.name for path in Path().iterdir()} == {"box.su2", "case.toml"}
    assert "32 cells" in output
    assert "left: wall, 4 faces" in output
    assert f"{solve('case.toml', {'time.max_steps': 1}).time:.4g} at first" in output


def test_a_result_that_is_not_there_yet_points_to_its_checkpoint():
    solve(TUBE, {"time.max_steps": 1})
    assert "last state is in case.checkpoint.h5" in command("plot", "case.h5").message
    assert "Give a run's .h5 file" in command("plot", "other.h5").message
