"""Whatever reads a file finds its damage, and a sound file is never called damaged."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.cases import BOX, NODAL, ROOT, TUBE, assert_same_bits, solve, write_case
from support.commands import command, launch

import hpcipm

MASS = NODAL | {"output.numbers.mass": "integral(density)"}
SAMPLED = {"method": {"rule": "sobol", "samples": 16}}


def flip(path, array, entry=0):
    with h5py.File(path) as file:
        place = file[array].id.get_offset() + 8 * entry + 6
    content = bytearray(Path(path).read_bytes())
    content[place] ^= 16
    Path(path).write_bytes(content)


def assert_refused(outcome, name):
    assert outcome.status == 2
    assert f"{name} is damaged" in outcome.message


@pytest.mark.parametrize("rule", [{}, SAMPLED])
@pytest.mark.parametrize("end", [0, 0.1])
def test_a_warm_start_refuses_a_damaged_result(rule, end):
    solve(TUBE, NODAL | rule, output="old.h5")
    flip("old.h5", "ansatz")
    warm = write_case(TUBE, NODAL | rule | {"initial.from": "old.h5", "time.end": end})
    for verb in ("run", "check"):
        assert_refused(command(verb, warm), "old.h5")


@pytest.mark.parametrize(
    ("array", "read"),
    [
        ("mean/density", lambda result: result.mean["density"]),
        ("mean/density", hpcipm.plot),
        ("variance/pressure", lambda result: hpcipm.compare(result, exact=True)),
        ("ansatz", lambda result: result.sample("pressure", xi=0.1)),
        ("numbers/mass/nodes", lambda result: result.surrogate("mass")),
    ],
)
def test_each_reader_tests_what_it_reads(array, read):
    time = solve(TUBE, MASS).time
    flip("case.h5", array)
    result = hpcipm.read_result("case.h5")
    with pytest.raises(hpcipm.InputError, match=rf"case\.h5 is damaged: {array} does not match"):
        read(result)
    assert result["numbers/mass/history/time"][-1] == time  # the rest can be rescued


def test_a_changed_attribute_and_a_lost_group_are_damage():
    solve(TUBE, MASS)
    with h5py.File("case.h5", "r+") as file:
        file.move("numbers", "nunbers")
    with pytest.raises(hpcipm.InputError, match="numbers is missing"):
        "numbers" in hpcipm.read_result("case.h5")  # noqa: B015
    with h5py.File("case.h5", "r+") as file:
        file.attrs["time"] = 1.0
    assert_refused(command("plot", "case.h5"), "case.h5")
    assert solve(TUBE, MASS).status == "finished"  # a new run may replace it


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.mpirun)])
@pytest.mark.parametrize("has_checksums", [False, True])
def test_a_damaged_converted_mesh_is_refused(has_checksums, ranks):
    shutil.copy(ROOT / "tests/fixtures/v1.mesh.h5", "old.mesh.h5")
    assert command("convert", "old.mesh.h5", "--output", "new.mesh.h5").status == 0
    name = "new.mesh.h5" if has_checksums else "old.mesh.h5"
    flip(name, "mesh/points", 12)
    case = write_case(BOX, {"mesh.file": name})
    assert_refused(launch(ranks, case) if ranks > 1 else command(case), name)


@pytest.mark.parametrize("rule", [{}, SAMPLED])
@pytest.mark.parametrize("harm", ["cut", "bit", "swap"])
def test_a_run_resumes_past_a_bad_snapshot(harm, rule):
    series, snapshot = NODAL | rule | {"output.every": 0.02}, "case.snapshot0001.h5"
    whole = solve(TUBE, series, output="whole.h5")
    case = write_case(TUBE, series)
    assert command(case, "--set", f"time.max_steps={whole.step // 2}").status == 75
    if harm == "cut":
        os.truncate(snapshot, 4096)
    elif harm == "bit":
        flip(snapshot, "mean/density")
    else:
        solve(TUBE, series | {"initial.pressure": 2}, output="other.h5")
        shutil.copy("other.snapshot0001.h5", snapshot)
    outcome = command(case, "--resume")
    assert outcome.status == 0
    assert snapshot in outcome.output
    index = Path("case.xdmf").read_text()
    assert snapshot not in index
    assert "case.snapshot0000.h5" in index
    assert "case.snapshot0002.h5" in index
    assert_same_bits(hpcipm.read_result("case.h5"), whole)


@pytest.mark.parametrize("rule", [{}, SAMPLED])
def test_a_checkpoint_that_is_open_here_resumes(rule):
    solve(TUBE, NODAL | rule | {"time.max_steps": 5})
    with h5py.File("case.checkpoint.h5", "r"):
        resumed = solve(TUBE, NODAL | rule, resume=True)
    assert_same_bits(resumed, solve(TUBE, NODAL | rule, output="whole.h5"))


def test_a_mesh_and_a_result_that_are_open_here_can_be_started_from():
    shutil.copy(ROOT / "tests/fixtures/v1.mesh.h5", "box.mesh.h5")
    start = NODAL | {"mesh.file": "box.mesh.h5", "time.end": 0, "output.probes": {}}
    old = solve(BOX, start, output="old.h5")
    with h5py.File("box.mesh.h5"), h5py.File("old.h5"):
        new = solve(BOX, start | {"initial.from": "old.h5"})
    np.testing.assert_allclose(new.moments, old.moments, atol=1e-14)
