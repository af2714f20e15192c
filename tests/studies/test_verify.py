"""Error budgets, against numbers whose truth is known."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support.cases import BOX, ERFC, TUBE, solve, write_case
from support.commands import command, launch

import hpcipm
from benchmarks.problems import known
from benchmarks.problems.squares import square, write_su2
from hpcipm.studies.grids import grid_error

#: A wave of density that the flow carries once around a ring. Its mean square is 1 + a² / 2.
WAVE = TUBE | {
    "mesh": {"interval": [0, 1], "cells": 32},
    "constants": {"a": "0.3 + 0.1 * xi"},
    "initial": {"density": "1 + a * sin(2 * pi * x)", "velocity": 1, "pressure": 1},
    "boundary": {"left": {"type": "periodic", "with": "right"}},
    "time": {"end": 0.25},
    "output": {"numbers": {"square": "average(density^2)"}, "exceed": {"big": "square > 1.05"}},
}
_AMPLITUDES = 0.3 + 0.1 * (np.arange(-9999, 10000, 2) / 10000)
_SQUARES = 1 + _AMPLITUDES**2 / 2
WAVE_TRUTH = {
    ("square", "mean"): _SQUARES.mean(),
    ("square", "std"): _SQUARES.std(),
    ("big", "probability"): (_SQUARES > 1.05).mean(),
}


def budget(path="case.verify.csv"):
    rows = csv.DictReader(Path(path).read_text().splitlines())
    return {
        (row.pop("number"), row.pop("statistic")): {key: float(v) for key, v in row.items()}
        for row in rows
    }


def assert_covers(found, truth, at_most):
    for key, exact in truth.items():
        assert 1 <= found[key]["total"] / abs(found[key]["value"] - exact) <= at_most, key


@pytest.mark.parametrize("order", [1, 1.5, 2])
def test_the_index_is_the_error_of_a_power_law_with_its_factor_of_safety(order):
    spacings = np.array([1, 0.6, 0.25])
    values = 7 + 0.1 * spacings**order
    assert grid_error(values[0], values, spacings, 2) == (pytest.approx(0.125), True)
    assert grid_error(values[0], values[:2], spacings[:2], order) == (pytest.approx(0.3), None)


@pytest.mark.parametrize("values", [(1, 1.2, 1.1), (1, 1.1, 1.2), (1, 1.1, 1.3)])
def test_values_that_swing_or_creep_are_not_asymptotic(values):
    found = grid_error(1, values, [4, 2, 1], 2)
    assert found.is_asymptotic is False
    assert found.error > np.ptp(values)


@pytest.mark.parametrize(
    "settings",
    [{}, {"method.name": "galerkin"}, {"method": {"rule": "sobol"}}, {"scheme.order": 2}],
    ids=str,
)
def test_the_total_covers_the_true_error(settings):
    outcome = command("verify", write_case(WAVE, settings), "--refine", 2)
    assert outcome.status == 0
    found = budget()
    assert list(found) == list(WAVE_TRUTH)
    assert list(found["square", "mean"]) == [
        "value",
        "mesh",
        "nodes",
        "iteration",
        "filter",
        "total",
    ]
    assert_covers(found, WAVE_TRUTH, 20 if "method" in settings else 4)
    assert "is from the mesh. Set mesh.refine = 1, which takes" in " ".join(outcome.output.split())
    assert Path("case.verify.png").stat().st_size


def test_the_filter_and_the_nodes_have_their_own_columns():
    strong = ERFC | {"filter.strength": 500, "filter.order": 2}
    outcome = command("verify", write_case(WAVE, strong))
    filtered, plain = (solve(WAVE, own)["numbers/square/variance"] ** 0.5 for own in (strong, {}))
    assert budget()["square", "std"]["filter"] == pytest.approx(abs(plain - filtered))
    assert "is from the filter. Lower filter.strength" in " ".join(outcome.output.split())

    coarse = {"method": {"name": "collocation", "nodes": 2}, "output.numbers.odd": "xi^4"}
    assert command("verify", write_case(WAVE, coarse)).status == 0
    assert budget()["odd", "mean"]["nodes"] == pytest.approx(2 * (1 / 5 - 1 / 9), rel=1e-4)
    assert budget()["odd", "mean"]["mesh"] == 0


def test_errors_of_opposite_sign_at_the_nodes_do_not_cancel_on_two_meshes():
    command("verify", write_case(WAVE, {"constants.a": 0.3, "output.numbers.odd": "xi * square"}))
    found = budget()
    assert found["odd", "mean"]["mesh"] == pytest.approx(found["square", "mean"]["mesh"] / 2, 0.05)


def test_a_second_verify_runs_nothing_and_takes_the_case_s_own_result():
    case = write_case(WAVE)
    command(case)
    assert "The case's own run is case.h5" in command("verify", case).output
    first, stamps = budget(), [path.stat().st_mtime_ns for path in Path().glob("case.verify/*.h5")]
    command("verify", case)
    assert budget() == first
    assert stamps == [path.stat().st_mtime_ns for path in Path().glob("case.verify/*.h5")]
    command("verify", case, "--set", "mesh.cells=64")
    assert budget()["square", "mean"]["mesh"] < 0.6 * first["square", "mean"]["mesh"]


def test_a_case_without_numbers_is_refused_and_a_stop_is_resumed():
    outcome = command("verify", write_case(TUBE))
    assert outcome.status == 2
    assert "no numbers to verify" in outcome.message
    case = write_case(WAVE)
    assert command("verify", case, "--set", "time.max_steps=30").status == 75
    assert not Path("case.verify.csv").exists()
    assert command("verify", case).status == 0


@pytest.mark.study
def test_a_family_of_the_user_s_meshes_covers_a_cone():
    for cells in (12, 18):
        Path(known.flows.cone_tables(cells)["mesh"]["file"]).rename(f"{cells}.su2")
    problem = known.cone()
    case = write_case(problem.case.to_dict(), {"method": {"name": "collocation", "nodes": 4}})
    assert command("verify", case, "--meshes", "12.su2", "18.su2").status == 0
    truth = problem.statistics()
    assert_covers(budget(), {key: truth[key] for key in truth if key[0] == "drag"}, 20)
    assert len(hpcipm.read_result("case.verify/mesh1.h5").volumes) == 12**2


@pytest.mark.study
def test_a_subcritical_drag_is_not_distinguishable_from_zero():
    case = known.subcritical().case
    own = {"mesh.file": str(case.path.parent / case.mesh.file)}
    outcome = command(
        "verify", write_case(case.to_dict(), own | {"method.nodes": 4, "method.degree": 2})
    )
    assert "The mean of drag is not distinguishable from zero." in outcome.output


@pytest.mark.mpirun
def test_two_ranks_find_the_same_budget():
    command("verify", write_case(WAVE, name="one.toml"))
    assert launch(2, "verify", write_case(WAVE)).status == 0
    assert budget() == budget("one.verify.csv")


def test_a_mesh_that_is_moved_into_place_is_noticed():
    write_su2(square(3))
    Path("box.su2").rename("other.su2")
    write_su2(square(2))
    case = write_case(BOX, {"output.numbers.mass": "integral(density)", "time.end": 0})
    command("verify", case)
    Path("other.su2").rename("box.su2")
    assert "already done" not in command("verify", case).output
    assert command("verify", case, "--meshes", "none.su2").status == 2


def test_failed_samples_make_the_budget_incomplete():
    failing = {"boundary.right": {"type": "dirichlet", "pressure": "0.1 - t * (xi > 0.9) * 5"}}
    settings = {"method": {"rule": "sobol", "samples": 128}, "output.numbers.m": "average(density)"}
    outcome = command("verify", write_case(TUBE, settings | failing))
    assert outcome.status == 3
    assert "The case's own run is incomplete" in outcome.output
