"""Uncertain shapes, against theory and against runs on meshes that were moved beforehand."""

from dataclasses import replace

import numpy as np
import pytest
from support.cases import BOX, ERFC, EXAMPLES, TUBE, assert_same_bits, solve, write_case
from support.commands import command, launch

import hpcipm
from benchmarks.problems import cubes, manufactured, shapes, squares, viscous
from hpcipm.setup.preparation import prepare

METHODS = ["collocation", "ipm", "galerkin"]
LID = {"deformation.top": [0, "0.2 * sin(xi + 2 * x) + 0.05 * xi^2"]}
TOTALS = {"output.numbers": {"mass": "integral(density)", "heat": "integral(energy)"}}
WARP = ["0.1 * xi * sin(2 * y) + 0.05 * x * xi^3", "0.1 * exp(xi) * x * y"]


@pytest.fixture(autouse=True)
def box():
    return squares.write_su2(squares.square(10, "mixed"))


def shifts_of(source, settings):
    """The mesh, the nodes, and points x nodes x dimension."""
    case = hpcipm.load_case(source, settings)
    problem, mesh, _ = prepare(case, lambda *_: None)
    return mesh, case.rule().values, problem.deformation.shifts(case.rule())(mesh.points)


@pytest.mark.parametrize("method", METHODS)
def test_a_closed_box_conserves_and_a_uniform_flow_stays_uniform(method):
    settings = LID | TOTALS | ERFC | {"method.name": method, "scheme.order": 2}
    settings |= {"method.tolerance": 1e-12}
    start, end = (solve(BOX, settings | {"time.end": t}, output=f"{t}.h5") for t in (0, 0.2))
    for name in ("mass", "heat"):
        assert end[f"numbers/{name}/mean"] == pytest.approx(
            start[f"numbers/{name}/mean"], rel=1e-11
        )
    assert end["numbers/mass/variance"] == pytest.approx(start["numbers/mass/variance"], rel=0.02)
    stream = {"density": 1.3, "velocity": [0.4, -0.2], "pressure": 0.9}
    flow = solve(BOX, settings | {"initial": stream, "boundary": {"default": "farfield"}})
    np.testing.assert_allclose(flow.sample("pressure", xi=[-0.9, 0.3]), 0.9, rtol=1e-12)
    np.testing.assert_allclose(flow.mean["velocity"] - [0.4, -0.2], 0, atol=1e-12)


@pytest.mark.parametrize("kind", ["plane", "ring", "space"])
def test_each_node_has_the_flow_of_a_mesh_that_was_moved_beforehand(kind):
    make = cubes if kind == "space" else squares
    mesh = cubes.cube(3) if kind == "space" else squares.square(10, "mixed")
    warp = [*WARP, "0.1 * xi * x * z"][: mesh.points.shape[1]]
    asked = {"mass": "integral(density * x)", "push": "force_x(right)", "lid": "area(top)"}
    settings = {"mesh.file": make.write_su2(mesh), "initial.velocity": [0.1] * len(warp)}
    settings |= {"equations.axisymmetric": kind == "ring", "output.numbers": asked}
    settings |= {"method": {"name": "collocation", "nodes": 3}, "time.step": 0.002}
    both = solve(BOX, settings | {"deformation.everywhere": warp}, output="both.h5")
    for node, xi in enumerate(both["quadrature/nodes/xi"]):
        x, y, z = mesh.points.T[0], mesh.points.T[1], mesh.points.T[-1]
        shifts = (
            0.1 * xi * np.sin(2 * y) + 0.05 * x * xi**3,
            0.1 * np.exp(xi) * x * y,
            0.1 * xi * x * z,
        )
        make.write_su2(replace(mesh, points=mesh.points + np.transpose(shifts[: len(warp)])))
        alone = solve(BOX, settings | {"random": {}, "constants.xi": xi})
        np.testing.assert_allclose(both.sample("density", xi=xi), alone.mean["density"], rtol=1e-4)
        for name in asked:
            found = both[f"numbers/{name}/nodes"][node]
            assert found == pytest.approx(alone[f"numbers/{name}/mean"], rel=1e-4)


def test_a_tube_of_uncertain_length_has_sods_flow_at_a_probe_that_stays_in_place():
    """The cells move by half their width, which would give a false spread of 4e-3."""
    settings = {"constants.left": "x < 0.5", "mesh.cells": 200, "scheme.order": 2, "time.end": 0.2}
    settings |= {"deformation.right": "0.007 * xi", "output.probes.fan": 0.3625}
    result = solve(TUBE, settings | {"output.fields.place": "x", "output.quantiles": [0.75]})
    sound = 1.4**0.5
    exact = (2 / 2.4 + 0.4 / 2.4 / sound * (0.5 - 0.3625) / 0.2) ** 5
    assert result["probes/fan/density/mean"] == pytest.approx(exact, rel=0.005)
    assert result["probes/fan/density/variance"] ** 0.5 < 5e-4
    x = result.centroids[:, 0]
    np.testing.assert_allclose(result["quantile/0.75/place"], x * 1.0035, rtol=1e-5)
    np.testing.assert_allclose(result.sample("place", xi=-1), x * 0.993, rtol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
@pytest.mark.study
def test_a_ramp_of_uncertain_slope_has_the_pressure_of_an_oblique_shock(method):
    result = solve(EXAMPLES / "wedge.toml", shapes.RAMP | {"method.name": method})
    theory = shapes.ramp_pressures()
    for path in ("numbers/load", "probes/aft/pressure"):
        assert result[f"{path}/mean"] == pytest.approx(theory.mean(), rel=0.01)
        assert result[f"{path}/variance"] ** 0.5 == pytest.approx(theory.std(), rel=0.03)
    assert command("plot", "case.h5", "--shape", "--boundary", "ramp").status == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.study
def test_a_gap_of_uncertain_height_has_the_shear_of_couette(method):
    settings = {"deformation.top": [0, "0.3 * xi"], "method.name": method}
    result = solve(viscous.couette(), settings)
    np.testing.assert_allclose(result["numbers/shear/nodes"], 0.02, rtol=1e-6)
    np.testing.assert_allclose(result["numbers/mass/nodes"], 1.4, rtol=1e-6)


@pytest.mark.study
def test_a_manufactured_solution_keeps_its_order_on_a_deformed_mesh():
    tables, (mesh, _, n) = manufactured.tables(2), manufactured.MESHES["triangles"]
    tables["deformation"] = {"top": [0, "0.15 * sin(4 * x)"], "left": ["0.4 * y * (1 - y)", 0]}
    errors = [
        manufactured.errors(solve(tables, {"mesh.file": mesh(k, "m.su2")})) for k in (n, 2 * n)
    ]
    assert (np.log2(errors[0] / errors[1]) > 1.7).all()


def test_other_boundaries_stay_in_place_and_their_points_slide_along_them():
    mesh, inputs, shifts = shifts_of(BOX, {"deformation.top": ["0.01 * xi", "0.3 * xi * (1 + x)"]})
    (x, y), moved = mesh.points.T, mesh.points[:, None] + shifts
    lid = 1 + 0.3 * inputs["xi"] * (1 + x[y == 1, None])
    np.testing.assert_allclose(moved[y == 1, :, 1], lid, rtol=1e-14)
    assert not shifts[x % 1 == 0, :, 0].any()
    assert not shifts[y == 0, :, 1].any()
    assert (np.diff(moved[x == 1, :, 1], axis=0) > 0.02).all()


def test_points_slide_along_the_edges_and_in_the_faces_of_a_cube():
    settings = {"mesh.file": cubes.write_su2(cubes.cube(6)), "initial.velocity": [0, 0, 0]}
    lift = {"deformation.top": [f"0.4 * xi * normal_{axis}" for axis in "xyz"]}
    mesh, inputs, shifts = shifts_of(BOX, settings | lift)
    up = abs(shifts).max(axis=(0, 1)).argmax()
    np.testing.assert_allclose(np.delete(shifts, up, axis=-1), 0, atol=1e-14)
    np.testing.assert_allclose(
        shifts[..., up], 0.4 * inputs["xi"] * mesh.points[:, up, None], atol=1e-12
    )


def test_thin_wall_cells_follow_a_wall_of_more_points_than_the_spline_has():
    tables = viscous.plate(1e5, viscous.plate_mesh(1500, 30, 1e-7, 1, 1, "plate.su2"))
    waves = {"deformation.plate": [0, "2e-3 * xi * sin(150 * x)"], "random": viscous.XI}
    mesh, inputs, shifts = shifts_of(tables, waves | {"method.nodes": 6})
    x, y = mesh.points[(mesh.points[:, 0] > 0) & (mesh.points[:, 1] < 1e-6)].T
    near = shifts[(mesh.points[:, 0] > 0) & (mesh.points[:, 1] < 1e-6), :, 1]
    assert (abs(near - 2e-3 * inputs["xi"] * np.sin(150 * x[:, None])) <= y[:, None] + 1e-17).all()


@pytest.mark.mpirun
@pytest.mark.parametrize("settings", [ERFC, {"equations": viscous.GAS | {"viscosity": 0.01}}])
def test_the_bits_are_the_same_on_any_ranks_and_across_a_restart(settings):
    rough = {"distribution": "field", "std": 0.01, "length": 0.5, "modes": 1}
    settings = settings | {"deformation.top": [0, "rough + 0.1 * xi"], "random.rough": rough}
    settings |= {"method": {"degree": 2, "nodes": 4}, "scheme.order": 2, "output.history": 2}
    settings |= TOTALS | {"output.probes.mid": [0.5, 0.8], "output.fields.height": "y"}
    whole = solve(BOX, settings, output="whole.h5")
    assert command("convert", "box.su2").status == 0
    case = write_case(BOX, settings)
    assert (
        launch(2, case, "--set", "time.max_steps=3", "--set", "mesh.file=box.mesh.h5").status == 75
    )
    assert launch(3, case, "--resume", "--set", "parallel.rebalance=2").status == 0
    assert_same_bits(resumed := hpcipm.read_result("case.h5"), whole)
    assert np.array_equal(resumed["mesh/points"], whole["mesh/points"])
    assert (
        "differs in deformation.top"
        in command(case, "--resume", "--set", "deformation.top=[0,0]").message
    )


PERIODIC = {"boundary.left": {"type": "periodic", "with": "right"}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"deformation": {"top": [0, "1.5 * xi"]}}, "for xi = -0.989401: cell"),
        ({"deformation": {"top": "xi"}}, "Give a list [x, y]"),
        ({"deformation": {"lid": [0, 0]}}, 'no boundary "lid"'),
        ({"deformation": {"top": [0, "t"]}}, "uses the time"),
        ({"deformation": {"top": [0, "sqrt(x - 0.5)"]}}, "deformation.top is nan at (0, 1)"),
        ({"deformation": {"top": [0, 0], "everywhere": [0, 0]}}, "moves every point"),
        ({"deformation": {"everywhere": [0, "normal_y"]}}, 'unknown name "normal_y"'),
        (PERIODIC | {"deformation": {"top": [0, "0.1 * x"]}}, "Make the formula periodic"),
        (PERIODIC | {"deformation": {"left": [0, 0]}}, "cannot move on its own"),
        (LID | {"output.probes.high": [0.1, 0.95]}, "outside the deformed mesh for xi"),
    ],
)
def test_a_bad_deformation_is_refused_before_the_first_step(change, message):
    words = [f"--set={key}={value}".replace("':", "'=") for key, value in change.items()]
    for action in ("check", "run"):
        outcome = command(action, write_case(BOX), *words)
        assert outcome.status == 2
        assert message in " ".join(outcome.errors.split())


def test_check_names_the_worst_cell():
    outcome = command("check", write_case(BOX, {"deformation.everywhere": [0, "0.5 * xi * y"]}))
    assert "the worst cell keeps 51% of its size" in outcome.output
