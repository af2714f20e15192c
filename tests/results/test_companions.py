"""The files beside a result belong to it, and ParaView's reader makes sense of them."""

from pathlib import Path

import numpy as np
import pytest
from support.cases import NODAL, TUBE, assert_same_bits, solve, write_case
from support.commands import command, launch

import hpcipm
from hpcipm.simulation.companions import Companions

WATCHED = NODAL | {"output.forces": ["right"], "output.numbers.peak": "largest(pressure)"}
SUFFIXES = ".numbers.csv", ".history.csv", ".samples.csv", ".xdmf"
RULES = pytest.mark.parametrize("rule", [{}, {"method": {"rule": "sobol", "samples": 16}}])
STREAM = {
    "mesh": {"rectangle": [[0, 3], [0, 2]], "cells": [3, 2]},
    "initial": {"density": 1, "velocity": [0.3, 0.1], "pressure": "2 + xi"},
    "boundary": {"default": "farfield"},
    "method.name": "collocation",
    "time.end": 0,
}


def texts(stem="case"):
    return [Path(stem + each).read_text().replace(stem, "") for each in SUFFIXES]


@RULES
def test_resume_replaces_the_tables_of_an_older_run(rule):
    solve(TUBE, WATCHED | rule)
    stale, other = texts(), WATCHED | rule | {"initial.pressure": "3 + xi"}
    solve(TUBE, other)
    right, before = texts(), Path("case.h5").read_bytes()
    for suffix, text in zip(SUFFIXES, stale, strict=True):
        Path(f"case{suffix}").write_text(text)
    solve(TUBE, other, resume=True)
    assert texts() == right != stale
    assert Path("case.h5").read_bytes() == before


@RULES
def test_a_kill_just_after_the_result_leaves_no_older_table(rule, monkeypatch):
    solve(TUBE, WATCHED | rule)
    monkeypatch.setattr(Companions, "of_result", lambda self: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        solve(TUBE, WATCHED | rule | {"initial.pressure": 3})
    assert hpcipm.read_result("case.h5")["numbers/peak/mean"] > 2
    assert not any(Path(f"case{suffix}").exists() for suffix in SUFFIXES)


@RULES
def test_resume_answers_what_was_added_to_a_finished_run(rule):
    more = {"output.numbers.mass": "integral(density)", "output.quantiles": [0.1]}
    solve(TUBE, WATCHED | rule)
    added = solve(TUBE, WATCHED | rule | more, resume=True)
    whole = solve(TUBE, WATCHED | rule | more, output="whole.h5")
    assert texts()[0] == texts("whole")[0]
    np.testing.assert_array_equal(added["quantile/0.1/density"], whole["quantile/0.1/density"])
    past = WATCHED | rule | more | {"output.numbers.ever": "max_in_time(largest(pressure))"}
    with pytest.raises(hpcipm.InputError, match="must be gathered from time 0"):
        solve(TUBE, past, resume=True)


def test_a_stop_changes_no_byte_of_the_tables():
    solve(TUBE, WATCHED | {"time.max_steps": 7})
    assert_same_bits(solve(TUBE, WATCHED, resume=True), solve(TUBE, WATCHED, output="whole.h5"))
    assert texts() == texts("whole")


def test_a_budget_of_another_run_draws_a_note():
    case = write_case(TUBE, WATCHED)
    assert command("verify", case).status == 0
    assert "another run" not in command(case).output
    assert "case.verify.csv" in command(case, "--set", "initial.pressure=3").output


def read_with_vtk(name):
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(str(Path(name).absolute()))
    reader.Update()
    return reader.GetOutputDataObject(0)


@RULES
def test_a_plane_vector_has_three_components_for_paraview(rule):
    assert solve(TUBE, STREAM | rule).mean["velocity"].shape == (6, 2)
    assert 'Dimensions="6 2" NumberType="Float"' not in Path("case.xdmf").read_text()
    velocity = read_with_vtk("case.xdmf").GetCellData().GetArray("mean/velocity")
    assert velocity.GetTuple(5) == pytest.approx((0.3, 0.1, 0))


@pytest.mark.parametrize("dimension", [2, 3])
def test_paraview_gets_each_boundary_with_the_flow_on_it(dimension):
    box = {"mesh": {"box": [[0, 3], [0, 2], [0, 1]], "cells": [3, 2, 1]}}
    box["initial.velocity"] = [0.3, 0.1, 0]
    solve(TUBE, STREAM | (box if dimension == 3 else {}))
    blocks = read_with_vtk("case.boundaries.xmf")
    count = blocks.GetNumberOfBlocks()
    found = {blocks.GetMetaData(k).Get(blocks.NAME()): blocks.GetBlock(k) for k in range(count)}
    assert count == 2 * dimension
    assert (found["top"].GetNumberOfCells(), found["top"].GetBounds()[:4]) == (3, (0, 3, 2, 2))
    data = found["left"].GetCellData()
    assert data.GetArray("variance/pressure").GetValue(1) == pytest.approx(1 / 3)
    assert data.GetArray("mean/velocity").GetTuple(0) == pytest.approx((0.3, 0.1, 0))
    solve(TUBE, NODAL)
    assert not [*Path().glob("*boundaries*")]


def test_a_colon_in_the_output_draws_a_note():
    outcome = command(write_case(TUBE, NODAL), "--output", "run-12:30.h5")
    assert outcome.status == 0
    assert "colon" in outcome.output


def test_a_compiler_that_is_switched_off_is_named():
    off = {"NUMBA_DISABLE_JIT": "1", "HPCIPM_CACHE": str(Path("cache").absolute())}
    outcome = launch(1, write_case(TUBE), **off)
    assert outcome.status == 2
    assert "NUMBA_DISABLE_JIT" in outcome.message
    assert "NUMBA_DISABLE_JIT" in launch(1, "doctor", **off).output
