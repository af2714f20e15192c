"""`initial.from` carries a flow to other cells, nodes and methods."""

from pathlib import Path

import numpy as np
import pytest
from support.cases import TUBE, assert_same_bits, solve, write_case
from support.commands import command, launch

import hpcipm

NODAL = TUBE | {"method": {"name": "collocation", "nodes": 16}}
SMOOTH = NODAL | {
    "initial": {"density": "2 + x + 0.3 * xi^3", "velocity": "40 * xi", "pressure": 3e4},
    "boundary": {"default": "wall"},
    "time": {"end": 0},
}
WARM = {"initial": {"from": "old.h5"}}
SOBOL = {"method": {"rule": "sobol", "samples": 16}}


def density_at_nodes(result):
    return result["ansatz"][..., 0] * result["units/density"]


def test_a_run_in_two_halves_is_the_whole_run():
    tube = NODAL | {"boundary": {"default": "wall"}}
    solve(tube, {"time.step": 0.005}, output="old.h5")
    second = solve(tube | WARM, {"time.step": 0.005}, output="second.h5")
    whole = solve(tube, {"time.step": 0.005, "time.end": 0.2})
    np.testing.assert_allclose(second.moments, whole.moments, atol=1e-13)


@pytest.mark.parametrize("rule", [{}, SOBOL, {"random.xi.distribution": "arcsine"}])
def test_another_mesh_and_range_take_the_nearest_cell_and_the_clipped_input(rule):
    solve(SMOOTH, output="old.h5")
    new = solve(SMOOTH | WARM, {"mesh.cells": 180, "random.xi.high": 2.0} | rule)
    xi, x = new["quadrature/nodes/xi"].clip(-1, 1), (np.arange(180) // 3 + 0.5) / 60
    np.testing.assert_allclose(density_at_nodes(new), 2 + x[:, None] + 0.3 * xi**3, rtol=1e-11)


def test_a_run_in_time_that_leaves_the_old_range_says_so_even_when_resumed():
    solve(SMOOTH, output="old.h5")
    wider = {"random.xi.high": 2.0, "time.end": 1e-4}
    assert solve(SMOOTH | WARM, wider | {"time.max_steps": 1}).reason == "max_steps"
    assert "xi goes only from -1 to 1" in solve(SMOOTH | WARM, wider, resume=True).notes[0]
    narrower = solve(SMOOTH | WARM, wider | {"random.xi.high": 0.5}, output="narrower.h5")
    assert not [note for note in narrower.notes if "goes only" in note]


def test_inputs_and_an_uncertain_gamma_may_come_and_go():
    solve(SMOOTH, {"equations.gamma": "1.4 + 0.1 * xi"}, output="old.h5")
    other = {"random": {"g": {"distribution": "uniform", "low": 1.2, "high": 1.3}}}
    new = solve(SMOOTH | WARM | other, {"constants": {"xi": 0.5}, "equations.gamma": "g"})
    np.testing.assert_allclose(new.mean["velocity"], 20, rtol=1e-11)
    np.testing.assert_allclose(new.mean["pressure"], 3e4, rtol=1e-11)
    np.testing.assert_allclose(new.variance["gamma"], 0.01 / 12, rtol=1e-9)


def test_from_sobol_points_each_node_takes_the_nearest_sample():
    old, new = solve(SMOOTH, SOBOL, output="old.h5"), solve(SMOOTH | WARM)
    gaps = abs(new["quadrature/nodes/xi"][:, None] - old["quadrature/nodes/xi"])
    np.testing.assert_allclose(density_at_nodes(new), density_at_nodes(old)[:, gaps.argmin(1)])


def test_a_guarded_moment_method_hands_on_its_nodal_cells():
    old = solve(TUBE, {"method.name": "galerkin"}, output="old.h5")
    new = solve(SMOOTH | WARM, {"mesh.cells": 12})
    assert old["guard/nodal"][2::5].any()
    np.testing.assert_allclose(new.variance["density"], old.variance["density"][2::5], atol=1e-13)


def test_a_steady_run_keeps_the_old_yardstick_and_resumes_without_the_old_file():
    duct = NODAL | {
        "initial": {"density": 1, "velocity": 2, "pressure": 1},
        "boundary": {
            "left": {"type": "dirichlet", "velocity": "3 + 0.1 * xi"},
            "right": "extrapolate",
        },
        "time": {"steady": 1e-6, "solver": "explicit"},
    }
    cold = solve(duct, output="old.h5")
    warm = solve(duct, {"initial.from": "old.h5"})
    assert warm["residual"][0] < 1e-6
    assert warm.step < cold.step / 5  # it must still see its answers stay put
    tighter = {"initial.from": "old.h5", "time.steady": 1e-10}
    unbroken = solve(duct, tighter, output="unbroken.h5")
    assert solve(duct, tighter | {"time.max_steps": 3}).status == "stopped"
    Path("old.h5").unlink()
    assert_same_bits(solve(duct, tighter, resume=True), unbroken)


@pytest.mark.mpirun
def test_any_ranks_start_from_the_same_bits():
    solve(NODAL, output="old.h5")
    changes = {"initial.from": "old.h5", "mesh.cells": 90, "random.xi.low": -0.7}
    assert launch(3, write_case(NODAL, changes), "--output", "three.h5").status == 0
    assert_same_bits(solve("case.toml"), hpcipm.read_result("three.h5"))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"initial": {"from": "none.h5"}}, "initial.from: Cannot read"),
        ({"equations": {"name": "shallow-water"}}, "euler in 1D, and this case is shallow-water"),
        ({"mesh": {"rectangle": [[0, 1], [0, 1]], "cells": [2, 2]}}, "this case is euler in 2D"),
        ({"boundary": {"default": "dirichlet"}}, "boundary.default.density is missing"),
    ],
)
def test_a_result_that_does_not_fit_is_refused(changes, complaint):
    solve(SMOOTH, output="old.h5")
    assert command("check", write_case(SMOOTH | WARM)).status == 0
    for verb in ("check", "run"):
        assert complaint in command(verb, write_case(SMOOTH | WARM | changes)).message
