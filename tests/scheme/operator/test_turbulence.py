"""The model of Spalart and Allmaras."""

import numpy as np
import pytest
from support.cases import assert_same_bits, solve, write_case
from support.commands import command, launch

import hpcipm
from benchmarks.problems import viscous
from hpcipm.mesh.distances import distances_to

#: NASA's Turbulence Modeling Resource has these for its plate.
FRICTION, DRAG = 0.002705, 0.00286
UNCERTAIN = {"random": viscous.XI, "method": {"degree": 3, "nodes": 4}}
KAPPA = {"equations.kappa": "0.41 + 0.01 * xi"}


def plate(along=32, up=48, first=2e-6):
    tables = viscous.turbulent_plate(viscous.plate_mesh(along, up, first, 2, 1, "plate.su2"))
    return tables | UNCERTAIN


@pytest.mark.study
def test_a_plate_has_the_published_friction_and_all_methods_agree_on_its_spread():
    spreads = []
    for method in ("collocation", "ipm", "galerkin"):
        result = solve(plate(48, 64), KAPPA | {"method.name": method})
        assert (result.status, result.reason) == ("finished", "")
        assert not any("thick" in note for note in result.notes)
        assert result["numbers/drag/mean"] == pytest.approx(DRAG, rel=0.02)
        friction = np.interp(0.97, *viscous.skin_friction(result))
        assert friction == pytest.approx(FRICTION, rel=0.015)
        spreads.append(result["numbers/drag/variance"] ** 0.5)
    assert spreads[0] > 0.003 * DRAG
    np.testing.assert_allclose(spreads, spreads[0], rtol=0.02)
    free = result.centroids[:, 0] < -0.2
    ratio = result.mean["nu_tilde"] * result.mean["density"] / result.mean["viscosity"]
    np.testing.assert_allclose(ratio[free], 3, rtol=0.03)


@pytest.mark.study
def test_thick_wall_cells_draw_a_note():
    result = solve(plate(16, 16, 2e-4), {"method.name": "collocation", "time.steady": 1e-4})
    assert any('"plate" are too thick' in note for note in result.notes)


@pytest.mark.mpirun
def test_a_turbulent_run_has_the_same_bits_on_any_ranks_and_across_a_restart():
    tables, settings = plate(), KAPPA | {"time.max_steps": 20}
    whole = solve(tables, settings, output="whole.h5")
    case = write_case(tables, settings)
    assert launch(2, case, "--set", "time.max_steps=12").status == 75
    assert launch(3, case, "--resume").status == 75
    assert_same_bits(hpcipm.read_result("case.checkpoint.h5"), whole)


def test_a_case_without_a_wall_is_refused():
    outcome = command("check", write_case(plate(16, 16), {"boundary.plate": "slip"}))
    assert outcome.status == 2
    assert "distance from a wall" in " ".join(outcome.errors.split())


@pytest.mark.parametrize("corners", [(2, 2), (3, 3), (4, 3)])
def test_distances_are_those_to_the_nearest_of_many_points_on_the_faces(corners):
    generator = np.random.default_rng(0)
    count, dimension = corners
    edges = generator.normal(size=(40, 2, dimension)) * 10 ** generator.uniform(
        -2, -0.5, (40, 1, 1)
    )
    origins, points = generator.random((40, 1, dimension)), generator.normal(size=(30, dimension))
    shape = {2: [[0, 0], [1, 0]], 3: [[0, 0], [1, 0], [0, 1]], 4: [[0, 0], [1, 0], [1, 1], [0, 1]]}
    shares = np.reshape(np.indices((81, 81)), (2, -1)).T / 80
    shares = {2: shares * [1, 0], 3: shares[shares.sum(axis=1) <= 1], 4: shares}[count]
    cloud = (origins + shares @ edges).reshape(-1, dimension)
    sampled = [np.linalg.norm(cloud - point, axis=1).min() for point in points]
    found = distances_to(origins + np.array(shape[count]) @ edges, points)
    assert (found <= np.add(sampled, 1e-14)).all()
    np.testing.assert_allclose(found, sampled, atol=1e-3)
