"""Damage to a checkpoint is found, and the state before it is offered."""

import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.cases import NODAL, TUBE, assert_same_bits, solve, write_case
from support.commands import command, execute, launch, python_on

import hpcipm
from hpcipm.checksums import slab_sum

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
    assert {"ansatz", "units/speed", "probes/p/density/history/mean"} < set(places)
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
    assert "ansatz does not match" in outcome.message
