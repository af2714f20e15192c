"""`mesh.refine`."""

from dataclasses import replace

import numpy as np
import pytest
from support.cases import BOX, ROOT, TUBE, solve

from benchmarks.problems import cubes, squares, viscous
from hpcipm.mesh import cell_records, read_mesh
from hpcipm.mesh.refinement import refined


def volumes(mesh):
    return cell_records(mesh, mesh.twins, np.zeros_like(mesh.twins))["volume"]


def points_of(mesh, name):
    return mesh.points[np.unique(mesh.side_points[mesh.boundaries[name]])]


def read(name):
    return read_mesh(ROOT.joinpath(name) if "/" in name else ROOT.cwd() / name)


@pytest.mark.parametrize("kind", ["tetrahedra", "hexahedra", "prisms", "pyramids", "mixed"])
def test_solids_are_cut_into_valid_cells_that_meet_face_to_face(kind):
    mesh = read(cubes.write_su2(cubes.cube(2, kind)))
    finer = refined(refined(mesh))
    assert volumes(finer).sum() == pytest.approx(1, abs=1e-13)
    assert volumes(finer).min() > volumes(mesh).min() / 64 / 4
    assert (finer.twins == -1).sum() == 16 * (mesh.twins == -1).sum()
    assert {n: len(s) for n, s in finer.boundaries.items()} == {
        n: 16 * len(s) for n, s in mesh.boundaries.items()
    }


def test_new_points_lie_on_a_circle_and_thin_cells_follow():
    angles = np.cumsum(np.append(0, 1 + 0.4 * np.sin(np.arange(23)))) * 2 * np.pi / 24.5
    angle, radius = np.meshgrid(angles, 1 + viscous.growing(30, 1e-7, 2), indexing="ij")
    index = np.arange(angle.size).reshape(angle.shape)
    index = np.vstack([index, index[:1]])
    ring = viscous.grid(
        radius * np.cos(angle), -radius * np.sin(angle), index, {"wall": index[:, 0]}
    )
    mesh = read(squares.write_su2(ring))
    finer = refined(refined(mesh))
    np.testing.assert_allclose(np.hypot(*points_of(finer, "wall").T), 1, atol=1e-9)
    assert volumes(finer).min() > 0.7 * volumes(mesh).min() / 16


@pytest.mark.parametrize("kind", ["tetrahedra", "hexahedra"])
def test_new_points_lie_on_a_sphere_and_its_creases_stay_sharp(kind):
    cube = cubes.cube(4, kind, jitter=0)
    rays = np.c_[cube.points[:, :2] - 0.5, np.ones(len(cube.points))]
    shell = rays / np.linalg.norm(rays, axis=1, keepdims=True) * (1 + cube.points[:, 2:])
    finer = refined(read(cubes.write_su2(replace(cube, points=shell))))
    radii = (np.linalg.norm(points_of(finer, name), axis=1) for name in finer.boundaries)
    gaps = [
        np.ptp(np.quantile(each, [0.03, 1])) for each in radii
    ]  # but for the edges across corners
    assert sorted(gaps)[1] < 0.15 * 2 * (1 - np.cos(0.125))  # of what flat faces would have
    assert (abs(finer.points[:, :2]).max(axis=1) <= 0.5 * finer.points[:, 2] + 1e-12).all()


def test_the_kink_of_a_ramp_and_a_trailing_edge_stay_sharp():
    x, y = points_of(refined(read("meshes/wedge.msh")), "ramp").T
    np.testing.assert_allclose(y, (x - 0.5) * np.tan(np.radians(10)), atol=1e-12)
    x, y = points_of(refined(read("meshes/airfoil.msh")), "airfoil").T
    naca = 0.6 * (0.2969 * abs(x) ** 0.5 + np.polyval([-0.1036, 0.2843, -0.3516, -0.126, 0], x))
    np.testing.assert_allclose(abs(y[x > 0.01]), naca[x > 0.01], atol=1e-5)
    assert x.max() == 1


def test_a_refined_case_is_the_case_on_a_finer_mesh():
    np.testing.assert_array_equal(
        solve(TUBE, {"mesh.refine": 1}, output="a.h5").mean["density"],
        solve(TUBE, {"mesh.cells": 120}).mean["density"],
    )
    sides = {"boundary.left": {"type": "periodic", "with": "right"}, "mesh.refine": 2}
    squares.write_su2(squares.square(3, "mixed"))
    assert len(solve(BOX, sides).volumes) == 16 * 15
