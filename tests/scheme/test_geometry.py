"""Flows in three dimensions and in bodies of revolution, against theory."""

from pathlib import Path

import numpy as np
import pytest
from support.cases import assert_same_bits, solve, write_case
from support.commands import command, launch

import hpcipm
from benchmarks.problems import flows, squares
from benchmarks.problems.cubes import ASKEW, KINDS, cube, write_su2
from benchmarks.problems.flows import ROUND, SECOND_ORDER, SPACE
from benchmarks.problems.squares import square
from hpcipm.setup.preparation import prepare

COLLOCATION = {"method.name": "collocation"}


@pytest.mark.study
@pytest.mark.parametrize("kind", KINDS)
def test_sods_tube_askew_in_space_is_as_accurate_as_in_1d(kind):
    settings = COLLOCATION | {"time.step": 4e-4}  # a shorter step smears more, so all share one
    line, errors = (flows.sod(40, cells, settings=settings) for cells in ("intervals", kind))
    assert (np.array(errors) < 1.15 * np.array(line)).all()


def test_turning_a_mesh_turns_the_answer():
    straight, askew = (flows.sod(24, "mixed", turn) for turn in (np.eye(3), ASKEW))
    np.testing.assert_allclose(straight, askew, rtol=0.02)  # the limiter acts on each component


def test_a_smooth_flow_converges_at_second_order_on_tetrahedra():
    slabs = (cube((n, n, 3), "tetrahedra", size=(1, 1, 3 / n)) for n in (12, 24))
    coarse, fine = (np.array(flows.density_wave(write_su2(mesh))[1:]) for mesh in slabs)
    assert np.log2(coarse / fine).min() > 1.8


@pytest.mark.parametrize(
    ("kind", "settings"),
    [("hexahedra", COLLOCATION | {"boundary": {"default": "farfield"}}), ("mixed", SECOND_ORDER)],
)
def test_a_uniform_flow_stays_uniform_on_warped_cells(kind, settings):
    assert flows.disturbance_of_uniform_flow(kind, settings) < 1e-13


def test_closed_domains_conserve():
    write_su2(cube(4, "mixed", jitter=0.3))
    squares.write_su2(square(8, "quads"))
    assert flows.drift(SPACE, SECOND_ORDER) < 1e-13
    assert flows.drift(ROUND, SECOND_ORDER) < 1e-13


def test_a_burgers_shock_crosses_a_box_at_its_speed():
    tables = SPACE | {
        "mesh": {"box": [[0, 1000], [0, 100], [0, 100]], "cells": [50, 2, 2], "scale": 1e-3},
        "equations": {"name": "burgers"},
        "initial": {"u": "where(x < 0.2, 2 + 0.5 * xi, 0)"},
        "boundary": {"default": "extrapolate"},
    }
    result = solve(tables, COLLOCATION | {"time.end": 0.3})
    inflow = 0.3 * (4 + 0.25 / 3) / 2  # time times the mean of u² / 2
    assert result.volumes @ result.mean["u"] == pytest.approx(0.01 * (0.4 + inflow))


def test_forces_probes_and_conditions_have_three_components():
    write_su2(cube())
    asked = {
        "forces": ["front", "left"],
        "probes": {"a": [0.3, 0.6, 0.9]},
        "exceed": {"rising": "velocity_z > 0.5 * z"},
    }
    state = {"density": 1, "velocity": [0, 0, "0.5 + 0.5 * xi"], "pressure": "2 + xi"}
    settings = {"initial": state, "boundary.front": "dirichlet", "output": asked, "time.end": 0}
    result = solve(SPACE, COLLOCATION | settings)
    np.testing.assert_allclose(result["forces/left/mean"], [-2, 0, 0], atol=1e-12)
    np.testing.assert_allclose(result["forces/front/mean"], [0, 0, 2 + 1 / 3], atol=1e-12)
    np.testing.assert_allclose(result["probes/a/velocity/variance"], [0, 0, 1 / 12], atol=1e-12)
    expected = 1 - 0.5 * result.centroids[:, 2]
    np.testing.assert_allclose(result["probability/rising"], expected, atol=0.01)
    assert command("plot", "case.h5", "--history").status == 0


@pytest.mark.mpirun
def test_ranks_rebalancing_and_restarts_keep_the_bits():
    write_su2(cube((6, 4, 4)))
    settings = SECOND_ORDER | {
        "boundary.back": {"type": "periodic", "with": "front"},
        "output": {"forces": ["left"], "probes": {"a": [0.5, 0.5, 0.5]}},
        "parallel.rebalance": 7,
        "time.end": 0.15,
    }
    case = write_case(SPACE, settings)
    alone = solve(case, output="alone.h5")
    assert alone.step > 20
    assert launch(2, case, "--output", "two.h5").status == 0
    assert launch(3, case, "--set", "time.max_steps=11").status == 75
    assert launch(3, case, "--resume").status == 0
    for name in ("two.h5", "case.h5"):
        assert_same_bits(alone, hpcipm.read_result(name))
        stored = hpcipm.read_result(name)["mesh/boundaries/top/faces"]
        np.testing.assert_array_equal(stored, alone["mesh/boundaries/top/faces"])


def test_the_cone_has_the_pressure_of_taylor_and_maccoll():
    mean, deviation, drag = flows.cone(32)
    assert abs(mean) < 0.01
    assert abs(deviation) < 0.05
    assert abs(drag) < 0.01


def test_a_spherical_blast_is_the_same_in_3d_as_around_an_axis():
    solid, revolved = flows.blast(20)
    assert (np.array(solid) < 1.3 * np.array(revolved)).all()


@pytest.mark.study
def test_a_spherical_blast_in_3d_approaches_a_fine_run_around_an_axis():
    """It takes 40 cells along a side. With 20 the ball's radius is 4, and the errors 1% and 23%."""
    (mean, variance), _ = flows.blast(40)
    assert mean < 0.01
    assert variance < 0.15


def test_revolved_cells_have_the_measures_of_rings():
    squares.write_su2(square(5, "mixed"))
    plane, rings = (
        prepare(hpcipm.load_case(ROUND, {"equations.axisymmetric": flag}), lambda *_: None)[2]
        for flag in (False, True)
    )
    assert rings["volume"].sum() == pytest.approx(np.pi, abs=1e-14)
    assert rings["areas"][rings["neighbours"] < 0].sum() == pytest.approx(4 * np.pi, abs=1e-14)
    sums = (rings["areas"][..., None] * rings["normals"]).sum(axis=1)
    np.testing.assert_allclose(sums, np.outer(plane["volume"], [0, 2 * np.pi]), atol=1e-15)


@pytest.mark.parametrize("settings", [SECOND_ORDER, COLLOCATION])
def test_gas_at_rest_in_a_drum_stays_at_rest_and_presses_on_its_lid(settings):
    squares.write_su2(square(6, "mixed"))
    state = {"initial.density": 1, "initial.pressure": "2 + xi", "output.forces": ["right", "top"]}
    result = solve(ROUND, settings | state | {"time.end": 1})
    assert abs(result.moments[..., 1:3]).max() < 1e-13
    np.testing.assert_allclose(result["forces/right/mean"], [2 * np.pi, 0], atol=1e-12)
    np.testing.assert_allclose(result["forces/top/mean"], [0, 0], atol=1e-12)


def test_the_axis_needs_no_condition_and_forgives_round_off():
    mesh = square(6, "quads")
    walls = dict.fromkeys(["left", "right", "top"], "wall")
    squares.write_su2(mesh)
    expected = solve(ROUND, SECOND_ORDER, output="expected.h5")
    noise = np.where(mesh.points[:, 1:] == 0, 1e-8 * np.cos(9 * mesh.points[:, :1]), 0) * [0, 1]
    squares.write_su2(mesh.with_(points=mesh.points + noise))
    for boundary in (walls, walls | {"bottom": "wall"}, walls | {"default": "dirichlet"}):
        assert_same_bits(expected, solve(ROUND, SECOND_ORDER | {"boundary": boundary}))
    case = write_case(ROUND, {"boundary.bottom": "dirichlet"})
    assert "boundary.bottom lies on the axis" in command("check", case).output


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"mesh": {"rectangle": [[2, 3], [-0.01, 1]], "cells": [4, 4]}}, "down to (2, -0.01)"),
        ({"mesh": {"interval": [0, 1], "cells": 4}}, "needs a 2D mesh"),
        ({"mesh": {"box": [[0, 1]] * 3, "cells": [2] * 3}}, "needs a 2D mesh"),
        ({"boundary.top": {"type": "periodic", "with": "bottom"}}, "only along x"),
    ],
)
def test_what_cannot_be_revolved_is_refused(settings, complaint):
    squares.write_su2(square(3))
    outcome = command(write_case(ROUND, settings))
    assert outcome.status == 2
    assert complaint in outcome.message
    assert not Path("case.h5").exists()
